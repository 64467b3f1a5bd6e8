"""The diagnosis after a sweep: for each failing receiver, the symptom, its cause, and a remedy that was tried."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from linksim.analysis.diagnosis.evidence import lag_or_rotation, where_errors_lie
from linksim.analysis.diagnosis.probe import Errors, Probe
from linksim.analysis.diagnosis.remedies import Remedy, culprits, remedies
from linksim.analysis.diagnosis.variants import alone, known_twin, quieter
from linksim.core.diagram import setting_texts
from linksim.link.layout import Layout, point_key
from linksim.link.plan import Plan
from linksim.link.trial import COUNTING
from linksim.roles.channel import LEVEL_NAMES

Row = Mapping[str, Any]
_SECONDS, _SHARE = 0.6, 0.03  # A diagnosis may take this many seconds, or this share of the sweep's time.
_MOST_CURVES = 3
_NO_REMEDY = "No remedy that was tried halved the errors"
_FEWEST_ERRORS = 20
_STEP_DB, _QUIET_DB = 12, 25
_MARGIN_DB = 1.5  # How far a receiver may lie behind the same structure with perfect channel knowledge.


def diagnose(rows: Sequence[Row], axes: Sequence[str], plan_of: Callable[[Row], Plan | None]) -> list[str]:
    """At most one sentence or two for each receiver. `plan_of` gives the plan behind a row."""
    counted = [row for row in rows if row["method"] == COUNTING and row["ber"] is not None]
    suspects = {
        name: _suspects([row for row in counted if row["receiver"] == name], axes)
        for name in dict.fromkeys(row["receiver"] for row in counted)
    }
    seconds = max(_SECONDS, _SHARE * sum(row["computing_s"] for row in rows)) / max(
        sum(map(bool, suspects.values())), 1
    )
    notes = []
    for name, curves in suspects.items():
        for curve, row in curves:
            if finding := _examine(curve, row, plan_of(row), seconds / len(curves)):
                place = ", ".join(setting_texts({axis: row[axis] for axis in axes}))
                symptom, explanation = finding
                at = f" at {place}" if place else ""
                notes.append(f"Receiver '{name}' {symptom}{at} (BER {row['ber']:.2g}){explanation}.")
                break
    return notes


def _suspects(rows: list[Row], axes: Sequence[str]) -> list[tuple[list[Row], Row]]:
    """The worst curves, by rising SNR, each with its quietest point that has errors enough to study."""
    others = [axis for axis in axes if axis.rpartition(".")[2] not in LEVEL_NAMES]
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=_level):
        curves.setdefault(point_key({axis: row[axis] for axis in others}), []).append(row)
    found = [(curve, [row for row in curve if row["bit_errors"] >= _FEWEST_ERRORS]) for curve in curves.values()]
    found = sorted((pair for pair in found if pair[1]), key=lambda pair: -pair[0][-1]["ber"])
    return [(curve, usable[-1]) for curve, usable in found[:_MOST_CURVES]]


def _examine(curve: list[Row], row: Row, plan: Plan | None, seconds: float) -> tuple[str, str] | None:
    """The symptom and what explains it, or None for a healthy receiver."""
    worsens = any(own["ber_high"] < row["ber_low"] / 1.5 for own in curve[: curve.index(row)])
    theory = next((row[key] for key in ("ber_theory", "ber_without_impairments") if row[key] is not None), None)
    if not worsens and theory is not None and row["ber_low"] < 1.5 * theory:
        return None
    if plan is None or plan.holds_card:
        return ("gets worse with less noise", "") if worsens else None
    layout, probe = alone(plan.layout, row["receiver"]), Probe(plan, row, seconds)
    if not (own := probe.errors(layout)) or not own.total:
        return None
    falls = row is not curve[-1] and curve[-1]["ber_high"] < row["ber"] / 3
    # In strong noise every curve is flat, so there the errors must outlast a larger step too.
    steps = (_STEP_DB,) if _level(row) >= _QUIET_DB else (_QUIET_DB, _STEP_DB)
    floors = _has_plateau(curve) or (
        not falls and all(_persists(own, probe.errors(quieter(layout, decibels))) for decibels in steps)
    )
    twin = probe.errors(known_twin(layout, plan))
    if row["ber"] > 0.25 and _level(row) >= _STEP_DB and not (worsens or floors or falls):
        symptom = "gets over a quarter of its bits wrong"
    elif worsens or floors:
        symptom = (
            "gets worse with less noise"
            if worsens
            else "gets about half of its bits wrong"
            if row["ber"] > 0.4
            else "has an error floor"
        )
    elif _level(row) >= _QUIET_DB and row["bit_errors_squared"] / row["bit_errors"] > 0.3 * row["bits"] / row["frames"]:
        symptom = "loses a whole frame now and then"
    elif twin and own.total > 3 * twin.total and _is_behind(probe.errors(quieter(layout, _MARGIN_DB)), twin):
        symptom = "lies far behind the same structure with a known channel"
    else:
        return None
    # A remedy cannot take away the errors that the noise alone makes.
    enough = max(own.total / 10, 2 * twin.total if twin and twin.total < own.total / 3 else 0)
    explanation = _explanation(probe, layout, own, enough)
    if floors and _NO_REMEDY in explanation and not probe.is_spent:  # The noise's own errors may hide what helps.
        quiet = quieter(layout, _STEP_DB)
        if (rest := probe.errors(quiet)) and rest.total:
            second = _explanation(probe, quiet, rest, rest.total / 10, f" and {_STEP_DB} dB less noise")
            explanation = explanation if _NO_REMEDY in second else second
    return symptom, f": {explanation}"


def _level(row: Row) -> float:
    return row["ebn0_db"] if isinstance(row["ebn0_db"], int | float) else 0


def _has_plateau(curve: list[Row]) -> bool:
    """Whether the sweep's own points show a floor, even one that ends at a still higher SNR."""
    return any(
        _level(quiet) >= max(_QUIET_DB, _level(noisy) + _STEP_DB)
        and quiet["frame_errors"] >= 3
        and quiet["ber"] > noisy["ber"] / 4 > 0
        for noisy, quiet in itertools.combinations(curve, 2)
    )


