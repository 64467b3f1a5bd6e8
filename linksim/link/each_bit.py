"""Dropping prefixes after an equalizer that has already turned the symbols into bits or LLRs."""

from fractions import Fraction
from typing import Any

import numpy as np

from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed, wire_up
from linksim.core.traits import Traits
from linksim.core.wire import Wire


class EachBit(Role):
    """Gives `block`, which only picks symbols out, each of a symbol's `size` bits as a stream of its own."""

    block: Any
    size: int

    traits = Traits(rearranges=True)

    @property
    def label(self) -> str:
        return self.block.label

    @property
    def rate(self) -> Fraction:
        return self.block.rate

    def backlog(self, length: int) -> int:
        return self.block.backlog(length // self.size) * self.size

    def describe(self, wire: Wire) -> Wire:
        wire_up(self.block, wire.retimed(Fraction(1, self.size), 0).but(kind=SAMPLES))
        return wire

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.block.reset()

    def process(self, signal: np.ndarray) -> np.ndarray:
        planes = signal.reshape(len(signal), -1, self.size).transpose(0, 2, 1).reshape(len(signal) * self.size, -1)
        kept = feed(self.block, planes).reshape(len(signal), self.size, -1)
        return kept.transpose(0, 2, 1).reshape(len(signal), -1).astype(signal.dtype)
