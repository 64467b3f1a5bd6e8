"""Between one sample for each symbol and several."""

from fractions import Fraction
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.signals import SAMPLES
from linksim.core.wire import Wire, span_of


class Upsample(Block, name="upsample"):
    """Put factor - 1 zeros after each symbol. A `fir` after it is the pulse and the channel at the higher rate.

    >>> ls.Upsample(2)([1.0, -1.0])
    array([ 1.,  0., -1.,  0.])
    """

    factor: Annotated[int, about("Samples for each symbol.", ge=1, le=64)] = 2

    takes = SAMPLES

    @property
    def rate(self) -> int:
        return self.factor

    def describe(self, wire: Wire) -> Wire:
        taps = None if wire.taps is None else self.process(wire.taps[None])[0, : (len(wire.taps) - 1) * self.factor + 1]
        return self._retime(wire).but(
            taps=taps,
            channel_span=None if taps is None else span_of(taps),
            power=wire.power / self.factor,
            textbook=wire.textbook and not wire.noise_variance,
        )

    def inverse(self) -> list[Block]:
        return [Downsample()]

    def process(self, signal: np.ndarray) -> np.ndarray:
        output = np.zeros((len(signal), signal.shape[1] * self.factor), signal.dtype)
        output[:, :: self.factor] = signal
        return output


class Downsample(Block, name="downsample"):
    """Keep one sample of each symbol: that of the main path. It does not filter; put a matched `fir` before it.

    >>> ls.Downsample()([0.0, 1.0, 0.0, 2.0], samples_per_symbol=2, signal_delay=1)
    array([1., 2.])
    """

    takes = SAMPLES
    _ports = ("samples_per_symbol", "signal_delay")

    @property
    def rate(self) -> Fraction:
        return Fraction(1, whole_samples_per_symbol(self))

    @property
    def delay(self) -> int:
        return int(self.told.signal_delay * self.rate) - round(self.told.signal_delay * self.rate)

    def describe(self, wire: Wire) -> Wire:
        stride = self.rate.denominator
        phase, output = self.told.signal_delay % stride, self._retime(wire)
        if wire.taps is None:
            span = wire.channel_span
            return output.but(channel_span=span and (span[0] // stride, span[1] // stride + 1))
        taps = wire.taps[phase::stride]
        share = stride * np.sum(np.abs(taps) ** 2) / np.sum(np.abs(wire.taps) ** 2)
        return output.but(taps=taps, channel_span=span_of(taps), power=wire.power * float(share))

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._next = self.told.signal_delay % self.rate.denominator

    def process(self, signal: np.ndarray) -> np.ndarray:
        output = signal[:, self._next :: self.rate.denominator].copy()
        self._next = (self._next - signal.shape[1]) % self.rate.denominator
        return output


def whole_samples_per_symbol(block: Block) -> int:
    """What `block` was told on its port `samples_per_symbol`, which must be whole."""
    samples = block.told.samples_per_symbol
    if samples.denominator != 1:
        raise LinksimError(
            f"{block.label} needs a whole number of samples per symbol, not {samples}; resample before it"
        )
    return int(samples)