def _persists(own: Errors, quiet: Errors | None) -> bool:
    """One deep fade may outlast any SNR, so several frames must."""
    return bool(
        quiet
        and quiet.total > own.total / 4
        and np.count_nonzero(quiet.by_frame) >= min(2, int(np.count_nonzero(own.by_frame)))
    )


def _is_behind(helped: Errors | None, twin: Errors) -> bool:
    return bool(
        helped
        and helped.total > 1.5 * twin.total + 12
        and np.count_nonzero(helped.by_frame > twin.by_frame) >= min(3, len(twin.by_frame))
    )


def _explanation(probe: Probe, layout: Layout, own: Errors, enough: float, condition: str = "") -> str:
    pipeline = probe.pipeline(layout)
    shown = (
        lag_or_rotation(pipeline, probe.frames[int(np.argmax(own.by_frame))])
        if own.by_frame.max() > pipeline.bits / 10
        else ""
    )
    if " lag " in shown:
        return shown
    best = _best(probe, remedies(layout, pipeline.plan), own, enough, layout)
    if best and best[1].total > enough:  # It may take two changes.
        first = best[0]
        if second := _best(probe, remedies(first.layout, probe.pipeline(first.layout).plan), best[1], enough, layout):
            cause = " and ".join(dict.fromkeys((first.cause, second[0].cause)))
            is_same_setting = len({re.sub(r"= \S+", "", own.change) for own in (first, second[0])}) == 1
            change = second[0].change if is_same_setting else f"{first.change}, and {second[0].change}"
            best = Remedy(cause, change, second[0].layout), second[1]
    hurry = ""
    if not best or best[1].total > own.total / 2:
        hurry = ". There was no time to try every remedy" if probe.is_spent else ""
        best = _best(probe, culprits(layout, pipeline.plan), own, enough, layout, least=4)
    if not best or best[1].total > own.total / 2:
        cause = (
            shown
            or where_errors_lie(pipeline, probe.frames)
            or "its errors come from the link's own distortion, and not from the noise"
        )
        return f"{cause}. {_NO_REMEDY}{hurry}"
    cause = best[0].cause if not shown or "rotated" in best[0].cause else f"{shown}; {best[0].cause}"
    frames = f"{len(probe.frames)} frame{'s' * (len(probe.frames) > 1)}{' that had failed' * probe.replays}"
    outcome = f"a BER of {best[1].rate:.2g}" if best[1].total else "no errors"
    against = f", against {own.rate:.2g}" if probe.replays else ""
    return f"{cause}. With {best[0].change}{condition}, {frames} gave {outcome}{against}{hurry}"


def _best(
    probe: Probe, candidates: Iterable[Remedy], own: Errors, enough: float, original: Layout, least: int = 2
) -> tuple[Remedy, Errors] | None:
    """The first remedy that is enough, or else the one that helps most. The `least` first are tried at any cost."""
    best = None
    for number, remedy in enumerate(candidates):
        if probe.is_spent and number >= least:
            break
        # Frames that were picked for failing would look better under any change that gives them other noise.
        is_same_frame = remedy.layout.frame is original.frame and remedy.layout.transmitter == original.transmitter
        if (probe.replays and not is_same_frame) or not (errors := probe.errors(remedy.layout)):
            continue
        if errors.rate < 0.7 * (best[1] if best else own).rate:
            best = remedy, errors
        if best and best[1].total <= enough:
            break
    return best
