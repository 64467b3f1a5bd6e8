"""Running one receiver on the capture. A link completes it, so every equalizer is placed as it is in a sweep."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from linksim.capture.ranking.channel import ChannelModel
from linksim.capture.ranking.parts import Parts
from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code
from linksim.core.random import derive_seed
from linksim.core.role import NO_TRAITS
from linksim.core.signals import SAMPLES
from linksim.core.streaming import attach
from linksim.core.traits import FRAMING
from linksim.link.adapter import is_users, traits_of
from linksim.link.finding import Frames
from linksim.link.front import assemble_front
from linksim.link.layout import Address
from linksim.link.link import Link, layout_of
from linksim.link.receiver import assemble_receiver
from linksim.link.row import Row
from linksim.link.stage import Stage, walk
from linksim.link.study import Study, seeded
from linksim.roles.equalizer import Equalizer

_MOST_MEASURED = 4096
_TAIL = 512
_NEAR_UNIT_GAIN = 0.03


class Output(NamedTuple):
    """What a receiver made of the capture, from the first symbol to the last."""

    values: np.ndarray
    kind: str  # Samples, LLRs or bits.
    blocks: list[Block]  # The listed ones, in the state that they ended in.
    remark: str = ""
    may_decide: bool = False  # Its values may be decisions, and not estimates that are free of noise.


@dataclass
class _CaptureStudy(Study):
    """Fits and measures blocks on the training part, where a link would simulate frames."""

    parts: Parts = field(kw_only=True)
    signal: np.ndarray = field(kw_only=True)  # (1, time), late by the delay that the link expects.

    @property
    def payload(self) -> range:
        return range(preamble_of(self.parts), self.parts.training)

    def fitted(self, block: Block, address: Address, number: int, row: Row) -> Block:
        if not hasattr(block, "fit"):
            return block
        if not isinstance(block, Equalizer):
            raise LinksimError("it has fit, which is called only for an equalizer; derive it from linksim.Equalizer")
        with self.running(row.stages, "fit", 1, _TAIL + row.wire.signal_delay) as frames:
            received = frames.output[:, row.wire.signal_delay :]
        fitted: Any = copy.deepcopy(block)
        attach(fitted, row.wire)
        with blaming_user_code(f"{block.label}.fit"), seeded(derive_seed(self.seed, "model") % 2**32):
            fitted.fit(received[:, : int(self.parts.training * row.wire.samples_per_symbol)].copy(), frames.sent.copy())
        return fitted

    @contextmanager
    def running(
        self, stages: list[Stage], purpose: str, frames: int, tail: int, is_last_kept: bool = False
    ) -> Iterator[Frames]:
        sent = self.parts.symbols[None, : self.parts.training]
        end = (self.parts.training + tail) * self.parts.samples_per_symbol
        before = output = self.signal[:, :end]
        try:
            for stage in stages:
                before, output = output, stage.step(0, output, sent)
            yield Frames(before, output, sent)
        finally:
            for stage in stages[:-1] if is_last_kept else stages:
                stage.block.reset()


def preamble_of(parts: Parts) -> int:
    """The symbols on the port `training`. The rest of the training part shows a block's delay and gain."""
    return parts.training - min(max(parts.training // 16, 32), _MOST_MEASURED)


def run_receiver(name: str, block: Block, parts: Parts, model: ChannelModel, seed: int, notes: list[str]) -> Output:
    """Blocks that ask for the channel's taps or noise get those of `model`."""
    stride, size, preamble = parts.samples_per_symbol, parts.modulator.bits_per_symbol, preamble_of(parts)
    bits = (parts.training - preamble) * size
    transmitter, channel = model.transmitter(parts.modulator), model.channel(model.snr_db)
    layout = layout_of(Link(transmitter, channel, {name: block}, bits=bits, training=parts.symbols[:preamble]))
    front = assemble_front(layout, [], 0)
    signal = np.pad(parts.samples, (model.cursor, _TAIL * stride))[None]
    study = _CaptureStudy(front, bits, seed, parts=parts, signal=signal)
    stages = assemble_receiver(name, layout.receivers[name], front, bits, notes, study)
    stages = stages[: next(index for index, stage in enumerate(stages) if FRAMING in stage.traits.completes)]
    for index, stage in enumerate(stages):
        stage.seed = derive_seed(seed, "receivers", index)
    wire = stages[-1].wire if stages else front[-1].wire
    values = np.pad(signal, ((0, 0), (0, int(wire.signal_delay / wire.samples_per_symbol) * stride)))
    for stage, output, _ in walk(stages, 0, values, parts.symbols[None]):
        if is_users(stage.block):
            stage.check_declaration(values.shape[1], output)
        values = output
    count = int(len(parts.symbols) * wire.samples_per_symbol)
    kept = values[0, wire.signal_delay :][:count]
    listed = [stage.block for stage in stages if stage.address]
    may_decide = any(stage.traits.decides or is_users(stage.block) for stage in stages)
    return Output(_checked(kept, count), wire.kind, listed, _remark(stages), may_decide)


def gain_left(output: Output, parts: Parts) -> complex | None:
    """The gain on the training part, if it is clearly not 1 after a block with no role.

    A link leaves such a block's gain alone. But a capture's scale is arbitrary, so the block cannot know it.
    """
    if output.kind != SAMPLES or not any(is_users(block) and traits_of(block) is NO_TRAITS for block in output.blocks):
        return None
    measured = slice(preamble_of(parts), parts.training)
    values, sent = output.values[measured], parts.symbols[measured]
    gain = np.vdot(sent, values) / np.vdot(sent, sent)
    doubt = np.std(values - gain * sent) / np.sqrt(len(sent))
    return gain.item() if min(abs(gain - 1) - _NEAR_UNIT_GAIN, abs(gain)) > 3 * doubt else None


def run_on_waveform(block: Block, parts: Parts, seed: int) -> Output:
    """No link carries a waveform, so the block runs alone. The training part gives its delay and gain."""
    own: Any = block.copy()
    sent = parts.symbols[: parts.training]
    if hasattr(own, "fit"):
        with seeded(derive_seed(seed, "model") % 2**32):
            own.fit(parts.samples[None, : parts.training].copy(), sent[None].copy())
    values = own.run(np.pad(parts.samples, (0, _TAIL)), **({"training": sent} if "training" in own.ports else {}))
    values = np.pad(_checked(values, len(parts.symbols) + _TAIL), (_TAIL, 0))
    spectrum = np.fft.fft(values[: len(sent) + 2 * _TAIL]) * np.fft.fft(sent, len(sent) + 2 * _TAIL).conj()
    values = values[int(np.argmax(np.abs(np.fft.ifft(spectrum)[: 2 * _TAIL]))) :][: len(parts.symbols)]
    learnt = values[: len(sent)]
    return Output(values * np.vdot(learnt, sent) / (np.vdot(learnt, learnt).real or 1), SAMPLES, [own])


def _checked(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) < count:
        raise LinksimError(f"it gave only {len(values)} of {count} values; check its rate")
    if not (np.abs(values) < 1e30).all():
        raise LinksimError("its output has diverged; check its step, or what it divides by")
    return values


def _remark(stages: list[Stage]) -> str:
    """What sets its figures apart from the others'."""
    aided = [stage for stage in stages if len(stage.block.inputs) > 1]
    if not aided:
        return ""
    return "sees the sent symbols" if any(stage.address for stage in aided) else "delay and phase resolved for it"
