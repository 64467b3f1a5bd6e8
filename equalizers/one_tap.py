"""Undo the gain and phase of the main path, and nothing else."""

from functools import cached_property

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.wire import SAMPLES, Wire


class OneTap(Block, name="one_tap"):
    """Divide by the channel's main tap: y = x / taps[signal_delay]. Interference from other taps stays.

    A link puts it before the demapper of a receiver without an equalizer, where gain or phase would move decisions.

    >>> ls.OneTap()([2.0, -2.0], taps=[2.0, 0.1])
    array([ 1., -1.])
    """

    takes = SAMPLES
    _ports = ("taps", "signal_delay")

    @cached_property
    def _factor(self) -> complex:
        main = self.require("taps")[self.told.signal_delay :][:1]
        if not main.any():
            raise LinksimError("the channel's main tap is zero, so one_tap cannot divide by it; use an equalizer")
        return 1 / main.item()

    def describe(self, wire: Wire) -> Wire:
        return wire.filtered([self._factor])

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal * self._factor
