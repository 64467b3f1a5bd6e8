"""Undo the gain and phase of the main path, and nothing else."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from linksim.core.basic import NONZERO_NUMBER
from linksim.core.errors import LinksimError
from linksim.core.moving_taps import pieces
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import FILTERED, UNIT_GAIN, Traits
from linksim.core.variances import publish
from linksim.core.wire import Wire
from linksim.modem.offset import offset_waveform


class OneTap(Role, name="one_tap"):
    """Correct the gain and phase of the channel's main path.

    $$
    y[n] = x[n] / h[D]
    $$

    Here $h[D]$ is the main tap, at the delay `signal_delay`. On a time-varying channel it is the tap at each sample.
    Interference from the other taps stays.

    A link puts this block before the demapper of a receiver that has no equalizer, if gain or phase would change the
    decisions. Samples (..., time) keep their shape.

    >>> ls.OneTap()([2.0, -2.0], taps=[2.0, 0.1])
    array([ 1., -1.])
    """

    gain: Annotated[
        Any, NONZERO_NUMBER, about("Divide by this instead of the true main tap; 1 leaves the signal alone.")
    ] = None

    takes = SAMPLES

    @property
    def traits(self) -> Traits:
        return Traits(
            place="any" if self.gain else "receiver",
            needs=(FILTERED,),
            completes=(UNIT_GAIN,) if self.gain else (),
            linear=self.told.moving_taps is None,
            memoryless=True,
        )

    @property
    def ports(self) -> tuple[str, ...]:
        return ("taps", "moving_taps", "signal_delay") if self.gain is None else ()

    @cached_property
    def _factor(self) -> complex:
        if self.gain is not None:
            return 1 / self.gain
        main = self.require("taps")[self.told.signal_delay :][:1]
        if not main.any():
            raise LinksimError("the channel's main tap is zero, so one_tap cannot divide by it; use an equalizer")
        return 1 / main.item()

    def describe(self, wire: Wire) -> Wire:
        if self.told.moving_taps is None:
            return wire.filtered([self._factor])
        return wire.equalized(0).but(variances=(self,))

    def start(self, streams: int, dtype: np.dtype) -> None:
        moving = self.told.moving_taps
        self._main_taps = None if moving is None else moving.open(streams, dtype, (self.told.signal_delay, 1))

    def process(self, signal: np.ndarray) -> np.ndarray:
        if self._main_taps is None:
            return signal * self._factor
        taps = np.concatenate([self._main_taps(piece.shape[1])[:, 0] for piece in pieces(signal)], axis=1)
        weights = 1 / (taps.real**2 + taps.imag**2 + 1e-30)
        publish(self, weights * (self._others + (wire_at(self).noise_variance or 0.0)), signal.shape)
        return signal * taps.conj() * weights

    @cached_property
    def _others(self) -> float:
        """The mean power that other symbols add. That of MSK's lies on the other axis."""
        profile, stride = self.require("moving_taps").profile, int(wire_at(self).samples_per_symbol)
        main = self.told.signal_delay
        stride *= 2 if offset_waveform(wire_at(self)) else 1
        return max(float(profile[main % stride :: stride].sum() - profile[main]), 0.0)
