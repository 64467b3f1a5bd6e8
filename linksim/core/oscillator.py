"""Complex tones."""

import math
from typing import Any

import numpy as np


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
