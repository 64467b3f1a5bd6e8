"""The base of all roles: a block that answers a link's questions."""

import math
from typing import Any, cast

import numpy as np

from linksim.core.antennas import on_each_antenna
from linksim.core.block import Block, run_whole
from linksim.core.streaming import feed, pushed_out
from linksim.core.traits import Traits
from linksim.core.wire import Wire

NO_TRAITS = Traits()


class Role(Block):
    """The base class of blocks that declare what they do, so that a link can place them.

    The declaration is in `traits` and the methods here, which all have defaults. `Source`, `Encoder`, `Decoder`,
    `Channel`, `Synchronizer` and `Equalizer` derive from this class. Use it directly for any other block that has a
    fixed place in a link, or that works on groups of samples.

    >>> class Fussy(ls.Role):
    ...     def advice(self, wire):
    ...         return "it is made for real samples" if wire.is_complex else ""
    ...     def process(self, signal):
    ...         return signal
    >>> ls.sweep(ls.Link(ls.PSK(4), receivers={"own": Fussy()}), ebn0_db=0).notes
    ["Receiver 'own': it is made for real samples."]
    """

    @property
    def traits(self) -> Traits:
        """What it needs of its input, and what it does to the signal."""
        return NO_TRAITS

    def backlog(self, length: int) -> int:
        """Of `length` input samples, how many may still be missing from the output, besides those of its delay."""
        return 0

    def output_length(self, length: int) -> int:
        """The output samples that `length` input samples become."""
        return math.ceil(length * self.rate)

    def flush(self) -> np.ndarray:
        """The output (streams, time) still held back when the input ends: by default, what enough zeros push out."""
        return pushed_out(self, self.backlog(0))

    def process_frames(self, *signals: np.ndarray) -> Any:
        """The output for whole frames (frames, time), after which no more input follows. A sweep calls this."""
        return feed(self, *signals)

    def convert_input(self, signal: Any) -> Any:
        """What a user passed, before it is checked and becomes floating point. A type may have a scale of its own."""
        return signal

    def advice(self, wire: Wire) -> str:
        """A note for the results, if it does not suit the signal on `wire`."""
        return ""

    def __call__(self, *signals: Any, **facts: Any) -> Any:
        return super().__call__(*map(self.convert_input, signals), **facts)

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        self.reset().tell(**facts)
        return run_whole(self, self.convert_input(signal), self.flush, self.output_length, self.traits.in_words)


class _Plain:
    """Gives a plain block the default answers, whatever it calls its own attributes."""

    traits = NO_TRAITS

    def __init__(self, block: Block) -> None:
        self._block = block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)

    def flush(self) -> np.ndarray:
        return pushed_out(self._block)

    def process_frames(self, *signals: np.ndarray) -> Any:
        return feed(self._block, *signals)

    backlog, output_length, convert_input, advice = Role.backlog, Role.output_length, Role.convert_input, Role.advice


def role_of(block: Block) -> Role:
    """What answers for `block`."""
    return block if isinstance(block, Role) else cast(Role, _Plain(block))


def run_frames(block: Block, *signals: np.ndarray) -> Any:
    """The output of `block` for whole frames, on any number of antennas."""
    return on_each_antenna(block, role_of(block).process_frames, *signals)


def nanoseconds(block: Block) -> float:
    """Roughly what one input sample takes, if that is long. This hint only tunes speed, so it is no trait."""
    return block.__nanoseconds__() if hasattr(block, "__nanoseconds__") else 0
