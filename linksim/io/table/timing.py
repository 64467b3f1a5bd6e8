"""Columns that count or time the rows, and the sample rate that they give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Read = Callable[[int, int], np.ndarray]
_CHUNK = 1 << 18


class Steps(NamedTuple):
    """Of a column that only rises or only falls."""

    direction: int
    is_even: bool  # Most steps are alike.
    counts: bool  # They are 1.
    mean: float
    usual: float
    longest: float
    shortest: float


def steps_of(read: Read, length: int) -> Steps | None:
    low, high, is_even, usual = np.inf, -np.inf, None, 0.0
    ends = np.zeros((2, 0))  # The row and the value of the first and of the latest number.
    for start in range(0, length, _CHUNK):
        values = read(start, min(_CHUNK, length - start))
        if np.iscomplexobj(values):
            return None
        rows = np.flatnonzero(np.isfinite(values))
        points = np.hstack([ends[:, -1:], [start + rows, values[rows].astype(float).clip(-1e100, 1e100)]])
        steps = np.diff(points[1]) / np.diff(points[0])
        ends = np.hstack([(ends if ends.size else points)[:, :1], points[:, -1:]])
        if steps.size:
            low, high = min(low, steps.min()), max(high, steps.max())
            if low < 0 < high:
                return None
            if is_even is None:
                usual = float(np.median(steps))
                is_even = bool(usual and len(steps) > 1 and np.mean(np.abs(steps - usual) <= 0.2 * abs(usual)) > 0.8)
    if is_even is None or low == high == 0:
        return None
    sizes, (rows_apart, span) = sorted((abs(float(low)), abs(float(high)))), np.diff(ends)[:, 0]
    mean = abs(float(span / rows_apart))
    return Steps(1 if high > 0 else -1, is_even, sizes == [1, 1], mean, abs(usual), sizes[1], sizes[0])


def rate_of(steps: Steps, seconds: float) -> tuple[float | None, list[str]]:
    """The sample rate, for times in units of `seconds`, and a note if they are uneven."""
    if not 1e-18 < steps.mean * seconds < 1e18:
        return None, []
    rate = float(f"{1 / (steps.mean * seconds):.7g}")
    # Times with few digits step by one digit more or less, or stand still.
    is_rounded = not steps.is_even and (steps.shortest == 0 or steps.longest <= 2.01 * steps.shortest)
    if steps.longest < 1.5 * steps.mean or is_rounded:
        return rate, []
    if steps.is_even and steps.usual * seconds > 1e-18:  # Samples were lost, and the others keep their pace.
        rate = float(f"{1 / (steps.usual * seconds):.7g}")
    return rate, [
        f"Its times are uneven, with steps of {steps.shortest:.3g} to {steps.longest:.3g}. "
        "The samples are used as if they were evenly spaced."
    ]
