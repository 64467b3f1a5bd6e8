"""Measuring the spectral lines of a hum in one short frame, and the other sound around them."""

import functools

import numpy as np
from scipy import signal

_FRAME_S = 0.064
_FARTHEST_BIN = 10


def frame_periods(spacing_hz: float) -> int:
    """With four periods or more in a Hann window, there are bins between the lines that no line leaks into."""
    return max(round(_FRAME_S * spacing_hz), 4)


@functools.lru_cache(16)
def _bins(length: int, periods: int) -> np.ndarray:
    """Windowed exponentials (length, bins): first the line's own, and then those between lines."""
    offsets = np.arange(-_FARTHEST_BIN, _FARTHEST_BIN + 1)
    offsets = np.append(0, offsets[(offsets % periods >= 2) & (offsets % periods <= periods - 2)])
    window = signal.windows.hann(length, sym=False)
    return 2 * window[:, None] / window.sum() * np.exp(-2j * np.pi * np.outer(np.arange(length) / length, offsets))


def measure_lines(frames: np.ndarray, cycles: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """For frames (rows, time), each line's phasor at the end of the frame, and the variance that other sound gives it.

    `cycles` are the lines' frequencies in cycles per sample. The results have shape (rows, lines).
    """
    length = frames.shape[1]
    turns = np.repeat(np.exp(2j * np.pi * cycles)[:, None], length, axis=1)
    bins = (frames[:, None] * np.cumprod(turns, axis=1)[:, ::-1]) @ _bins(length, periods)
    return bins[..., 0], np.mean(np.abs(bins[..., 1:]) ** 2, axis=-1)
