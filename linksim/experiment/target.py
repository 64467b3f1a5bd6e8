"""The search for the noise level at which each curve reaches a target BER."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from linksim.experiment.rows import UNFINISHED, Row
from linksim.link.layout import point_key
from linksim.roles.channel import SNR_NAMES

DEFAULT_LIMITS_DB = [-2, 40]
_STRIDE_DB, _FINEST_DB = 4.0, 0.5
_ROUNDING_DB = 0.01  # About the error of a straight line over the finest step.


def level_axis(axes: Sequence[str] | Mapping[str, Any]) -> str | None:
    return next((axis for axis in axes if axis.rpartition(".")[2] in SNR_NAMES), None)


def curves_of(rows: Sequence[Row], axes: Sequence[str]) -> list[list[Row]]:
    """The rows of each receiver at each setting of the other axes, by rising level."""
    level, curves = str(level_axis(axes)), dict[tuple[str, str], list[Row]]()
    for row in rows:
        curves.setdefault((row["receiver"], point_key({axis: row[axis] for axis in axes if axis != level})), []).append(
            row
        )
    return [sorted(curve, key=lambda row: row[level]) for curve in curves.values()]


def _rates(curve: list[Row], column: str) -> np.ndarray:
    """A receiver that diverged counts as guessing."""
    return np.array([0.5 if row[column] is None else row[column] for row in curve])


def next_level(curve: list[Row], level: str, target: float, highest: float) -> float | None:
    """Up in strides, then by halves, and then outwards until both ends of the interval are interpolated."""
    levels, is_met = np.array([row[level] for row in curve], float), _rates(curve, "ber") <= target
    if not is_met.any():
        return min(levels[-1] + _STRIDE_DB, highest) if levels[-1] < highest else None
    if not (first := int(np.argmax(is_met))):
        return None
    gap = levels[first] - levels[first - 1]
    if gap > (_FINEST_DB if curve[first]["ber"] else _FINEST_DB / 4):
        return float(levels[first] - gap / 2)
    for column in ("ber_low", "ber_high"):
        is_met = _rates(curve, column) <= target
        if not is_met.any():
            return min(levels[-1] + 2 * _FINEST_DB, highest) if levels[-1] < highest else None
        if (first := int(np.argmax(is_met))) and (gap := levels[first] - levels[first - 1]) > 2 * _FINEST_DB:
            return float(levels[first] - gap / 2)
    return None


def _crossing(curve: list[Row], level: str, column: str, target: float) -> float | None:
    """Where a straight line in log BER meets the target; None if that lies outside the levels."""
    rates = _rates(curve, column)
    if not (first := int(np.argmax(rates <= target))):
        return None
    floor = min(0.1 / (curve[first]["bits"] or 1e300), target / 2)
    logs = np.log([max(rates[first], floor), rates[first - 1]])
    return float(np.interp(np.log(target), logs, [curve[first][level], curve[first - 1][level]]))


def required_rows(rows: Sequence[Row], axes: Sequence[str], target: float) -> list[Row]:
    level, table = str(level_axis(axes)), []
    for curve in curves_of([row for row in rows if row["stopped_by"] != UNFINISHED], axes):
        value, low, high = (_crossing(curve, level, column, target) for column in ("ber", "ber_low", "ber_high"))
        nearest = min(curve, key=lambda row: abs(row[level] - (value or 0)))
        is_met = _rates(curve, "ber")[0] <= target
        note = f"reached already at {curve[0][level]:g} dB" if is_met else f"not reached by {curve[-1][level]:g} dB"
        ends = [
            None if end is None or value is None else round(end + side * _ROUNDING_DB, 3)
            for end, side in ((low, -1), (high, 1))
        ]
        table.append(
            {"receiver": curve[0]["receiver"], **{axis: curve[0][axis] for axis in axes if axis != level}}
            | {level: value and round(value, 3), f"{level}_low": ends[0], f"{level}_high": ends[1]}
            | {"target_ber": target, "method": nearest["method"], "note": note if value is None else ""}
        )
    return table
