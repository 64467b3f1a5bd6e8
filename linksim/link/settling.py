"""Acting on what was measured of a user's block, so that the rest of the receiver treats it like a shipped one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.core.basic import Delay, Gain
from linksim.core.block import Block
from linksim.core.parameters import is_shipped
from linksim.core.role import NO_TRAITS
from linksim.core.signals import LLRS, SAMPLES
from linksim.core.traits import EQUALIZED
from linksim.core.variances import Carried
from linksim.core.wire import Wire
from linksim.link.adapter import linear_facts, traits_of
from linksim.link.completion import Progress, can_measure_noise
from linksim.link.finding import Finding
from linksim.link.questions import reorders
from linksim.link.row import Row
from linksim.link.stage import Stage
from linksim.link.study import Study
from linksim.roles.equalizer import Equalizer

FIXED_FILTER = "taken for a fixed filter"
_LOOKAHEAD = 64
_KNOWLEDGE = {"taps", "moving_taps", "training", "matrix_taps", "antenna_training"}


def settle(progress: Progress, before: Wire, later: Sequence[Block]) -> None:
    """Revise the wire after the last block of the row, which does not describe its output. `later` follow it."""
    row, study, stage = progress.row, progress.study, progress.row.stages[-1]
    equalizes = EQUALIZED in stage.traits.completes
    found = study.finding(row, before) if _can_study(progress, study, before, equalizes) else None
    is_plain = stage.traits is NO_TRAITS and not stage.is_aligned and not (found and found.improves)
    # A rotation may be the very thing under study, so the link undoes none unless the user lists a block for it.
    may_rotate = any({"taps", "moving_taps", "matrix_taps"} & set(block.ports) for block in later)
    if is_plain and (filtered := linear_facts(stage.block, before, may_rotate)):
        _as_filter(progress, filtered, before)
        return
    if found is None:
        if stage.traits.blind and row.wire.kind == SAMPLES:
            row.revise(_unresolved(row.wire, before, 0, equalizes))
        return
    is_blind, block = _is_blind(stage, found), stage.block
    if found.shift and (block.delay or (not is_shipped(block) and type(block).delay is not Block.delay)):
        _note(
            row,
            stage,
            f"{block.label} declares a delay of {block.delay}, but its output is {found.shift:+d} symbols off that. "
            "Remove the declaration to have it measured",
        )
        return
    _shift(row, stage, found, before)
    if row.wire.response.variances:
        row.revise(row.wire.but(variances=_carried(before, row.wire.signal_delay, found.gain**2)))
    if stage.measured or isinstance(block, Equalizer):  # It need not be causal, and the last symbols would suffer.
        stage.lookahead = (before.channel_span or (0, 1))[1] + _LOOKAHEAD * int(before.samples_per_symbol)
    if (found.spread or found.turn_deg) and not is_blind and equalizes:
        what = (
            "has another delay in each frame" if found.spread else f"is rotated by about {found.turn_deg:.0f} degrees"
        )
        _note(row, stage, f"the output of {stage.block.label} {what}. {_remedy(stage, found, before)}")
    if row.wire.kind != SAMPLES:
        return
    if equalizes or is_blind or (found.improves and progress.wants_soft):
        _scale(progress, stage, found)
    if is_blind:
        row.revise(_unresolved(row.wire, before, found.spread, stage.traits is NO_TRAITS or equalizes))
        stage.measured += ("taken for blind",)


def _remedy(stage: Stage, found: Finding, before: Wire) -> str:
    """For an output whose phase or delay is not what a demapper needs."""
    if stage.wire.kind == LLRS and found.turn_deg > 170:
        return "An LLR is log P(0) / P(1), so it is positive for a 0"
    if hasattr(stage.block, "fit") and before.moving_taps is not None:
        return "One fit cannot follow a channel that changes from frame to frame; learn from the port training"
    if _KNOWLEDGE & set(stage.block.ports):
        return "Check its conjugates, and how it lines the signal up with the taps or training that it is given"
    return "If it is blind, make it an ls.Equalizer with blind = True"


def _as_filter(progress: Progress, filtered: Wire, before: Wire) -> None:
    """Treat the last block as the `fir`, `gain` or `delay` that it equals."""
    row, stage = progress.row, progress.row.stages[-1]
    row.revise(
        filtered.but(
            variances=_carried(
                before, filtered.signal_delay, (filtered.noise_variance or 1) / (before.noise_variance or 1)
            )
        )
    )
    stage.measured, stage.is_undeclared = (FIXED_FILTER,), False
    progress.knows_noise = not any(other.traits.adaptive or other.is_undeclared for other in row.stages)


def _carried(before: Wire, signal_delay: int, scale: float) -> tuple[Any, ...]:
    """The error variances that came in, for a block whose output has this delay and this gain in power."""
    chain, delay = before.response.variances, signal_delay - before.signal_delay
    return (*chain, Carried(delay, scale)) if chain and delay >= 0 else ()


def _can_study(progress: Progress, study: Study, before: Wire, equalizes: bool) -> bool:
    """Whether the block's output stands symbol for symbol against what was sent."""
    row = progress.row
    size = 1 if row.wire.kind == SAMPLES else getattr(before.constellation, "bits_per_symbol", 0)
    is_comparable = before.constellation is not None and row.wire.samples_per_symbol == size
    is_whole = not any(reorders(stage) or stage.is_aligned for stage in row.stages)
    plays = any(stage.traits.real_time for stage in study.front)
    return is_comparable and is_whole and (equalizes or (row.wire.kind == SAMPLES and not plays))


