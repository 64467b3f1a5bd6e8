"""Finding a carrier offset that is too large for a loop to pull in."""

from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.filtering import valid_convolution
from linksim.core.grouping import Groups
from linksim.core.oscillator import complex_type, running_tone
from linksim.core.parameters import about
from linksim.core.streaming import as_called, feed, stream_count, wire_at
from linksim.core.traits import BASEBAND
from linksim.core.wire import Wire, impaired
from linksim.modem.offset import Derotate, offset_waveform
from linksim.modem.resampling import whole_samples_per_symbol
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.base import SymbolSynchronizer
from linksim.synchronization.lines import FREQUENCY, STRENGTH, carrier_lines


class CoarseFrequency(SymbolSynchronizer, name="coarse_frequency"):
    r"""Estimate and remove a large carrier frequency offset, without feedback.

    $$
    f = \frac{1}{M} \arg \max_\nu |\sum_n x[n]^M e^{-j 2 \pi \nu n}|
    $$

    Raising the signal to the power $M$, the order of the constellation's rotational symmetry, removes the modulation.
    That leaves a spectral line at $M$ times the offset $f$. The range is $1 / (2 M)$ of the symbol rate either way: 25%
    for BPSK, and 12.5% for QPSK and QAM.

    It buffers a block of symbols, and corrects it with that block's estimate. If a block has no clear spectral line,
    the last estimate stays. It needs no timing, and goes before the matched filter. A phase loop must follow. Samples
    (..., time) become complex samples, a whole block at a time.

    >>> block, symbols = ls.CoarseFrequency(), ls.QAM(16)(ls.PRBS(15)(8000))
    >>> _ = block(ls.CarrierOffset(cycles_per_symbol=0.07)(symbols), constellation=ls.QAM(16))
    >>> block.cycles_per_symbol.round(3)
    np.float64(0.07)
    """

    length: Annotated[
        int | None,
        about("Symbols in one block. Default: 512, or more if the spectral line is faint.", ge=32, le=1 << 20),
    ] = None

    ports = ("constellation", "samples_per_symbol", "pulse")
    traits = Synchronizer.traits.but(needs=(BASEBAND,))

    @property
    def cycles_per_symbol(self) -> np.ndarray:
        """The offset that it takes out now, in cycles per symbol: one number for each stream."""
        return as_called(self, self._frequencies.copy()) if stream_count(self) else np.array(0.0)

    @property
    def _symbols(self) -> int:
        return self.length or max(self._carrier.symbols_for_a_line, 512)

    def backlog(self, length: int) -> int:
        return self._symbols * whole_samples_per_symbol(self)

    def describe(self, wire: Wire) -> Wire:
        if not self._carrier.inverse_mean:
            raise LinksimError(
                "no power of this constellation has a spectral line; "
                "use preamble_detector with correct_frequency = true"
            )
        _ = self.backlog(0)
        return impaired(wire.but(is_complex=True), "phase")

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups = Groups(self.backlog(0))
        self._frequencies, self._turns, self._is_unset = np.zeros(streams), np.zeros(streams), np.ones(streams, bool)

    def process(self, signal: np.ndarray) -> np.ndarray:
        blocks = self._groups(signal).astype(complex_type(signal.dtype))
        stride = whole_samples_per_symbol(self)
        lines = self._lines(blocks) if blocks.size else np.zeros((len(blocks), 0, 4))
        for block, line in zip(np.moveaxis(blocks, 1, 0), np.moveaxis(lines, 1, 0), strict=True):
            found, is_clear = line[:, FREQUENCY] / self._carrier.power, line[:, STRENGTH] > 0
            # A step in frequency would upset the phase loop, so a small change is left to that.
            is_new = np.abs(found - self._frequencies) > 0.02 / self._carrier.power
            self._frequencies = np.where(is_clear & (is_new | self._is_unset), found, self._frequencies)
            self._is_unset &= ~is_clear
            block *= running_tone(-self._frequencies / stride, -self._turns, block.shape[1], block.dtype)
            self._turns = (self._turns + self._frequencies * self._symbols) % 1
        return blocks.reshape(len(signal), -1)

    def flush(self) -> np.ndarray:
        return self._flush_groups(self._groups)

    def _lines(self, blocks: np.ndarray) -> np.ndarray:
        stride, pulse = whole_samples_per_symbol(self), self.told.pulse
        rows = blocks.reshape(-1, blocks.shape[2])
        if stride > 1 and pulse is not None:
            padded = np.pad(rows, ((0, 0), (len(pulse) // 2, (len(pulse) - 1) // 2)))
            rows = valid_convolution(padded, pulse[::-1].conj().astype(rows.dtype))
        if offset_waveform(wire_at(self)):
            rows = feed(Derotate().tell(samples_per_symbol=stride), rows)
        return carrier_lines(rows.reshape(blocks.shape), self._carrier, stride)
