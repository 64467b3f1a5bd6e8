"""Error rates averaged over the distribution of a channel's power gain."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

LogDensity = Callable[[np.ndarray], np.ndarray]


def averaged(
    rates_at: Callable[[float], tuple[float, float]], mean: float, log_density: LogDensity, step_db: float
) -> np.ndarray:
    """The mean of `rates_at`(mean x gain), by the trapezoid rule in decibels, which suits such smooth bells.

    The nodes lie on one grid for all means, so the rates at them are worked out once.
    """
    mean_db = 10 * np.log10(mean)
    levels = step_db * np.arange(np.floor((min(mean_db, 0) - 90) / step_db), (mean_db + 16) / step_db)
    gains = 10 ** (levels / 10) / mean
    weights = np.exp(log_density(gains)) * gains * np.log(10) / 10 * step_db
    total = np.zeros(2)
    for level, weight in zip(levels, weights, strict=True):
        if weight > 1e-12 * total[0] and weight > 1e-200:
            total += weight * np.array(rates_at(float(10 ** (level / 10))))
    return total


def rice(k_factor: float) -> tuple[LogDensity, float]:
    """One path with unit mean power, and a step that resolves its density."""

    def log_density(gains: np.ndarray) -> np.ndarray:
        root = np.sqrt((k_factor + 1) * gains)
        return np.log1p(k_factor) - (root - k_factor**0.5) ** 2 + np.log(special.i0e(2 * root * k_factor**0.5))

    return log_density, 0.5 / 2 ** np.ceil(np.log2(max(k_factor**0.5 / 8, 1)))


@lru_cache(maxsize=32)
def diversity(shares: tuple[float, ...]) -> tuple[LogDensity, float]:
    """The sum of independent Rayleigh branches with these `shares` of the power."""
    from scipy.linalg import expm

    # The sum is the time that a chain of exponential waits takes, which holds for equal shares too.
    rates, logs = 1 / np.array(shares), np.linspace(-10, 4, 281)
    chain = np.diag(-rates) + np.diag(rates[:-1], 1)
    known = np.log(np.maximum(expm(np.exp(logs)[:, None, None] * chain)[:, 0, -1] * rates[-1], 1e-300))

    def log_density(gains: np.ndarray) -> np.ndarray:
        wanted = np.log(gains)
        return np.interp(wanted, logs, known, right=-700) + (len(shares) - 1) * np.minimum(wanted - logs[0], 0)

    return log_density, 0.5


def equal_branches(count: int) -> tuple[LogDensity, float]:
    """The mean of `count` independent Rayleigh branches, which is chi-square with twice as many degrees of freedom."""

    def log_density(gains: np.ndarray) -> np.ndarray:
        return count * np.log(count) + (count - 1) * np.log(gains) - count * gains - special.gammaln(count)

    return log_density, 0.5 if count <= 16 else 0.25


def strongest_branch(count: int) -> tuple[LogDensity, float]:
    """The strongest of `count` independent Rayleigh branches, each of unit mean power."""

    def log_density(gains: np.ndarray) -> np.ndarray:
        return np.log(count) + (count - 1) * np.log(-np.expm1(-gains)) - gains

    return log_density, 0.5
