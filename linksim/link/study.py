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

from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code, brief, located
from linksim.core.random import derive_seed
from linksim.core.streaming import attach
from linksim.core.wire import Wire
from linksim.link.finding import Finding, Frames, find
from linksim.link.layout import Address
from linksim.link.row import Row
from linksim.link.stage import Stage, place_of, walk
from linksim.link.tail import sent_symbols, with_tail
from linksim.roles.equalizer import Equalizer

_MEASURED_SYMBOLS = 1 << 16
_FITTED_SYMBOLS = 1 << 15
_MOST_FITTED = 1 << 24
_TAIL = 512  # Symbols after the payload, and so the longest delay that can be found.


@dataclass
class Study:
    """One point's fitted blocks and findings, by address. A recording, or another training sequence, reuses them."""

    front: list[Stage]
    bits: int
    seed: int
    blocks: dict[Address, Block] = field(default_factory=dict)
    findings: dict[Address, Finding | None] = field(default_factory=dict)

    @property
    def payload(self) -> range:
        return sent_symbols(self.front, self.bits)

    def fitted(self, block: Block, address: Address, row: Row) -> Block:
        """`block`, or if it has `fit`, a copy that has learnt from what arrives at the end of `row`."""
        if not (isinstance(block, Equalizer) and hasattr(block, "fit")):
            return block
        if address not in self.blocks:
            with located(place_of(address[0], address, block)), blaming_user_code(f"{block.label}.fit"):
                self.blocks[address] = self._fit(block, row)
        return copy.copy(self.blocks[address])

    def _fit(self, block: Any, row: Row) -> Block:
        wire, payload, count = row.wire, self.payload, getattr(block, "fit_symbols", _FITTED_SYMBOLS)
        if wire.constellation is None or wire.samples_per_symbol % 1:
            raise LinksimError("fit needs the symbols of a modulator such as psk, and whole samples for each")
        if not (isinstance(count, int | float) and 1 <= count <= _MOST_FITTED):
            raise LinksimError(f"fit_symbols must be a number from 1 to {_MOST_FITTED}, not {brief(count)}")
        stride = int(wire.samples_per_symbol)
        _, signal, sent = self._run(row.stages, "fit", math.ceil(count / len(payload)), _TAIL + wire.signal_delay)
        received = signal[:, wire.signal_delay :][:, payload.start * stride : payload.stop * stride]
        while True:
            # Points must not share a model, and a library that fit imports itself can only be seeded afterwards.
            fitted, had_torch = copy.deepcopy(block), "torch" in sys.modules
            attach(fitted, wire)
            with _seeded(derive_seed(self.seed, "model") % 2**32):
                fitted.fit(received.copy(), sent[:, payload.start : payload.stop].copy())
            if had_torch or "torch" not in sys.modules:
                return fitted

    def finding(self, row: Row, before: Wire) -> Finding | None:
        """What the last block of `row` does; None if its output does not show the symbols."""
        stage = row.stages[-1]
        assert stage.address is not None
        if stage.address not in self.findings:
            self.findings[stage.address] = self._find(row, before)
        return self.findings[stage.address]

    def _find(self, row: Row, before: Wire) -> Finding | None:
        count = int(np.clip(_MEASURED_SYMBOLS // (self.payload.stop + 64), 2, 256))
        for tail in (_TAIL + before.signal_delay, 0):
            try:
                with np.errstate(all="ignore"):
                    frames = self._run(row.stages, "measure", count, tail)
                    return find(row.stages[-1].block, frames, self.payload, before, row.wire)
            except LinksimError:  # It may need exactly the frame. If it fails on that too, the rehearsal says so.
                continue
            finally:
                row.stages[-1].block.reset()
        return None

    def _run(self, stages: list[Stage], purpose: str, frames: int, tail: int) -> Frames:
        path = [*with_tail(self.front, tail), *stages]
        path = [replace(stage, seed=derive_seed(self.seed, purpose, index)) for index, stage in enumerate(path)]
        try:
            (_, before, _), (_, output, sent) = deque(walk(path, 0, np.empty((frames, self.bits), np.uint8)), 2)
        finally:
            for stage in path[:-1]:
                stage.block.reset()
        assert sent is not None
        return Frames(before, output, sent)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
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
