"""The theory that applies to the points of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from channels.awgn import SNR_NAMES
from linksim.experiment.description import plain_value
from linksim.experiment.pipeline import Pipeline
from linksim.experiment.point import Point
from linksim.experiment.rows import main_axis
from linksim.experiment.settings import point_key
from linksim.experiment.theory import error_rates
from linksim.modem.dpsk import DPSK

_CURVE_POINTS = 41


def theory_columns(trial: Any) -> dict[str, float]:
    """The theory that applies to one point."""
    level = _symbol_level(trial)
    if level is None:
        return {}
    ber, ser = map(float, error_rates(trial.modulator, level))
    return {"ber_theory": ber, "ser_theory": ser} if trial.is_flat else {"ber_matched_filter_bound": ber}


def theory_curves(points: Sequence[Point], axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """A theory curve along the main axis for each combination of the other axes that has one."""
    along = main_axis(axes)
    groups: dict[str, list[Any]] = {}
    for point in points if along else ():
        if _symbol_level(point.trial) is not None:
            others = {axis: value for axis, value in point.values.items() if axis != along}
            groups.setdefault(point_key(others) + repr(list(theory_columns(point.trial))), []).append(point)
    curves = []
    for members in groups.values():
        x = [plain_value(point.values[along]) for point in members]
        levels = np.array([_symbol_level(point.trial) for point in members])
        trial = members[0].trial
        # With a second, fixed noise source the level no longer follows the axis decibel for decibel.
        if str(along).rpartition(".")[2] in SNR_NAMES and len(x) > 1 and np.ptp(levels - x) < 1e-6:
            dense = np.linspace(min(x), max(x), _CURVE_POINTS)
            x, rates = dense.tolist(), error_rates(trial.modulator, dense + levels[0] - x[0])
        else:
            rates = np.transpose(
                [error_rates(p.trial.modulator, level) for p, level in zip(members, levels, strict=True)]
            )
        at = {axis: plain_value(value) for axis, value in members[0].values.items() if axis != along}
        label = "theory" if trial.is_flat else "matched-filter bound"
        curves.append({"label": label, "at": at, "x": x, "ber": rates[0].tolist(), "ser": rates[1].tolist()})
    return curves


def _symbol_level(trial: Any) -> float | None:
    """Eb/N0 in dB without any charge for training, if theory applies."""
    if not (isinstance(trial, Pipeline) and trial.is_textbook):
        return None
    if isinstance(trial.modulator, DPSK) and not trial.is_flat:  # An equalizer can beat differential detection.
        return None
    return trial.facts(trial.receivers[0])["esn0_db"] - 10 * float(np.log10(trial.symbol_bits))
