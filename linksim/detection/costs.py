"""How badly one model fits a stretch of a signal, in constant time from running sums."""

from typing import NamedTuple

import numpy as np

from linksim.core.elimination import eliminate
from linksim.core.errors import LinksimError
from linksim.estimation.matrices import lagged
from linksim.kernels.jit import inlined

MODELS = ("mean", "variance", "mean_variance", "ar")
_MEAN, _VARIANCE, _MEAN_VARIANCE, _AR = range(4)
MOST_SUMS = 60_000_000


class Costs(NamedTuple):
    sums: np.ndarray  # (time + 1, count): of the squares and both parts, or of an AR model's products.
    model: int
    parts: float  # 2 for a complex signal.
    floor: float  # The least variance, so that a constant stretch has a finite cost.
    scratch: np.ndarray


def least_variance(signal: np.ndarray) -> float:
    """Rounding hides any variance below this. A signal with very few steps is not rounded, but clean."""
    steps = np.abs(np.diff(signal))
    rounding = steps[steps > 0].min() ** 2 / 4 if np.count_nonzero(steps) > max(8, 0.02 * len(steps)) else 0
    return float(max(rounding, 1e-14 * np.sum(np.abs(_centred(signal)) ** 2), 1e-300))


def _centred(signal: np.ndarray) -> np.ndarray:
    middle = np.median(signal.real)
    return signal - (middle + 1j * np.median(signal.imag) if np.iscomplexobj(signal) else middle)


def costs_of(signal: np.ndarray, model: str, order: int) -> Costs:
    width = (order + 1) * (order + 2) // 2 if model == "ar" else 3
    if len(signal) * width > MOST_SUMS:
        raise LinksimError(
            f"this model takes up to {MOST_SUMS // width:,} samples, not {len(signal):,}; cut the signal"
        )
    floor, signal, sums = least_variance(signal), _centred(signal), np.zeros((len(signal) + 1, width))
    if model == "ar":
        rows = np.column_stack([lagged(signal, range(1, order + 1)), signal])
        products = (rows[:, row] * rows[:, column] for row, column in zip(*np.tril_indices(order + 1), strict=True))
    else:
        products = (part for part in (np.abs(signal) ** 2, signal.real, signal.imag))
    for column, values in enumerate(products):
        sums[1:, column] = np.cumsum(values, dtype=np.longdouble)
    return Costs(sums, MODELS.index(model), 1.0 + np.iscomplexobj(signal), floor, np.zeros((order + 1, order + 1)))


@inlined
def cost(costs: Costs, start: int, end: int) -> float:
    """The squared error for a mean alone, and otherwise -2 log likelihood, less a constant for each sample."""
    sums, count = costs.sums, end - start
    if costs.model == _AR:
        at = 0
        for row in range(len(costs.scratch)):
            for column in range(row + 1):
                costs.scratch[row, column] = costs.scratch[column, row] = sums[end, at] - sums[start, at]
                at += 1
        eliminate(costs.scratch, len(costs.scratch) - 1, costs.floor)
        error = costs.scratch[-1, -1]
    else:
        error = sums[end, 0] - sums[start, 0]
        if costs.model != _VARIANCE:
            error -= ((sums[end, 1] - sums[start, 1]) ** 2 + (sums[end, 2] - sums[start, 2]) ** 2) / count
    if costs.model == _MEAN:
        return error
    variance = max(error / count, costs.floor)
    return costs.parts * (count * np.log(variance) + error / variance - count)
