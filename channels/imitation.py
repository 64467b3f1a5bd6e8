"""A signal like the one on a wire, with other bits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.core.block import Block
from linksim.core.chain import Chain
from linksim.core.random import RandomStreams
from linksim.core.signals import BITS
from linksim.core.streaming import attach, feed, wire_at
from linksim.core.wire import Wire


class Imitation:
    """Gives successive samples, of unit power, from copies of the `transmitter`'s blocks, past their transient.

    Each stream begins at a random one of `stagger` samples, `delay` samples past the peak of the first pulse.
    """

    def __init__(self, transmitter: Sequence[Block], random: RandomStreams, precision: Any, stagger: int = 1) -> None:
        self._chain = Chain(*(block.replace() for block in transmitter)).tell(precision=precision)
        attach(self._chain, Wire(kind=BITS, sample_rate_hz=wire_at(transmitter[0]).sample_rate_hz))
        wire = self._chain.describe(wire_at(self._chain))
        self._random, self._scale = random, wire.power**-0.5
        self._offsets = (stagger * random.uniform(1)).astype(int)
        self._stagger, self._ready = stagger, feed(self._chain, random.bits(0))
        self.delay = wire.signal_delay
        self(2 * self.delay)

    def __call__(self, count: int) -> np.ndarray:
        while (missing := count + self._stagger - self._ready.shape[1]) > 0:
            fresh = feed(self._chain, self._random.bits(int(missing / self._chain.rate) + 64))
            self._ready = np.concatenate([self._ready, fresh], axis=1)
        rows = [row[offset : offset + count] for row, offset in zip(self._ready, self._offsets[:, 0], strict=True)]
        self._ready = self._ready[:, count:]
        return np.array(rows) * self._scale


def is_imitable(transmitter: Sequence[Block]) -> bool:
    """Whether the blocks begin with bits."""
    return bool(transmitter) and transmitter[0].takes == BITS
