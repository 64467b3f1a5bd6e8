"""How the filters along a link correlate its noise.

A wire lists the steps that the noise has taken, each a function here with its arguments. They work on the lags
E w[n + k] conj(w[n]) over the wire's `noise_variance`, with k = 0 in the middle, and run only when someone asks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.core.oscillator import tone


def noise_lags(steps: Sequence[Any], length: int) -> np.ndarray:
    """The lags for k from 0 to `length` - 1."""
    lags = np.ones(1)
    for function, *arguments in steps:
        lags = function(lags, *arguments)
    return np.pad(lags[len(lags) // 2 :], (0, length))[:length]


def noise_spectrum(lags: np.ndarray) -> np.ndarray:
    """The noise in each bin of an FFT as long as `lags`, over the wire's `noise_variance`."""
    tapered = lags * (1 - np.arange(len(lags)) / len(lags))
    return np.maximum(2 * np.fft.fft(tapered).real - lags[0].real, 1e-9)


def noise_color(lags: np.ndarray) -> np.ndarray:
    """E[w w^H] of as many noise samples as `lags`, newest first."""
    ages = np.arange(len(lags)) - np.arange(len(lags))[:, None]
    return np.where(ages >= 0, lags[np.abs(ages)], lags[np.abs(ages)].conj())


def joined(lags: np.ndarray, old_variance: float, added_variance: float, taps: np.ndarray) -> np.ndarray:
    """With more noise, which is white noise through `taps` of unit energy."""
    own = through_filter(np.ones(1), taps)
    reach = max(len(lags), len(own)) // 2
    share = added_variance / (old_variance + added_variance or 1)
    return (1 - share) * np.pad(lags, reach - len(lags) // 2) + share * np.pad(own, reach - len(own) // 2)


def through_filter(lags: np.ndarray, taps: np.ndarray) -> np.ndarray:
    if len(lags) * len(taps) + len(taps) ** 2 < 1 << 22:
        return np.convolve(lags, np.correlate(taps, taps, "full"))
    from scipy import signal  # Slow to import.

    return signal.convolve(lags, signal.correlate(taps, taps))


def shifted(lags: np.ndarray, frequency: float) -> np.ndarray:
    return lags * tone(frequency, np.arange(len(lags)) - len(lags) // 2)


def thinned(lags: np.ndarray, stride: int) -> np.ndarray:
    return lags[len(lags) // 2 % stride :: stride]
