"""The delay between two copies of a signal, to a small part of a sample, and taking a drift of it out."""

import numpy as np
from scipy import fft

from linksim.core.interpolation import Resampler

_FINER = 8


def lag_between(first: np.ndarray, second: np.ndarray, reach: int) -> tuple[float, float]:
    """By how many samples, within +-`reach`, the real `second` is later; and their correlation coefficient there."""
    size = fft.next_fast_len(max(len(first), len(second)) + reach, real=True)
    cross = fft.rfft(second, size) * fft.rfft(first, size).conj()
    lags = np.arange(-_FINER * reach, _FINER * reach + 1)
    values = fft.irfft(cross, _FINER * size)[lags] * _FINER
    lag, frequencies = lags[np.argmax(values)] / _FINER, 2 * np.pi * np.arange(len(cross)) / size
    for _ in range(2):  # Newton's method.
        turned = cross * np.exp(1j * frequencies * lag)
        if (curvature := frequencies**2 @ turned.real) > 0:
            lag -= np.clip(frequencies @ turned.imag / curvature, -1 / _FINER, 1 / _FINER)
    return float(lag), float(values.max() / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))


def stretched(samples: np.ndarray, step: float, length: int, reach: int = 16) -> np.ndarray:
    """samples(m x step) for m below `length`, by a windowed sinc that reaches `reach` samples to each side."""
    skipped = int(np.ceil(reach / step))
    resampler = Resampler(step, 2 * reach, 0.5, np.array([skipped * step - reach]), np.dtype(float))
    missing = max(int((length + skipped) * step) + 2 - len(samples), 0)
    return resampler(np.pad(samples.astype(float), (0, missing))[None])[0, skipped : skipped + length]
