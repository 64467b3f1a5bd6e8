"""Measuring each receiver's generalized mutual information, on the frames whose errors are counted."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import DivergenceError, LinksimError, NotFiniteError
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.streaming import wire_up
from linksim.link.adapter import traits_of
from linksim.link.bundle import pipelines_of
from linksim.link.corrections import Correction
from linksim.link.pipeline import Pipeline
from linksim.link.plan import Plan, make_plan
from linksim.link.questions import demaps
from linksim.link.stage import Stage
from linksim.link.trial import GMI_ROW, GMI_UNIT, Outcome, Trial, with_rows
from linksim.link.witness import Witness
from linksim.modem.demapper import Demapper
from linksim.modem.framing import Deframe
from linksim.modem.information import best_scale, information, margins_of

_SCALING_BITS = 1 << 17
_SCALING_FRAME = 1 << 31  # The frames from here on set the scale of the LLRs. No sweep counts that far.


class _Soft(NamedTuple):
    """A receiver as far as its LLRs, or its hard decisions if it has no more."""

    stages: list[Stage]
    is_hard: bool


class GmiMeter:
    """Runs a twin of a link, whose hard demappers give LLRs, and compares those with the modulator's bits.

    The twin is completed as it would be for a soft decoder, so its LLRs use the gains and variances that one would get.
    """

    def __init__(self, plan: Plan) -> None:
        if plan.holds_card:
            raise LinksimError("gmi sends each frame twice, which a sound card cannot do alike; turn gmi off")
        self._twin = Pipeline(_with_soft_demappers(plan))
        self._last_bits = max(index for index, stage in enumerate(self._twin.front) if stage.wire.kind == BITS)
        wire = self._twin.front[self._last_bits].wire
        self._payload = slice(start := wire.signal_delay + wire.preamble, start + (wire.frame_length or 0))
        sender = self._twin.front[self._last_bits + 1 :][:1]
        self.symbol_bits = sender[0].traits.symbol_bits if sender else 0
        found = {name: _soft_part(back, len(wire.code)) for name, back in self._twin.backs.items()}
        self.receivers = {name: soft for name, soft in found.items() if soft and self.symbol_bits}
        frames = int(np.clip(_SCALING_BITS // (wire.frame_length or 1), 1, 1024))
        margins = self._margins(_SCALING_FRAME, frames, list(self.receivers))
        self._scales = {name: best_scale(own) for name, own in margins.items()}
        self.release()

    def __call__(self, first_frame: int, frames: int, receivers: list[str]) -> dict[str, np.ndarray]:
        """The GMI (frames,) of each of `receivers`, in `GMI_UNIT`."""
        return {
            name: np.rint(self.symbol_bits * information(margins, self._scales[name]) / GMI_UNIT).astype(np.int64)
            for name, margins in self._margins(first_frame, frames, receivers).items()
        }

    def release(self) -> None:
        self._twin.release()

    def _margins(self, first_frame: int, frames: int, receivers: list[str]) -> dict[str, np.ndarray]:
        for index, (_, signal, symbols) in enumerate(self._twin.send(first_frame, frames)):  # noqa: B007
            if index == self._last_bits:
                bits = signal[:, self._payload]
        margins = {name: np.zeros(bits.shape) for name in receivers}
        for name in receivers:
            output, (stages, is_hard) = signal, self.receivers[name]
            with suppress(DivergenceError, NotFiniteError):  # Such a receiver tells nothing.
                for stage in stages:
                    output = stage.step(first_frame, output, symbols)
                llrs = 1.0 - 2.0 * output if stages[-1].wire.kind == BITS else output.real
                count = min(llrs.shape[1], bits.shape[1])
                margins[name] = margins_of((np.sign(llrs) if is_hard else llrs)[:, :count], bits[:, :count])
        return margins


class GmiTrial(Trial):
    """A link whose counts have each frame's GMI as a further row."""

    def __init__(self, inner: Trial) -> None:
        self.inner, self.receivers, self.bits, self.batch = inner, inner.receivers, inner.bits, inner.batch
        self.repeatable = inner.repeatable
        self._meters = [GmiMeter(pipeline.plan) for pipeline in pipelines_of(inner)]
        self._symbol_bits = {name: meter.symbol_bits for meter in self._meters for name in meter.receivers}
        self.notes = inner.notes + [
            f"Receiver '{name}' has no GMI, because none of its blocks gives the bits that went into a modulator."
            for name in self.receivers
            if name not in self._symbol_bits
        ]

    def facts(self, receiver: str) -> dict[str, Any]:
        return self.inner.facts(receiver) | {"most_gmi": self._symbol_bits.get(receiver)}

    def witness(self, receiver: str) -> Witness | None:
        return self.inner.witness(receiver)

    def corrections(self, receiver: str) -> list[Correction]:
        return self.inner.corrections(receiver)

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        self.inner.run_batch(first_frame, outcomes)
        for meter in self._meters:
            started = time.perf_counter()
            names = [name for name in meter.receivers if name in outcomes and not outcomes[name].divergence]
            found = meter(first_frame, self.batch, names) if names else {}
            for name, values in found.items():
                counts = outcomes[name].counts
                counts[-1] = with_rows(counts[-1], GMI_ROW, values[None])
                outcomes[name].seconds += (time.perf_counter() - started) / len(found)

    def release(self) -> None:
        self.inner.release()
        for meter in self._meters:
            meter.release()


def _with_soft_demappers(plan: Plan) -> Plan:
    layout = plan.layout.at([], {})
    receivers = {}
    for name, back in plan.backs.items():
        detector, listed = _detector_of(back), layout.receivers[name]
        if detector is not None and demaps(back[detector].block) and back[detector].wire.kind == BITS:
            count = max((stage.address[1] + 1 for stage in back[:detector] if stage.address), default=0)
            later = [block for block in listed[count:] if not demaps(block)]
            listed = [*listed[:count], Demapper("exact"), *later]
        receivers[name] = listed
    return make_plan(replace(layout, receivers=receivers), plan.study.seed, study=plan.study)


def _detector_of(back: list[Stage]) -> int | None:
    """The position of the stage that turns samples into bits or LLRs."""
    return next((index for index, stage in enumerate(back) if stage.wire.kind in (BITS, LLRS)), None)


def _soft_part(back: list[Stage], codes: int) -> _Soft | None:
    """None if the detector decodes too, so that fewer than the transmitter's `codes` are left."""
    detector = _detector_of(back)
    if detector is None or len(back[detector].wire.code) != codes:
        return None
    stages = back[: detector + 1]
    is_hard = any(stage.traits.decides for stage in stages if stage.wire.kind == SAMPLES)
    for stage in back[detector + 1 :]:
        if not (stage.traits.rearranges and len(stage.wire.code) == codes):
            break
        stages.append(stage)
    if (wire := stages[-1].wire).signal_delay + wire.preamble:
        deframe = Deframe()
        stages.append(Stage(deframe, stages[-1].section, None, wire_up(deframe, wire), traits_of(deframe)))
    return _Soft(stages, is_hard)
