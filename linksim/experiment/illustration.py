"""What results store besides counts, so that they can be drawn without running anything: theory and samples."""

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

_SAMPLES_SHOWN = 800
_CURVE_POINTS = 41


def theory_columns(trial: Any) -> dict[str, float]:
    """The theory that applies to one point."""
    level = _symbol_level(trial)
    if level is None:
        return {}
    ber, ser = map(float, error_rates(trial.modulator, level))
    return {"ber_theory": ber, "ser_theory": ser} if trial.is_flat else {"ber_matched_filter_bound": ber}


def theory_curves(points: Sequence[Point], axes: Sequence[str]) -> list[dict[str, Any]]:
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


def constellations(points: Sequence[Point], facts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Payload samples of the first frame at the point of least noise: as received, and before each demapper."""
    levels = [next(iter(fact.values())).get("ebn0_db", np.inf) for fact in facts]
    point = points[int(np.argmax(levels))]
    trial = point.trial
    if not isinstance(trial, Pipeline) or trial.modulator is None:
        return {}
    wires, last = trial.probe(0), trial.front[-1]
    count = min(_SAMPLES_SHOWN, -(-trial.bits // trial.modulator.bits_per_symbol))
    received = wires[last.name][last.wire.signal_delay + last.wire.preamble :]
    named = {name: wires.get(trial.demapper_input(name) or "") for name in trial.receivers}
    return {
        "at": plain_value(point.values),
        "ideal": _pairs(trial.modulator.points),
        "received": _pairs(received[:count]),
        "receivers": {name: _pairs(samples[:count]) for name, samples in named.items() if samples is not None},
    }


def _pairs(samples: np.ndarray) -> dict[str, list[float]]:
    parts = {"real": samples.real, "imaginary": samples.imag} if np.iscomplexobj(samples) else {"real": samples}
    return {name: [float(f"{value:.4g}") for value in part.tolist()] for name, part in parts.items()}


def _symbol_level(trial: Any) -> float | None:
    """Eb/N0 in dB without any charge for training, if theory applies."""
    if not (isinstance(trial, Pipeline) and trial.is_textbook):
        return None
    if isinstance(trial.modulator, DPSK) and not trial.is_flat:  # An equalizer can beat differential detection.
        return None
    return trial.facts(trial.receivers[0])["esn0_db"] - 10 * float(np.log10(trial.symbol_bits))
