"""Mean run lengths of the stopping rules, for independent samples whose law is given."""

from typing import Any

import numpy as np
from scipy import special

_CELLS = 200


def _steps(law: Any, centres: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each of `centres` plus a sample: the probabilities of each cell, and of passing the last."""
    beyond = law.sf(edges - centres[:, None])
    return -np.diff(beyond, axis=1), beyond[:, -1]


def _extrapolated(length_with: Any, span: float) -> float:
    """The integral equation on cells has an error that falls with their width squared."""
    cells = int(np.clip(8 * span, _CELLS, 4 * _CELLS))
    coarse, fine = length_with(cells), length_with(2 * cells)
    return float(fine * (fine / coarse) ** (1 / 3)) if 0 < fine < 1e200 and 0 < coarse < 1e200 else np.inf


def sum_run_length(law: Any, drift: float, low: float, high: float) -> float:
    """For g <- g + s - drift, back to 0 below `low`: the mean length of one walk over its chance of passing `high`."""

    def length_with(cells: int) -> float:
        edges = np.linspace(low, high, cells + 1)
        moves, alarms = _steps(law, np.append((edges[:-1] + edges[1:]) / 2, 0) - drift, edges)
        inside = np.linalg.solve(np.eye(cells) - moves[:-1], np.column_stack([np.ones(cells), alarms[:-1]]))
        length, chance = moves[-1] @ inside + [1, alarms[-1]]
        return length / max(chance, 1e-250)

    return _extrapolated(length_with, high - low)


def geometric_run_length(law: Any, forgetting: float, high: float, is_two_sided: bool) -> float:
    """For g <- forgetting g + s, until it passes `high` or, if two-sided, its negative."""
    spread = 1 / np.sqrt(1 - forgetting**2)
    low = -high if is_two_sided else min(law.mean() / (1 - forgetting), 0) - 6 * spread * law.std()

    def length_with(cells: int) -> float:
        edges = np.linspace(low, high, cells + 1)
        centres = forgetting * np.append((edges[:-1] + edges[1:]) / 2, 0)
        moves, _ = _steps(law, centres, edges if is_two_sided else np.append(-np.inf, edges[1:]))
        return 1 + moves[-1] @ np.linalg.solve(np.eye(cells) - moves[:-1], np.ones(cells))

    return _extrapolated(length_with, high - low)


def window_false_alarm_length(window: int, high: float, is_two_sided: bool) -> float:
    """For a sliding sum of unit Gaussians over sqrt(window). Having no small state, it is simulated."""
    rng, size = np.random.default_rng(0), 3 * window
    sums = np.cumsum(rng.normal(size=(max(2_000_000 // size, 4000), size)), axis=1)
    paths = (sums[:, window:] - sums[:, :-window]) / np.sqrt(window)
    ends = -special.ndtri(special.ndtr(-high) * (np.arange(len(paths)) + 0.5) / len(paths))
    likeness = np.maximum(np.arange(1 - window, window + 1) / window, 0)
    ending_high = paths + np.outer(ends - paths[:, -1], likeness)
    first, calm = (
        np.mean((np.abs(rows) if is_two_sided else rows)[:, :-1].max(axis=1) <= high) for rows in (ending_high, paths)
    )
    return float(calm / ((1 + is_two_sided) * special.ndtr(-high) * first + 1e-300) + 0.6 * (window - 1))
