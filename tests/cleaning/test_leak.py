import numpy as np
import pytest
from scipy import signal

import linksim as ls
from linksim.cleaning.leak import LeakCheck

RATE = 16000
TIMES = np.arange(12 * RATE) / RATE
WORDS = "leaks into the reference"


def unit(sound):
    return sound / np.std(sound)


def noise_of(kind):
    steady = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=len(TIMES)))
    if kind == "bursts":
        return unit(steady * (0.05 + (np.sin(2 * np.pi * 1.7 * TIMES) > 0.3)))
    if kind == "siren":
        return unit(np.sin(2 * np.pi * (600 * TIMES + 60 * np.sin(3 * TIMES))) + 0.05 * steady)
    return unit(ls.echo_scene(12, seed=7).far if kind == "speech" else steady)


def microphones(kind, leak, change_s=100):
    noise, talker = noise_of(kind), unit(ls.echo_scene(12).far) * (TIMES > 3)
    rooms = [signal.fftconvolve(noise, ls.Room(0.15, seed=seed).taps)[: len(TIMES)] for seed in (1, 2)]
    hiss = np.random.default_rng(2).normal(0, 0.01, (2, len(TIMES)))
    return 0.03 * (hiss + np.array([noise + leak * talker, unit(np.where(TIMES // change_s % 2, *rooms)) + talker]))


@pytest.mark.parametrize("kind", ["steady", "bursts", "siren", "speech"])
def test_a_leak_gets_one_warning_with_a_remedy(kind):
    with pytest.warns(UserWarning, match=f"{WORDS}.*Move the reference microphone"):
        notes = ls.cancel(ls.NoiseCanceller(), *microphones(kind, 0.3)).notes
    assert sum(WORDS in note for note in notes) == 1


@pytest.mark.parametrize("change_s", [100, 3])
@pytest.mark.parametrize("kind", ["steady", "bursts", "siren", "speech"])
def test_a_clean_reference_gets_none_even_if_the_room_keeps_changing(kind, change_s):
    assert ls.cancel(ls.NoiseCanceller(), *microphones(kind, 0, change_s)).notes == []


def test_silence_gets_none():
    assert LeakCheck(ls.NoiseCanceller(), RATE)(*np.zeros((3, 6 * RATE))) == []


def test_a_leak_is_noticed_live():
    reference, primary = microphones("steady", 0.3)
    card = ls.SimulatedCard(path=[1e-9], sound=primary, noise_db=None)
    # The source reaches the canceller after the card's queue, which the room's sound does not pass.
    lead = round(0.516 * RATE)
    with pytest.warns(UserWarning, match=WORDS):
        result = ls.cancel_live(ls.NoiseCanceller(), card, 12, source=np.roll(reference, -lead))
    assert WORDS in result.notes[0]
