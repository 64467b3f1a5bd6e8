"""Following the drift between the loudspeaker's clock and the microphone's."""

from typing import Any

import numpy as np

from linksim.cancellers.bins import load_bins
from linksim.cancellers.fourier import LANES
from linksim.cancellers.partitions import Partitions, powers_at
from linksim.kernels import simd
from linksim.kernels.jit import subroutine

DRIFT = np.dtype([(name, float) for name in ("rate", "total", "offset_variance", "covariance", "rate_variance")])
MAX_DRIFT = 5e-4
_OFFSET_WANDER, _RATE_WANDER = 1e-5, 1e-8  # Variances that a block adds, in samples and samples per block.


def new_drift(block: int) -> np.ndarray:
    return np.array([(0, 0, 1e-2, 0, (1e-4 * block) ** 2)], DRIFT)


@subroutine
def track_drift(state: Any, filter: Partitions, spectra: np.ndarray, error_row: int, slope_row: int) -> float:
    """By how many samples to delay the response before the next block.

    An echo that comes t samples late leaves the error t x slope, where slope = -d(echo estimate)/dn. A Kalman filter
    for offset and rate takes the least-squares t of each block, with the bins weighed by their error power.
    """
    block, product, information = spectra.shape[2] - LANES, simd.filled(spectra, 0), simd.filled(spectra, 0)
    for at in range(0, block, LANES):
        (a, b), (c, d) = load_bins(spectra, error_row, at), load_bins(spectra, slope_row, at)
        predicted, seen = powers_at(filter, at)
        weight = 1 / (predicted + seen)
        product, information = product + weight * (a * c + b * d), information + weight * (c * c + d * d)
    precision = simd.total(information) + 1e-9
    variance = state.offset_variance + 1 / precision
    limit = 3 * np.sqrt(variance) + 0.1
    lateness = min(max(simd.total(product) / precision, -limit), limit)
    offset_gain, rate_gain = state.offset_variance / variance, state.covariance / variance
    state.rate = min(max(state.rate + rate_gain * lateness, -MAX_DRIFT * block), MAX_DRIFT * block)
    state.rate_variance -= rate_gain * state.covariance
    state.covariance *= 1 - offset_gain
    state.offset_variance *= 1 - offset_gain
    if state.offset_variance < 1:  # In a long silence, the variance stops growing.
        state.offset_variance += 2 * state.covariance + state.rate_variance + _OFFSET_WANDER
        state.covariance += state.rate_variance
        state.rate_variance += _RATE_WANDER
    delay = min(max(offset_gain * lateness + state.rate, -0.4), 0.4)
    state.total += delay
    return delay
