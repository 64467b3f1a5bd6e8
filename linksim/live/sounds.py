"""What a live canceller plays, and what it hears in a simulated room."""

from pathlib import Path

import numpy as np

from channels.scene import echo_scene
from hardware.cards import Card, SimulatedCard
from linksim.cleaning.tracks import Reader
from linksim.io.sound.reading import SoundFile, mixing
from linksim.speech.talker import babble

_MOST_SOURCE_S = 600
_ROOM_S = 100


def default_source(kind: str, rate: float) -> np.ndarray:
    """A talker for "far", and otherwise noise."""
    rng, length = np.random.default_rng(0), round(30 * rate)
    if kind == "far":
        talker = babble(length, rate, 115, rng)
        return np.clip(0.2 * talker, -1, 1)
    return np.convolve(rng.uniform(-1, 1, length), [0.4, 0.3, 0.2, 0.1], "same")


def file_source(path: Path, rate: float) -> np.ndarray:
    """The start of a sound file, as one channel at `rate` and at full scale."""
    sound = SoundFile(path)
    seconds = min(sound.length / sound.rate or _MOST_SOURCE_S, _MOST_SOURCE_S)
    channels = Reader(sound, rate).read(int(np.ceil(seconds * rate)))
    samples = mixing(channels)[0] @ channels
    return samples / (np.abs(samples).max() or 1)


def with_hum(card: Card, frequency_hz: float | None) -> Card:
    """A simulated room gets a plain hum at this frequency, or none, unless it was given a hum of its own."""
    assert isinstance(card, SimulatedCard)
    usual = SimulatedCard(laptop=card.laptop)
    if card.hum_hz != usual.hum_hz:
        return card
    return card.replace(
        hum_hz=frequency_hz, hum_db=SimulatedCard.hum_db if card.hum_db == usual.hum_db else card.hum_db
    )


def with_talker(card: Card, rate: float) -> Card:
    """In a simulated room, someone talks from 10 to 14 s of every 20."""
    if not isinstance(card, SimulatedCard):
        return card
    talker = np.tile(0.4 * echo_scene(20, rate, double_talk_s=(10, 14)).near, _ROOM_S // 20)
    return card.replace(sound=talker)
