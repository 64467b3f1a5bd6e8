"""A call with echo, made from nothing or from your own talkers and paths."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from scipy import signal

from channels.echo_paths import EchoPath, Room
from channels.fir import parse_response
from channels.front_end import Amplifier
from linksim.core.errors import LinksimError, brief, located
from linksim.core.interpolation import Resampler
from linksim.core.parameters import Declared, about
from linksim.core.signals import as_one_channel
from linksim.core.units import SoundRate
from linksim.speech.talker import babble

_LEVEL = 0.05  # RMS of the synthetic far end.
_REACH = 32
_MOST_SAMPLES = 3e7


@dataclass(frozen=True)
class EchoScene:
    """The signals of one simulated call, as `echo_scene` returns them.

    `far` is what the loudspeaker is sent, `echo` is what comes back of it, and `near` is the local talker. `microphone`
    is the sum of `echo`, `near` and noise. Each has the shape (time,), at `sample_rate_hz`.

    >>> scene = ls.echo_scene(1, snr_db=None)
    >>> len(scene.far), np.array_equal(scene.microphone, scene.echo + scene.near)
    (16000, True)
    """

    far: np.ndarray
    microphone: np.ndarray
    echo: np.ndarray
    near: np.ndarray
    sample_rate_hz: float


class _Settings(Declared):
    duration_s: Annotated[float, about("", ge=0.1)]
    sample_rate_hz: SoundRate
    near_db: Annotated[float, about("", ge=-100, le=100)]
    change_s: Annotated[float | None, about("", gt=0)]
    delay_s: Annotated[float, about("", ge=0, le=10)]
    drift_ppm: Annotated[float, about("", ge=-1e4, le=1e4)]
    backoff_db: Annotated[float | None, about("", ge=-40, le=100)]
    snr_db: Annotated[float | None, about("", ge=-100, le=300)]
    seed: Annotated[int, about("", ge=0)]


def echo_scene(
    duration_s: float = 12,
    sample_rate_hz: float | None = None,
    *,
    far: Any = None,
    near: Any = None,
    path: Any = None,
    double_talk_s: tuple[float, float] | None = None,
    near_db: float = 0,
    change_s: float | None = None,
    new_path: Any = None,
    delay_s: float = 0,
    drift_ppm: float = 0,
    backoff_db: float | None = None,
    snr_db: float | None = 40,
    seed: int = 0,
) -> EchoScene:
    r"""Simulate a call with echo, to test an echo canceller on.

    $$
    d[n] = \sum_k h[k] f(x[n - D - k]) + s[n] + w[n]
    $$

    The microphone signal $d$ holds the echo of the far end $x$, the near-end talker $s$, and white noise $w$.

    - `far` and `near` are samples (time,), repeated to fill `duration_s`. By default they are synthetic talkers.
    - `path` is the echo path $h$: a `Room`, a `LineEcho`, taps, or a file of taps. The default is a room.
    - `double_talk_s` holds the times at which the near end starts and stops. It talks `near_db` above the echo.
    - At `change_s` the path becomes `new_path`, by default another position in the room.
    - `delay_s` is the extra delay $D$, which grows by `drift_ppm`.
    - The loudspeaker $f$ saturates `backoff_db` above the far end's mean power. By default it is linear.
    - The noise is `snr_db` below the echo.

    The sample rate defaults to that of the path, or else to 16 kHz. The result is an `EchoScene`.

    >>> scene = ls.echo_scene(4, double_talk_s=(2, 3), near_db=-6)
    >>> round(float(np.std(scene.near[32000:48000]) / np.std(scene.echo)), 2), bool(scene.near[:32000].any())
    (0.5, False)
    """
    rate = sample_rate_hz if sample_rate_hz is not None else getattr(path, "sample_rate_hz", 16000)
    _Settings(duration_s, rate, near_db, change_s, delay_s, drift_ppm, backoff_db, snr_db, seed)
    if (length := round(duration_s * rate)) > _MOST_SAMPLES:
        raise LinksimError(f"a scene holds up to {_MOST_SAMPLES / rate:.0f} s at this rate; lower duration_s")
    far_random, near_random, noise_random = np.random.default_rng(seed).spawn(3)
    far = _LEVEL * babble(length, rate, 115, far_random) if far is None else _repeated(far, length, "far")
    played = far if backoff_db is None else Amplifier(backoff_db)(far, power=float(np.mean(far**2)) or 1.0)
    path = Room(sample_rate_hz=rate, seed=seed) if path is None else path
    echo = signal.oaconvolve(played, _taps(path, rate, "path"))[:length]
    if change_s is not None or new_path is not None:
        if change_s is None or change_s >= duration_s:
            raise LinksimError(f"give change_s, the time of the path change, within the scene's {duration_s:g} s")
        start, taps = round(change_s * rate), _taps(_moved(path) if new_path is None else new_path, rate, "new_path")
        echo[start:] = signal.oaconvolve(played, taps)[start:length]
    echo, talk = _late(echo, delay_s * rate, drift_ppm), np.zeros(length)
    if double_talk_s is not None or near is not None:
        start, end = (round(time * rate) for time in _interval(double_talk_s or (0, duration_s), duration_s))
        voice = babble(end - start, rate, 205, near_random) if near is None else _repeated(near, end - start, "near")
        talk[start:end] = voice * 10 ** (near_db / 20) * np.std(echo) / (np.std(voice) or 1)
    noise = 0 if snr_db is None else noise_random.normal(0, np.std(echo) * 10 ** (-snr_db / 20), length)
    return EchoScene(far, echo + talk + noise, echo, talk, rate)


def _repeated(samples: Any, length: int, name: str) -> np.ndarray:
    return np.resize(as_one_channel(samples, name).astype(float), length)


def _taps(path: Any, rate: float, name: str) -> np.ndarray:
    with located(name):
        if getattr(path, "sample_rate_hz", rate) != rate:
            raise LinksimError(
                f"it is made for {path.sample_rate_hz:g} Hz, and the scene for {rate:g}; give both one rate"
            )
        taps = path.taps if hasattr(path, "taps") else parse_response(path)
        if np.iscomplexobj(taps):
            raise LinksimError("sound needs real taps; for one channel of a stereo file, write 'room.wav:0'")
        return taps


def _moved(path: Any) -> EchoPath:
    if isinstance(path, Room):
        return path.replace(seed=path.seed + 1, distance_m=1.3 * path.distance_m)
    raise LinksimError("only a room can choose its own second path; give new_path")


def _interval(times: Any, duration_s: float) -> tuple[float, float]:
    try:
        start, end = map(float, times)
        if 0 <= start < end - 0.01 and end <= duration_s:
            return start, end
    except (TypeError, ValueError):
        pass
    raise LinksimError(
        f"double_talk_s must be a start and an end within {duration_s:g} s, such as (2, 4), not {brief(times)}"
    )


def _late(echo: np.ndarray, delay: float, drift_ppm: float) -> np.ndarray:
    if not drift_ppm:
        return np.pad(echo, (round(delay), 0))[: len(echo)]
    padded = np.pad(echo, (round(delay), 2 * _REACH + len(echo) // 90))[None]
    return Resampler(1 - drift_ppm / 1e6, 2 * _REACH, 0.5, np.zeros(1), echo.dtype)(padded)[0, _REACH:][: len(echo)]
