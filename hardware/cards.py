"""The settings of a sound card, real or simulated."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np

import linksim as ls
from hardware.paths import parse_path
from hardware.streams import PortAudioStream, Stream
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Declared, Parsed, about


def _parse_channels(value: Any) -> tuple[int, ...]:
    numbers = np.atleast_1d(value)
    if (
        numbers.dtype.kind not in "iu"
        or numbers.ndim > 1
        or not 0 < len(set(numbers)) == len(numbers)
        or min(numbers) < 0
    ):
        raise LinksimError(f"give a channel's number from 0, or a list of different ones, not {brief(value)}")
    return tuple(numbers.tolist())


Channels = Annotated[Any, Parsed(_parse_channels, "a number from 0, or a list of them")]
Device = Annotated[int | str | None, about("An index, or part of a name. Default: the system's.")]
Level = Annotated[float, about("What full scale is played at, which no sample exceeds.", ge=-120, le=0)]
LoopPath = Annotated[
    Any,
    Parsed(parse_path, '"room", a Room, taps or a file of them'),
    about("A response to put in the loop."),
]
Delay = Annotated[float, about("A delay to put in the loop.", ge=0, le=2)]
Drift = Annotated[float, about("By how much that delay grows.", ge=-1000, le=1000)]
Noise = Annotated[float | None, about("RMS of white noise to add, relative to full scale.", ge=-200, le=0)]

_LAPTOP = {
    "path": ls.Room(0.45, 0.3),
    "delay_s": 0.25,
    "drift_ppm": 60.0,
    "noise_db": -75.0,
    "roll_off_hz": 300.0,
    "distortion": 0.02,
    "gain_control": True,
    "sway_mm": 2.0,
    "hum_hz": 100.0,
    "hum_db": -66.0,
    "hum_wander_hz": 0.1,
}


class Card(Declared):
    """Base of the cards. What is put in the loop acts on the first input channel."""

    _: KW_ONLY
    level_db: Level = -20.0
    input_channels: Channels = (0,)
    latency_s: Annotated[float, about("Of the buffers. Raise it against dropouts.", ge=0.002, le=0.5)] = 0.1
    path: LoopPath = None
    delay_s: Delay = 0.0
    drift_ppm: Drift = 0.0
    noise_db: Noise = None
    seed: Annotated[int, about("Fixes that noise.", ge=0)] = 0
    roll_off_hz: Annotated[float, about("The speaker loses 12 dB an octave below this.", ge=0, le=20_000)] = 0.0
    distortion: Annotated[
        float, about("The speaker saturates: about this share of third harmonic on a sine at -20 dB.", ge=0, le=1)
    ] = 0.0
    gain_control: Annotated[bool, about("The microphone steers its level to -30 dB, by up to 12 dB.")] = False
    sway_mm: Annotated[float, about("The distance swings by this much to either side.", ge=0, le=500)] = 0.0
    sway_hz: Annotated[float, about("How often it swings.", gt=0, le=10)] = 0.5

    def _open(self, rate: float, listens: bool, plays: bool) -> Stream:
        raise NotImplementedError


class SoundCard(Card):
    """A real card, through PortAudio. Nothing is opened until it is used.

    Input and output are taken from one sound system, the usual one where a name fits several. One signal goes to all
    `output_channels`, by default the first two. The card runs at the rate of the work if it can, and otherwise at its
    own, with resampling. `path`, `delay_s`, `noise_db` and the other flaws spoil a loopback cable.

    >>> ls.SoundCard("USB", input_channels=1, level_db=-30).input_channels
    (1,)
    """

    device: Device = None
    input_device: Device = None
    output_device: Device = None
    output_channels: Channels = None
    sample_rate_hz: Annotated[float | None, about("Run the card at this rate.", ge=4000, le=384_000)] = None

    def _open(self, rate: float, listens: bool, plays: bool) -> Stream:
        return PortAudioStream(self, rate, listens, plays)


class _Simulation(Declared):
    """Settings of the simulated card that come after those of every card, which so keep their positions."""

    _: KW_ONLY
    hum_hz: Annotated[float | None, about("A hum in the room, with three harmonics.", ge=10, le=20_000)] = None
    hum_db: Annotated[float, about("Its RMS, relative to full scale.", ge=-200, le=0)] = -48.0
    hum_drift_hz: Annotated[float, about("By how much its frequency rises each second.", ge=-10, le=10)] = 0.0
    hum_wander_hz: Annotated[float, about("RMS of a slow random change of its frequency.", ge=0, le=10)] = 0.0
    laptop: Annotated[bool, about("Take a typical laptop's flaws for the settings that are not given.")] = False


def _implied_by_laptop(given: Mapping[str, Any]) -> dict[str, Any]:
    if "laptop" not in given:
        return {}
    return _LAPTOP if given["laptop"] else {name: getattr(SimulatedCard, name) for name in _LAPTOP}


class SimulatedCard(Card, _Simulation, implies=_implied_by_laptop):
    """A card in a simulated room: microphone = path * speaker, `delay_s` late and drifting, + `sound` + white noise.

    By default all is ideal but for a small room, with the microphone 0.2 m from the speaker. `laptop=True` gives a
    reverberant room, a speaker that rolls off and distorts, gain control, two clocks, a long delay, sway and a hum that
    wanders; a setting given beside it wins. `sound` is repeated, and like the hum it keeps the microphone's clock.
    Further input channels hear the speaker alone. It runs as fast as it can, unless `real_time`.

    >>> run = ls.run_live(ls.Gain(1), ls.SimulatedCard(path=[0.5], noise_db=None), 1, source=np.ones(16000))
    >>> float(run.tracks["microphone"][-1].round(3))
    0.05
    >>> card = ls.SimulatedCard(laptop=True, drift_ppm=0)
    >>> card.roll_off_hz, card.drift_ppm
    (300.0, 0.0)
    """

    path: LoopPath = "room"
    delay_s: Delay = 0.03
    noise_db: Noise = -85.0
    sound: Annotated[Any, about("Samples (n,) that sound in the room, at the rate of the work.")] = None
    real_time: Annotated[bool, about("Take as long as a real card would.")] = False

    def _open(self, rate: float, listens: bool, plays: bool) -> Stream:
        return Stream(rate, len(self.input_channels), self.real_time)
