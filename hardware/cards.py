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
Device = Annotated[int | str | None, about("The sound device: its index, or part of its name. Default: the system's.")]
Level = Annotated[float, about("Peak playback level, in dB relative to full scale.", ge=-120, le=0)]
LoopPath = Annotated[
    Any,
    Parsed(parse_path, '"room", a Room, taps or a file of them'),
    about("Impulse response to simulate between speaker and microphone."),
]
Delay = Annotated[float, about("Delay to simulate between speaker and microphone.", ge=0, le=2)]
Drift = Annotated[float, about("Clock drift: how fast that delay grows, in parts per million.", ge=-1000, le=1000)]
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
    latency_s: Annotated[
        float, about("Latency of the card's buffers. Raise it if sound drops out.", ge=0.002, le=0.5)
    ] = 0.1
    path: LoopPath = None
    delay_s: Delay = 0.0
    drift_ppm: Drift = 0.0
    noise_db: Noise = None
    seed: Annotated[int, about("Seed of the added noise.", ge=0)] = 0
    roll_off_hz: Annotated[float, about("The speaker loses 12 dB an octave below this.", ge=0, le=20_000)] = 0.0
    distortion: Annotated[
        float, about("The speaker saturates: about this share of third harmonic on a sine at -20 dB.", ge=0, le=1)
    ] = 0.0
    gain_control: Annotated[bool, about("Simulate automatic gain control: up to 12 dB, towards a level of -30 dB.")] = (
        False
    )
    sway_mm: Annotated[
        float, about("The distance from speaker to microphone swings this far to either side.", ge=0, le=500)
    ] = 0.0
    sway_hz: Annotated[float, about("Frequency of that swing.", gt=0, le=10)] = 0.5

    def _open(self, rate: float, listens: bool, plays: bool) -> Stream:
        raise NotImplementedError


class SoundCard(Card):
    """A real sound card, reached through PortAudio.

    Nothing is opened until the card is used. Input and output come from one sound system (host API); if a device's name
    occurs in several, the usual one is taken. The same signal goes to all `output_channels`, by default the first two.
    If the card lacks the sample rate that is asked for, it runs at its own and the sound is resampled.

    `path`, `delay_s`, `noise_db` and the other impairments are added in software, so that a loopback cable can stand in
    for a room.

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
    hum_hz: Annotated[
        float | None, about("Frequency of a hum in the room, which has three harmonics.", ge=10, le=20_000)
    ] = None
    hum_db: Annotated[float, about("RMS level of the hum at hum_hz, relative to full scale.", ge=-200, le=0)] = -48.0
    hum_drift_hz: Annotated[float, about("How much the hum's frequency rises each second.", ge=-10, le=10)] = 0.0
    hum_wander_hz: Annotated[float, about("RMS of a slow random change of the hum's frequency.", ge=0, le=10)] = 0.0
    laptop: Annotated[bool, about("Take a typical laptop's flaws for the settings that are not given.")] = False


def _implied_by_laptop(given: Mapping[str, Any]) -> dict[str, Any]:
    if "laptop" not in given:
        return {}
    return _LAPTOP if given["laptop"] else {name: getattr(SimulatedCard, name) for name in _LAPTOP}


class SimulatedCard(Card, _Simulation, implies=_implied_by_laptop):
    r"""A simulated sound card in a simulated room, for live work without hardware.

    With the speaker's signal $x$, the microphone hears

    $$
    y[n] = \sum_k h[k] x[n - D - k] + s[n] + v[n].
    $$

    $h$ is `path`, $D$ is `delay_s` in samples, $s$ is `sound`, and $v$ is white noise at `noise_db`. The delay grows by
    `drift_ppm`. By default the card is ideal and the room is small, with the microphone 0.2 m from the speaker.

    `laptop=True` adds a typical laptop's flaws: a reverberant room, a speaker that lacks bass and distorts, automatic
    gain control, clock drift, a long delay, a swaying distance and a wandering hum. Any setting that you give overrides
    those.

    `sound` repeats, and it and the hum run on the microphone's clock. Further input channels hear only the speaker. The
    simulation runs as fast as it can, unless `real_time` is set.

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
    sound: Annotated[Any, about("Another sound in the room: samples (time,) at the run's sample rate.")] = None
    real_time: Annotated[bool, about("Take as long as a real card would.")] = False

    def _open(self, rate: float, listens: bool, plays: bool) -> Stream:
        return Stream(rate, len(self.input_channels), self.real_time)
