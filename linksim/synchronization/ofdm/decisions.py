"""Soft decisions, and how much of a known symbol's information on the phase they keep."""

from functools import lru_cache

import numpy as np

from linksim.core.random import RandomStreams, derive_seed

_LOG_SNRS = np.linspace(-3, 11, 29)
_DRAWS = 2048


def _weighed(points: np.ndarray, matched: np.ndarray, snrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums of the points' two parts, energies and 1, weighted by their likelihoods, and the log of their unit."""
    moments = np.stack([points.real, points.imag, np.abs(points) ** 2, np.ones(len(points))]).astype(snrs.dtype)
    metrics = moments[:3].T @ np.stack([2 * matched.real, 2 * matched.imag, -snrs]).reshape(3, -1)
    largest = metrics.max(axis=0)
    # Smaller probabilities would be subnormal numbers, which are slow.
    sums = moments @ np.exp(np.maximum(metrics - largest, -60, out=metrics), out=metrics)
    return sums.reshape(4, *snrs.shape), largest.reshape(snrs.shape)


def soft_decisions(points: np.ndarray, matched: np.ndarray, snrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's posterior mean and mean energy. `matched` is Y conj(H) over the noise variance."""
    sums, _ = _weighed(points, matched, snrs)
    return (sums[0] + 1j * sums[1]) / sums[3], sums[2] / sums[3]


def log_likelihoods(points: np.ndarray, matched: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """Of each subcarrier's value, whichever point was sent, but for a term that its phase does not change."""
    sums, largest = _weighed(points, matched, snrs)
    return largest + np.log(sums[3])


def efficiency(points: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """The Fisher information on the phase in an unknown symbol, over that in a known one of unit energy."""
    return np.interp(np.log(snrs + 1e-30), _LOG_SNRS, _efficiencies(points.astype(complex).tobytes()))


@lru_cache(maxsize=8)
def _efficiencies(packed_points: bytes) -> np.ndarray:
    """The information is the variance of the log-likelihood's gradient, here over a fixed draw of noise."""
    points = np.frombuffer(packed_points, complex)
    real, imaginary = RandomStreams(derive_seed("efficiency"), 2).normal(_DRAWS).astype(float)
    sent, noise, values = np.resize(points, _DRAWS), (real + 1j * imaginary) / np.sqrt(2), []
    for snr in np.exp(_LOG_SNRS):
        matched = snr * sent + np.sqrt(snr) * noise
        means, _ = soft_decisions(points, matched, np.full(_DRAWS, snr))
        values.append(2 * np.mean((matched * means.conj()).imag ** 2) / snr)
    return np.array(values)
