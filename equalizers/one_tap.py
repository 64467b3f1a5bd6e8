"""Undo the gain and phase of the main path, and nothing else."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from linksim.core.basic import NONZERO_NUMBER
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.signals import SAMPLES
from linksim.core.wire import Wire


class OneTap(Block, name="one_tap"):
    """Divide by the channel's main tap: y = x / taps[signal_delay]. Interference from other taps stays.

    A link puts it before the demapper of a receiver without an equalizer, where gain or phase would move decisions.

    >>> ls.OneTap()([2.0, -2.0], taps=[2.0, 0.1])
    array([ 1., -1.])
    """

    gain: Annotated[
        Any, NONZERO_NUMBER, about("Divide by this instead, and be told nothing; 1 leaves the signal alone.")
    ] = None

    takes = SAMPLES

    @property
    def ports(self) -> tuple[str, ...]:
        return ("taps", "signal_delay") if self.gain is None else ()

    @cached_property
    def _factor(self) -> complex:
        if self.gain is not None:
            return 1 / self.gain
        main = self.require("taps")[self.told.signal_delay :][:1]
        if not main.any():
            raise LinksimError("the channel's main tap is zero, so one_tap cannot divide by it; use an equalizer")
        return 1 / main.item()

    def describe(self, wire: Wire) -> Wire:
        return wire.filtered([self._factor])

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal * self._factor
