"""The theory that applies to the points of a sweep."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim.coding.union_bound import union_bound
from linksim.core.signals import LLRS
from linksim.core.traits import SOFT
from linksim.link.bundle import pipelines_of
from linksim.link.description import plain_value
from linksim.link.layout import point_key
from linksim.link.pipeline import Pipeline
from linksim.link.trial import Trial
from linksim.modem.modulator import is_antipodal, is_differential
from linksim.modem.offset import offset_waveform
from linksim.modem.on_off import is_noncoherent
from linksim.roles.channel import SNR_NAMES
from linksim.theory import fading as fading_theory
from linksim.theory.closed_forms import error_rates
from linksim.theory.diversity import combined_energy, has_antennas

_CURVE_POINTS = 41
_EXACT, _IDEAL, _BOUND = "theory", "theory without impairments", "matched-filter bound"
_UNION = "union bound"
_COLUMNS = {_IDEAL: "ber_without_impairments", _BOUND: "ber_matched_filter_bound", _UNION: "ber_union_bound"}


class _Theory(NamedTuple):
    kind: str
    modulator: Any
    ebn0_db: float  # With no training energy counted in Eb.
    fading: Any  # The density of the power gain, with its step; or None.
    is_soft: bool = True  # For a union bound. Its modulator is the code, and its level that of a coded bit.
    scheme: str = ""  # With several antennas, how they are combined.

    def rates(self, ebn0_db: Any) -> np.ndarray:
        if self.kind == _UNION:
            return np.array([union_bound(self.modulator, ebn0_db, self.is_soft)] * 2)
        return error_rates(self.modulator, ebn0_db, self.fading)


def theory_columns(trial: Trial, receiver: str) -> dict[str, float]:
    """The theory that applies to one receiver at one point."""
    theory = next(
        (_theory_of(pipeline, receiver) for pipeline in pipelines_of(trial) if receiver in pipeline.backs), None
    )
    if theory is None:
        return {}
    ber, ser = map(float, theory.rates(theory.ebn0_db))
    if theory.kind == _EXACT:
        return {"ber_theory": ber, "ser_theory": ser}
    return {_COLUMNS[theory.kind]: ber}


def theory_curves(points: Sequence[Any], along: str | None) -> list[dict[str, Any]]:
    """A theory curve `along` one axis, for each transmitter and each combination of the other axes that has one.

    Each of `points` has its `values` and its `trial`.
    """
    groups: dict[tuple[str, int, Any], list[tuple[Any, _Theory]]] = {}
    for point in points if along else ():
        others = point_key({axis: value for axis, value in point.values.items() if axis != along})
        for index, pipeline in enumerate(pipelines_of(point.trial)):
            theories = filter(None, (_theory_of(pipeline, receiver) for receiver in pipeline.receivers))
            for key, theory in {(theory.kind, theory.is_soft, theory.scheme): theory for theory in theories}.items():
                groups.setdefault((others, index, key), []).append((point, theory))
    curves = []
    for members in groups.values():
        x = [plain_value(point.values[str(along)]) for point, _ in members]
        levels, (first, theory) = np.array([theory.ebn0_db for _, theory in members]), members[0]
        # With a second, fixed noise source the level no longer follows the axis decibel for decibel.
        if str(along).rpartition(".")[2] in SNR_NAMES and len(x) > 1 and np.ptp(levels - x) < 1e-6:
            dense = np.linspace(min(x), max(x), _CURVE_POINTS)
            x, rates = dense.tolist(), theory.rates(dense + levels[0] - x[0])
        else:
            rates = np.transpose([own.rates(own.ebn0_db) for _, own in members])
        at = {axis: plain_value(value) for axis, value in first.values.items() if axis != along}
        curves.append({"label": theory.kind, "at": at, "x": x, "ber": rates[0].tolist(), "ser": rates[1].tolist()})
    return curves


def optimal_decoder(pipeline: Pipeline, receiver: str) -> Any:
    return next(
        (stage.block for stage in pipeline.backs[receiver] if stage.traits.optimal and stage.traits.in_words), None
    )


def coded_link(pipeline: Pipeline, receiver: str) -> tuple[Any, float, bool] | None:
    """For one convolutional code on BPSK or QPSK in white noise alone: the code, Ec/N0 in dB, and softness."""
    wire, noise, modulator = pipeline.front[-1].wire, pipeline.plan.noise_wire, pipeline.plan.modulator
    codes = [code for code in wire.code if not code.traits.rearranges]
    decoder = None if has_antennas(pipeline.plan) else optimal_decoder(pipeline, receiver)
    is_plain = (
        wire.textbook and pipeline.plan.is_flat and wire.moving_taps is None and not wire.synchronization.impairments
    )
    if not (is_plain and noise and decoder and len(codes) == 1 and modulator and is_antipodal(modulator)):
        return None
    is_soft = SOFT in decoder.traits.needs and any(stage.wire.kind == LLRS for stage in pipeline.backs[receiver])
    bits = modulator.bits_per_symbol * (2 if offset_waveform(wire) and wire.occupancy < 1 else 1)
    level = pipeline.facts(receiver)["esn0_db"] - 10 * float(np.log10(bits))
    is_known = not is_differential(modulator) and union_bound(codes[0], np.array(level), is_soft) is not None
    return (codes[0], level, is_soft) if is_known else None


def _theory_of(pipeline: Pipeline, receiver: str) -> _Theory | None:
    if pipeline.front[-1].wire.code:
        found = coded_link(pipeline, receiver)
        return found and _Theory(_UNION, found[0], found[1], None, found[2])
    if not pipeline.plan.is_textbook:
        return None
    wire, modulator, fading = pipeline.front[-1].wire, pipeline.plan.textbook_modulator, None
    is_coherent = hasattr(modulator, "points") and not (is_differential(modulator) or is_noncoherent(modulator))
    if not (is_coherent or pipeline.plan.is_flat):  # An equalizer can beat differential detection.
        return None
    is_reached, gain, scheme = pipeline.plan.is_flat, 1.0, ""
    if has_antennas(pipeline.plan):
        if not is_coherent or (combined := combined_energy(pipeline.plan, receiver)) is None:
            return None
        fading, gain, is_reached, scheme = combined
    elif wire.moving_taps is not None:
        # Receivers that compare samples across time lose to a Doppler shift what no closed form here counts.
        fading = _gain_density(pipeline) if is_coherent or wire.moving_taps.is_static else None
        if fading is None:
            return None
    label = _BOUND if not is_reached else _IDEAL if wire.synchronization.impairments else _EXACT
    level = pipeline.facts(pipeline.receivers[0])["esn0_db"] - 10 * float(np.log10(pipeline.plan.symbol_bits / gain))
    return _Theory(label, modulator, level, fading, scheme=scheme)


def _gain_density(pipeline: Pipeline) -> Any:
    """Of the energy that one symbol brings, for one Rice path or any number of Rayleigh paths."""
    wire = pipeline.front[-1].wire
    assert wire.moving_taps is not None
    k_factors, shapes = wire.moving_taps.k_factors, wire.moving_taps.shapes
    # Gains that change within a pulse break the pulse's shape.
    if k_factors is None or (wire.moving_taps.is_stepped and not pipeline.plan.is_plain):
        return None
    if len(shapes) == 1:
        return fading_theory.rice(float(k_factors[0]))
    shares = np.linalg.svd(shapes, compute_uv=False) ** 2
    shares = shares[shares > 1e-5 * shares.sum()][:32]
    return None if k_factors.any() else fading_theory.diversity(tuple(np.round(shares / shares.sum(), 9)))
