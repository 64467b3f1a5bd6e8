"""Complex tones, and frequencies given in hertz."""

import math
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.parameters import about

SampleRate = Annotated[
    float | None, about("Samples in one second, for values in hertz or seconds. Later blocks inherit it.", gt=0)
]
SoundRate = Annotated[float, about("Samples in one second.", ge=4000, le=192_000)]


def complex_type(dtype: np.dtype) -> np.dtype:
    """The complex type of the same precision."""
    return np.result_type(dtype, np.complex64)


class Oscillator:
    """Gives successive samples of exp(j 2 pi frequency (n - origin)), with the frequency in cycles per sample."""

    def __init__(self, frequency: float, dtype: np.dtype, origin: int = 0) -> None:
        self._frequency, self._dtype, self._time = frequency, complex_type(dtype), -origin

    def __call__(self, count: int) -> np.ndarray:
        self._time += count
        return running_tone(self._frequency, self._frequency * (self._time - count), count, self._dtype)


def tone(frequency: Any, times: Any) -> np.ndarray:
    """exp(j 2 pi frequency times)."""
    return np.exp(2j * np.pi * (frequency * times % 1))


def running_tone(frequency: Any, turns: Any, count: int, dtype: np.dtype) -> np.ndarray:
    """exp(j 2 pi (turns + frequency n)) for n below `count`, on a new last axis. It takes few exponentials."""
    frequency, turns, step = np.asarray(frequency)[..., None], np.asarray(turns)[..., None], math.isqrt(count) + 1
    coarse = tone(1, turns % 1 + frequency * step * np.arange(step)).astype(dtype)
    products = coarse[..., None] * tone(frequency, np.arange(step)).astype(dtype)[..., None, :]
    return products.reshape(*products.shape[:-2], step * step)[..., :count]


def sample_rate_of(block: Any, needed_for: str) -> float:
    """The block's own `sample_rate_hz`, or the one that it inherits."""
    own, told = block.sample_rate_hz, block.told.sample_rate_hz
    if own and told and not np.isclose(own, told, rtol=1e-5):
        raise LinksimError(f"sample_rate_hz is {own:g}, but the blocks before it make it {told:g}; remove one of them")
    if not (own or told):
        raise LinksimError(f"{needed_for} needs the sample rate; add sample_rate_hz")
    return float(own or told)


def only_one(block: Any, *names: str) -> str | None:
    """Which of several parameters that set the same thing is given."""
    given = [name for name in names if getattr(block, name) is not None]
    if len(given) > 1:
        raise LinksimError(f"{' and '.join(given)} set the same thing; give one of them")
    return given[0] if given else None
