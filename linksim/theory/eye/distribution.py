"""The distribution of interference and noise at one sampling phase, far into its tails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

# A distribution is kept as its quantiles at these values of a standard normal variable, which reach 1e-89.
_LOWER_SCORES = -np.concatenate([np.arange(0, 8, 0.01), np.arange(8, 20.1, 0.25)])[::-1]
SCORES = np.concatenate([_LOWER_SCORES, -_LOWER_SCORES[-2::-1]])
_NEGLIGIBLE = 1e-100
_STEPS_PER_DEVIATION = 96
_COARSENING = 12
_MOST_STEPS = 30_000  # On each side of zero.


class Term(NamedTuple):
    """An independent part of the disturbance, which is symmetric about zero."""

    values: np.ndarray
    probabilities: np.ndarray


def amplitude_distribution(cursors: np.ndarray, levels: np.ndarray, step: float) -> np.ndarray:
    """The probabilities of the sum of `cursors`, each times an independent, equally likely one of `levels`.

    The result has an odd length, and entry i is for the amplitude `(i - len // 2) * step`. The levels must be symmetric
    about zero. A value between two steps is shared between them so that the variance stays exact. Only positive
    numbers are added, so the tails keep their precision, which an FFT would lose below 1e-16.
    """
    sizes = np.sort(np.abs(np.ravel(cursors)))
    places = np.outer(sizes[sizes > 0], np.abs(levels)) / step
    inner = np.floor(places).astype(int)
    outer_shares = (places**2 - inner**2) / (2 * inner + 1)
    probabilities = np.ones(1)
    for shifts, shares in zip(inner.tolist(), outer_shares.tolist(), strict=True):
        reach, weights = max(shifts) + 1, dict[int, float]()
        for shift, share in zip(shifts, shares, strict=True):
            weights[shift] = weights.get(shift, 0) + 1 - share
            weights[shift + 1] = weights.get(shift + 1, 0) + share
        upward = np.zeros(len(probabilities) + 2 * reach)
        for shift, weight in weights.items():
            upward[reach + shift : reach + shift + len(probabilities)] += weight / (2 * len(levels)) * probabilities
        probabilities = upward + upward[::-1]
        if probabilities[0] < _NEGLIGIBLE:
            first = int(np.argmax(probabilities >= _NEGLIGIBLE))
            probabilities = probabilities[first : len(probabilities) - first]
    return probabilities


def quantiles(cursors: np.ndarray, levels: np.ndarray, noise: float, terms: Sequence[Term] = ()) -> np.ndarray:
    """The amplitudes that interference, Gaussian `noise` (RMS) and further `terms` stay below, at each of `SCORES`."""
    cursors, deviation = _without_smallest(np.sort(np.abs(cursors)) * levels.max(), levels / levels.max(), noise)
    if not (len(cursors) or terms):
        return deviation * SCORES
    reach = min(cursors.sum(), 20 * np.linalg.norm(cursors)) + sum(term.values.max() for term in terms)
    step = max(deviation / _STEPS_PER_DEVIATION, reach / _MOST_STEPS)
    fine = amplitude_distribution(cursors, levels / levels.max(), step)
    probabilities, added_variance = np.ones(1), 0.0
    for term in (Term((np.arange(len(fine)) - len(fine) // 2) * step, fine), *terms):
        own, variance = _on_grid(term.values / (step * _COARSENING), term.probabilities)
        probabilities, added_variance = np.convolve(probabilities, own), added_variance + variance
    step *= _COARSENING
    width = np.sqrt(max((deviation / step) ** 2 - added_variance, 0.01))
    margin = int(22 * width) + 2
    # The noise's distribution function is 1 beyond its margin, where a running sum takes over.
    below = np.convolve(probabilities, special.ndtr(np.arange(-margin, margin + 1) / width))
    below[2 * margin + 1 :] += np.cumsum(probabilities)[:-1]
    half = len(below) // 2
    scores = np.maximum.accumulate(special.ndtri(np.clip(below[: half + 1], 1e-300, 0.5)))
    lower = np.interp(_LOWER_SCORES[:-1], scores, np.arange(-half, 1) * step)
    return np.concatenate([lower, [0], -lower[::-1]])


def _without_smallest(cursors: np.ndarray, levels: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Move the smallest of the sorted cursors into the noise, while that changes a tail of 1e-15 by under 0.2%."""
    variances = noise**2 + np.mean(levels**2) * np.concatenate([[0], np.cumsum(cursors**2)])
    # The logarithm of the tail at z deviations changes by z^4 / 24 times the excess kurtosis.
    fourth_cumulants = 2 * np.concatenate([[0], np.cumsum(cursors**4)])
    count = np.flatnonzero(8**4 / 24 * fourth_cumulants <= 0.002 * variances**2)[-1]
    return cursors[count:], float(np.sqrt(variances[count]))


def _on_grid(values: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, float]:
    """A symmetric distribution on whole numbers with zero in the middle, and the variance that this adds."""
    middle = int(np.abs(values).max()) + 1
    places = np.floor(values).astype(int)
    shares = values - places
    gathered = np.bincount(middle + places, probabilities * (1 - shares), 2 * middle + 1)
    gathered += np.bincount(middle + places + 1, probabilities * shares, 2 * middle + 1)
    return gathered, float(probabilities @ (shares * (1 - shares)))
