"""Pi/4-DQPSK, which is DQPSK on a constellation that turns by 45 degrees with each symbol."""

import numpy as np

from linksim.core.block import Block
from linksim.core.chain import Chain
from linksim.core.noise_color import shifted
from linksim.core.oscillator import Oscillator, tone
from linksim.core.role import Role
from linksim.core.signals import BITS, SAMPLES
from linksim.core.streaming import feed
from linksim.core.traits import BASEBAND, FILTERED, Traits
from linksim.core.wire import Wire, after_noise_step, reshaped
from linksim.modem.dpsk import DPSK
from linksim.modem.resampling import whole_samples_per_symbol

TURN = 1 / 8  # In cycles per symbol.


class Pi4DQPSK(Role, name="pi4_dqpsk"):
    r"""Differential QPSK whose phase steps are odd multiples of 45 degrees, as in TETRA.

    $$
    s[n] = s[n - 1] e^{j (\pi / 4 + k \pi / 2)}, \quad s[0] = 1
    $$

    The bits 00, 01, 11 and 10 choose $k$ = 0, 1, 2 and 3. No step passes through the origin, so the envelope varies
    less than that of DQPSK. The error rate is the same. A link turns the received symbols back, and goes on as for
    `DPSK(4)`. Bits (..., 2 x symbols) become symbols (..., 1 + symbols).

    >>> np.angle(ls.Pi4DQPSK()([0, 0, 0, 0, 1, 1, 1, 0]), deg=True).round()
    array([  0.,  45.,  90., -45., -90.])
    """

    takes = BITS
    gives = SAMPLES
    ports = ("precision",)
    rate = DPSK(4).rate
    delay = 1

    @property
    def traits(self) -> Traits:
        return Traits(place="transmitter", symbol_bits=2, parts=tuple(self._parts()))

    def _parts(self) -> list[Block]:
        return [DPSK(4), Turn()]

    def describe(self, wire: Wire) -> Wire:
        return Chain(*self._parts()).describe(wire)

    def inverse(self) -> list[Block]:
        return [block for part in reversed(self._parts()) for block in part.inverse()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._chain = Chain(*self._parts()).tell(precision=self.told.precision)

    def process(self, bits: np.ndarray) -> np.ndarray:
        return feed(self._chain, bits)


class Turn(Role):
    """Turns each symbol 45 degrees further than the one before."""

    takes = SAMPLES
    ports = ("samples_per_symbol", "signal_delay")
    traits = Traits(place="transmitter")
    _cycles_per_symbol = TURN

    @property
    def _frequency(self) -> float:
        return self._cycles_per_symbol / whole_samples_per_symbol(self)

    def describe(self, wire: Wire) -> Wire:
        return wire.but(transmitter=(*wire.transmitter, self))

    def inverse(self) -> list[Block]:
        return [TurnBack()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._oscillator = Oscillator(self._frequency, dtype, self.told.signal_delay)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal * self._oscillator(signal.shape[1])


class TurnBack(Turn):
    """Undoes `Turn`, after the receive filter."""

    traits = Traits(place="receiver", needs=(BASEBAND,), completes=(FILTERED,), memoryless=True)
    _cycles_per_symbol = -TURN

    def describe(self, wire: Wire) -> Wire:
        delay = self.told.signal_delay
        output = reshaped(wire, lambda taps: taps * tone(self._frequency, np.arange(len(taps)) - delay))
        return output.but(noise_steps=after_noise_step(wire, shifted, self._frequency))

    def inverse(self) -> list[Block]:
        return []
