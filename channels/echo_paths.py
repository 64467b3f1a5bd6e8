"""The paths by which sound comes back: a telephone line's hybrid, and a room."""

import tomllib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from linksim.core.filtering import FixedFilter
from linksim.core.parameters import about
from linksim.core.units import SPEED_OF_SOUND, SoundRate
from linksim.modem.resampling import Resample

_MODELS = tomllib.loads(Path(__file__).with_name("line_echo.toml").read_text(encoding="utf-8"))
Loss = Annotated[float, about("Echo return loss: by how much the echo is weaker than what was sent.", ge=-40, le=120)]


class EchoPath(FixedFilter):
    """Base of the paths. `taps` is the response, and the declared delay is that of its strongest tap."""

    @cached_property
    def taps(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self.taps)))


class LineEcho(EchoPath, name="line_echo"):
    r"""The echo path of a telephone hybrid, from ITU-T G.168.

    $$
    y[n] = 10^{-L / 20} K \sum_k m[k] x[n - D - k]
    $$

    Here $m$ and $K$ are the standard's impulse response and scale factor, $L$ is `loss_db`, and $D$ is `delay_s` in
    samples. The models last 8 to 16 ms, so with a long delay most taps are zero. At a rate other than 8 kHz they are
    resampled, which adds 1.5 ms of delay. Samples (..., time) keep their shape.

    Source: ITU-T G.168, annex D.

    >>> path = ls.LineEcho("d2", delay_s=0.02)
    >>> len(path.taps), path.delay
    (224, 166)
    """

    model: Annotated[Literal["d2", "d3", "d4", "d5", "d6", "d7", "d8", "d9"], about("Which model of G.168.")] = "d2"
    delay_s: Annotated[float, about("Round-trip delay to the hybrid.", ge=0, le=1)] = 0.01
    loss_db: Loss = 12.0
    sample_rate_hz: SoundRate = 8000

    @cached_property
    def taps(self) -> np.ndarray:
        taps = np.array(_MODELS[self.model]["taps"]) * _MODELS[self.model]["scale"] * 10 ** (-self.loss_db / 20)
        if (ratio := self.sample_rate_hz / 8000) != 1:
            taps = Resample(ratio)(np.pad(taps, (0, 24))) / ratio
        return np.pad(taps, (round(self.delay_s * self.sample_rate_hz), 0))


class Room(EchoPath, name="room"):
    r"""The acoustic path from a loudspeaker to a microphone in a room.

    The impulse response is the direct sound, followed by Gaussian noise that decays by 60 dB in the reverberation time
    $T$. The direct sound travels the distance $d$ at 343 m/s. Its energy over that of the reverberation is

    $$
    (d_c / d)^2, \quad d_c = 0.057 \sqrt{V / T}
    $$

    where $d_c$ is Sabine's critical distance in metres, and $V$ is the volume in cubic metres. Each seed stands for
    another position in the room. Samples (..., time) keep their shape.

    >>> room = ls.Room(reverberation_s=0.2, distance_m=1.0, loss_db=0)
    >>> room.delay, round(float(np.sum(room.taps**2)), 6)
    (47, 1.0)
    """

    reverberation_s: Annotated[float, about("Time to decay by 60 dB, where the response ends.", ge=0.002, le=3)] = 0.3
    distance_m: Annotated[float, about("Distance from loudspeaker to microphone.", ge=0.01, le=100)] = 0.5
    volume_m3: Annotated[float, about("Volume of the room, in cubic metres.", gt=0, le=1e6)] = 50.0
    loss_db: Loss = 6.0
    sample_rate_hz: SoundRate = 16000
    seed: Annotated[int, about("Chooses the reflections, which are the same in every frame of a sweep.", ge=0)] = 0

    @cached_property
    def taps(self) -> np.ndarray:
        times = np.arange(round(self.reverberation_s * self.sample_rate_hz)) / self.sample_rate_hz
        tail = np.random.default_rng(self.seed).normal(size=len(times)) * 10 ** (-3 * times / self.reverberation_s)
        critical_m = 0.057 * np.sqrt(self.volume_m3 / self.reverberation_s)
        taps = np.concatenate([[critical_m / self.distance_m], tail / np.linalg.norm(tail)])
        taps *= 10 ** (-self.loss_db / 20) / np.linalg.norm(taps)
        return np.pad(taps, (max(round(self.distance_m / SPEED_OF_SOUND * self.sample_rate_hz), 1), 0))
