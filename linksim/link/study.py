"""Running a user's receiver blocks on frames that are not counted: to fit them, and to measure what they do."""

import copy
import math
import random
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from linksim.core.antennas import antennas_of, folded, with_antenna_axis
from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code, brief, located
from linksim.core.random import derive_seed
from linksim.core.streaming import attach, wire_at
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.link.finding import Finding, Frames, find
from linksim.link.layout import Address
from linksim.link.questions import mixes_on
from linksim.link.row import Row
from linksim.link.stage import Stage, place_of, sent_on, walk
from linksim.link.tail import has_symbolic_tail, sent_symbols, with_tail
from linksim.roles.equalizer import Equalizer

_MEASURED_SYMBOLS = 1 << 16
_FITTED_SYMBOLS = 1 << 15
_SHORTEST_FITTED = 1024
_MOST_FITTED = 1 << 24
_CALIBRATING_SYMBOLS = 1 << 14
_TAIL = 512  # Symbols after the payload, and so the longest delay that can be found.
Place = tuple[str, int]  # A receiver's section, and the number of a block there.


@dataclass
class Study:
    """One point's fitted blocks and findings, by place. A recording, or another training sequence, reuses them."""

    front: list[Stage]
    bits: int
    seed: int
    blocks: dict[Place, Block] = field(default_factory=dict)
    findings: dict[Place, Any] = field(default_factory=dict)

    @property
    def payload(self) -> range:
        return sent_symbols(self.front, self.bits)

    def payload_on(self, wire: Wire) -> range:
        """The numbers of the payload's symbols, which count all antennas' once `wire` has them in one stream."""
        spreaders = (s for s in self.front if s.traits.sends_symbols and s.wire.antennas > wire_at(s.block).antennas)
        factor = max((stage.wire.antennas for stage in spreaders), default=1) if wire.transmit_antennas == 1 else 1
        return range(factor * self.payload.start, factor * self.payload.stop)

    def fitted(self, block: Block, address: Address, number: int, row: Row) -> Block:
        """`block`, or if it has `fit`, a copy that has learnt from what arrives at the end of `row`."""
        if not (isinstance(block, Equalizer) and hasattr(block, "fit")):
            return block
        if (place := (address[0], number)) not in self.blocks:
            with located(place_of(address[0], address, block)), blaming_user_code(f"{block.label}.fit"):
                self.blocks[place] = self._fit(block, row)
        return copy.copy(self.blocks[place])

    def _fit(self, block: Any, row: Row) -> Block:
        wire, payload, count = row.wire, self.payload_on(row.wire), getattr(block, "fit_symbols", _FITTED_SYMBOLS)
        if wire.constellation is None or wire.samples_per_symbol % 1:
            raise LinksimError("fit needs the symbols of a modulator such as psk, and whole samples for each")
        if not (isinstance(count, int | float) and 1 <= count <= _MOST_FITTED):
            raise LinksimError(f"fit_symbols must be a number from 1 to {_MOST_FITTED}, not {brief(count)}")
        stride = int(wire.samples_per_symbol)
        # A window lacks samples at the ends of a frame, so short frames run on with further random symbols.
        more = max(min(_SHORTEST_FITTED, int(count)) - len(payload), 0)
        if has_symbolic_tail(self.front):
            payload = range(payload.start, payload.stop + more)
        tail = _TAIL + wire.signal_delay + len(payload) - len(self.payload_on(wire))
        _, signal, sent = self._run(row.stages, "fit", math.ceil(count / len(payload)), tail)
        sent = sent_on(wire, sent)
        signal, sent = map(with_antenna_axis, (signal, sent)) if mixes_on(block, wire) else _side_by_side(signal, sent)
        received = signal[..., wire.signal_delay :][..., payload.start * stride : payload.stop * stride]
        while True:
            # Points must not share a model, and a library that fit imports itself can only be seeded afterwards.
            fitted, had_torch = copy.deepcopy(block), "torch" in sys.modules
            attach(fitted, wire)
            with seeded(derive_seed(self.seed, "model") % 2**32):
                fitted.fit(received.copy(), sent[..., payload.start : payload.stop].copy())
            if had_torch or "torch" not in sys.modules:
                return fitted

    def finding(self, row: Row, before: Wire) -> Finding | None:
        """What the last block of `row` does; None if its output does not show the symbols."""
        place = row.stages[-1].section, sum(stage.address is not None for stage in row.stages)
        if place not in self.findings:
            self.findings[place] = self._find(row, before)
        return self.findings[place]

    def _find(self, row: Row, before: Wire) -> Finding | None:
        count = int(np.clip(_MEASURED_SYMBOLS // (self.payload.stop + 64), 2, 256))
        for tail in (_TAIL + before.signal_delay, 0):
            try:
                with np.errstate(all="ignore"):
                    frames = _comparable(self._run(row.stages, "measure", count, tail), row.wire)
                    return find(row.stages[-1].block, frames, self.payload_on(row.wire), before, row.wire)
            except LinksimError:  # It may need exactly the frame. If it fails on that too, the rehearsal says so.
                continue
            finally:
                row.stages[-1].block.reset()
        return None

    @contextmanager
    def frames_through(self, stages: list[Stage]) -> Iterator[Frames]:
        """A few frames through the front and `stages`. The blocks keep their state until the context ends."""
        count = int(
            np.clip(_CALIBRATING_SYMBOLS // (self.payload.stop + 64), 4 if self.payload.stop < 1 << 16 else 1, 128)
        )
        with self.running(stages, "calibrate", count, 64 + self.front[-1].wire.signal_delay) as frames:
            yield _comparable(frames, (stages or self.front)[-1].wire)

    def _run(self, stages: list[Stage], purpose: str, frames: int, tail: int) -> Frames:
        with self.running(stages, purpose, frames, tail, is_last_kept=True) as found:
            return found

    @contextmanager
    def running(
        self, stages: list[Stage], purpose: str, frames: int, tail: int, is_last_kept: bool = False
    ) -> Iterator[Frames]:
        """Simulates the frames. A study of a capture takes them from there instead."""
        path = [*with_tail(self.front, tail), *stages]
        if purpose == "fit" and has_symbolic_tail(self.front):
            path = [replace(s, traits=Traits(sends_symbols=True)) if s.name == "tail" else s for s in path]
        path = [replace(stage, seed=derive_seed(self.seed, purpose, index)) for index, stage in enumerate(path)]
        try:
            (_, before, _), (_, output, sent) = deque(walk(path, 0, np.empty((frames, self.bits), np.uint8)), 2)
            assert sent is not None
            yield Frames(before, output, sent)
        finally:
            for stage in path[:-1] if is_last_kept else path:
                stage.block.reset()


def _side_by_side(signal: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna as a frame of its own, beside the symbols that it carries."""
    if sent.ndim == 3 and antennas_of(signal) != antennas_of(sent):
        raise LinksimError("these antennas carry the symbols of several others; list a detector before this block")
    return folded(signal), folded(sent) if sent.ndim == 3 else np.repeat(sent, antennas_of(signal), axis=0)


def _comparable(frames: Frames, wire: Wire) -> Frames:
    """`frames` with no antenna axis. Where a block changes the antennas, the first stands for its input."""
    if max(array.ndim for array in frames) == 2:
        return frames
    output, sent = _side_by_side(frames.output, sent_on(wire, frames.sent))
    if antennas_of(frames.input) == antennas_of(frames.output):
        return Frames(folded(frames.input), output, sent)
    return Frames(np.repeat(with_antenna_axis(frames.input)[:, 0], antennas_of(frames.output), axis=0), output, sent)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """scikit-learn and PyTorch draw from global generators. Seeding those makes a fit repeat, as resuming needs."""
    torch, legacy = sys.modules.get("torch"), np.random.mtrand
    states = random.getstate(), legacy.get_state(), torch and torch.get_rng_state()
    random.seed(seed)
    legacy.seed(seed)
    if torch:
        torch.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(states[0])
        legacy.set_state(states[1])
        if torch:
            torch.set_rng_state(states[2])