def _is_blind(stage: Stage, found: Finding) -> bool:
    """A plain block counts if it has no channel knowledge, equalizes, and leaves delay or phase open."""
    is_plain = traits_of(stage.block) is NO_TRAITS and not _KNOWLEDGE & set(stage.block.ports)
    return stage.traits.blind or (is_plain and found.improves and bool(found.spread or found.turn_deg))


def _shift(row: Row, stage: Stage, found: Finding, before: Wire) -> None:
    if not found.shift:
        return
    block, size = stage.block, 1 if row.wire.kind == SAMPLES else before.constellation.bits_per_symbol
    delay = block.delay + found.shift * size
    stage.measured += (f"measured delay {delay}",)
    row.revise(row.wire.but(signal_delay=row.wire.signal_delay + found.shift * size))
    if row.wire.signal_delay < 0:
        row.add(
            Delay(-row.wire.signal_delay),
            stage.section,
            rule="delay",
            reason=f"the output of {block.label} comes early",
        )


def _scale(progress: Progress, stage: Stage, found: Finding) -> None:
    """Bring the estimates to unit gain, and put their error variance on the wire."""
    row, label, gain = progress.row, stage.block.label, found.gain
    on_circle = np.allclose(np.abs(row.wire.constellation.points), 1)
    # As after a built-in equalizer, the training shows each frame's own gain and error best.
    uses_training = can_measure_noise(row) and (found.is_uneven or stage.traits.adaptive) and not found.has_variances
    is_near = stage.traits.adaptive and abs(gain - 1) < 0.25  # A shipped adaptive filter keeps its small bias too.
    matters = not uses_training if progress.wants_soft else not (on_circle or is_near)
    if gain != 1 and matters and not found.has_variances:
        row.add(Gain(1 / gain), stage.section, rule="scale", reason=f"{label} gives the symbols a gain of {gain:.3f}")
        stage.measured += (f"measured gain {gain:.3f}",)
    late = row.wire.signal_delay
    facts = row.wire.but(taps=np.append(np.zeros(late), 1.0), channel_span=(late, late + 1), power=1.0, doppler=None)
    row.revise(facts.but(assumed=False))
    if found.has_variances and row.stages[-1] is stage:
        row.revise(row.wire.but(variances=(stage.block,)))
    elif progress.sent is not None and not uses_training and not row.wire.response.variances:
        row.revise(row.wire.but(noise_variance=found.variance / gain**2))
        progress.knows_noise = True
        if progress.wants_soft:
            stage.measured += (f"measured error variance {found.variance / gain**2:.3g}",)
        if progress.wants_soft and found.is_uneven:
            _note(
                row,
                stage,
                f"the errors of {label} differ from frame to frame, but the LLRs use their mean. "
                "It may return (estimates, variances)",
            )


def _unresolved(wire: Wire, before: Wire, spread: int, is_free: bool) -> Wire:
    first, end = before.channel_span or (0, 1)
    reach = 2 * spread + (end - first) // max(int(before.samples_per_symbol), 1) + 8
    return wire.but(ambiguity=wire.synchronization.ambiguity + reach, free_phase=is_free)


def _note(row: Row, stage: Stage, text: str) -> None:
    row.notes.append(f"Receiver '{stage.section.partition('.')[2]}': {text}.")
