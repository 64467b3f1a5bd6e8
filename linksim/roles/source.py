"""The base of what gives a link its bits."""

from fractions import Fraction

import numpy as np

from linksim.core.role import Role
from linksim.core.signals import BITS, COUNT
from linksim.core.traits import Traits
from linksim.core.wire import Wire


class Source(Role):
    """The base class of sources, which make the bits that a link sends.

    `process` gets an array (streams, count), of which only the shape matters, and returns bits of that shape.

    >>> class Sparse(ls.Source):
    ...     def process(self, count):
    ...         return self.random.uniform(count.shape[1]) < 0.1
    >>> wires = ls.Link([Sparse(), ls.PSK(2)]).probe(ebn0_db=5)
    >>> float(wires["sparse"].mean().round(1))
    0.1
    """

    takes = COUNT
    gives = BITS
    traits = Traits(place="transmitter")

    def describe(self, wire: Wire) -> Wire:
        return wire.but(kind=BITS, bits_per_sample=Fraction(1))

    def speech(self, bits: np.ndarray, is_lost: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """For a source of speech: one frame's samples at 8 kHz, and what `bits` (frames, bits) decode to.

        `is_lost` (frames, speech frames) marks those that a decoder gave up. Results then score the speech.
        """
        return None
