"""Finding a carrier offset that is too large for a loop to pull in."""

from typing import Annotated

import numpy as np
from scipy import fft

from linksim.core.errors import LinksimError
from linksim.core.filtering import valid_convolution
from linksim.core.grouping import Groups
from linksim.core.oscillator import complex_type, running_tone, tone
from linksim.core.parameters import about
from linksim.core.streaming import as_called, feed, stream_count, wire_at
from linksim.core.traits import BASEBAND
from linksim.core.wire import Wire, impaired
from linksim.modem.offset import Derotate, offset_waveform
from linksim.modem.resampling import whole_samples_per_symbol
from linksim.modem.turning import Turn, TurnBack
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.base import SymbolSynchronizer
from linksim.synchronization.drift import Sweep, strongest_sweep
from linksim.synchronization.lines import carrier_terms

_JUMP = 0.02  # A larger change of the spectral line's frequency, in cycles per symbol, is another carrier.
_PULL = 0.25  # The share of a drifting carrier's frequency error that one block takes out.
_COASTING = 2  # Blocks without a spectral line over which a drift is taken to go on.
_MORE_POWER = 1.2  # By this factor the receive filter must favour an offset beyond the range.


class CoarseFrequency(SymbolSynchronizer, name="coarse_frequency"):
    r"""Estimate and remove a large carrier frequency offset and its drift, without feedback.

    $$
    f = \frac{1}{M} \arg \max_\nu |\sum_n x[n]^M e^{-j 2 \pi \nu n}|
    $$

    Raising the signal to the power $M$, the order of the constellation's rotational symmetry, removes the modulation.
    That leaves a spectral line at $M$ times the offset $f$. The range is $1 / (2 M)$ of the symbol rate either way: 25%
    for BPSK, and 12.5% for QPSK and QAM.

    It buffers a block of symbols, and corrects it with that block's estimate. If a block has no clear spectral line,
    the last estimate stays. If the carrier drifts, it also estimates the slope, and the correction follows smoothly,
    even beyond the range. It needs no timing, and goes before the matched filter. A phase loop must follow. Samples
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
        self._frequencies, self._slopes, self._turns = np.zeros((3, streams))
        self._found = np.zeros(streams)  # The last block's own estimate, at its middle.
        self._missed = np.full(streams, np.inf)  # Blocks since the last clear spectral line.
        self._drifts, self._was_whole = np.zeros((2, streams), bool)

    def process(self, signal: np.ndarray) -> np.ndarray:
        blocks = self._groups(signal).astype(complex_type(signal.dtype))
        stride, length = whole_samples_per_symbol(self), self._symbols
        for block in np.moveaxis(blocks, 1, 0):
            self._follow(self._sweep_in(block))
            block *= running_tone(-self._frequencies / stride, -self._turns, block.shape[1], block.dtype)
            if self._slopes.any():
                block *= tone(-self._slopes[:, None] / 2, (np.arange(block.shape[1]) / stride) ** 2)
            self._turns = (self._turns + self._frequencies * length + self._slopes * length**2 / 2) % 1
            self._frequencies = self._frequencies + self._slopes * length
        return blocks.reshape(len(signal), -1)

    def flush(self) -> np.ndarray:
        return self._flush_groups(self._groups)

    def _follow(self, sweep: Sweep) -> None:
        """Set the next block's frequency and slope. A step would upset the phase loop, so only a jump gets one."""
        length, power = self._symbols, self._carrier.power
        error = sweep.frequency - sweep.slope * length / 2 - self._frequencies
        jumps = sweep.is_clear & (np.isinf(self._missed) | (np.abs(error) * power > _JUMP))
        is_whole = sweep.is_clear & sweep.is_whole
        goes_on, self._was_whole = is_whole & self._was_whole & ~jumps, is_whole
        has_moved = goes_on & (np.abs(error) * power * length > 0.5)
        self._drifts = (self._drifts & ~jumps) | has_moved | (sweep.slope != 0)
        # A slope that is too small to show within a block shows from one block to the next.
        hidden = 2 / power / length**2
        gentle = np.clip((sweep.frequency - self._found) / length, -hidden, hidden) * goes_on
        slope = np.where(sweep.slope != 0, sweep.slope, gentle)
        start = sweep.frequency - slope * length / 2
        self._frequencies = np.where(jumps, start, self._frequencies)
        self._found, self._missed = sweep.frequency, np.where(sweep.is_clear, 0, self._missed + 1)
        slope = np.where(sweep.is_clear, slope + _PULL * (start - self._frequencies) / length, self._slopes)
        self._slopes = slope * (self._drifts & (self._missed <= _COASTING))

    def _sweep_in(self, block: np.ndarray) -> Sweep:
        """The carrier's own frequency and slope. The search is centred on a drifting carrier."""
        stride, power = whole_samples_per_symbol(self), self._carrier.power
        expected = self._frequencies + self._slopes * self._symbols / 2
        is_recent = self._missed <= _COASTING
        center = expected * (is_recent & (self._drifts | (np.abs(expected) * power > 0.5)))
        centered = block * running_tone(-center / stride, 0, block.shape[1], block.dtype) if center.any() else block
        line = strongest_sweep(*self._terms(centered), self._slopes * power)
        # The spectral line gives the frequency only up to a multiple of 1 / M.
        frequency = center + line.frequency / power
        change = _wrapped(frequency - expected, 1 / power)
        is_same = is_recent & (np.abs(change) * power < 10 * _JUMP)
        frequency = np.where(is_same, expected + change, _wrapped(frequency, 1 / power))
        if line.is_clear.any() and stride > 1 and self.told.pulse is not None:
            frequency = self._strongest_alias(block, frequency)
        return Sweep(frequency, line.slope / power, line.is_clear, line.is_whole)

    def _strongest_alias(self, block: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """`frequency`, or its neighbour at 1 / M if the receive filter passes clearly more power there."""
        stride, size = whole_samples_per_symbol(self), block.shape[1]
        aliases = frequency[:, None] + np.array([0, -1, 1]) / self._carrier.power
        passed, density = np.abs(fft.fft(self.told.pulse, size)) ** 2, np.abs(fft.fft(block)).astype(float) ** 2
        bins = np.arange(size) - np.round(aliases * self._symbols).astype(int)[..., None]
        powers = np.einsum("saf,sf->sa", passed[bins % size], density) * [_MORE_POWER, 1, 1]
        is_near = np.abs(aliases) < min(1 / self._carrier.power, stride / 2)  # Further out lie other signals.
        is_near[:, 0] = True
        return aliases[np.arange(len(block)), np.argmax(powers * is_near, axis=1)]

    def _terms(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stride, pulse = whole_samples_per_symbol(self), self.told.pulse
        if stride > 1 and pulse is not None:
            padded = np.pad(block, ((0, 0), (len(pulse) // 2, (len(pulse) - 1) // 2)))
            block = valid_convolution(padded, pulse[::-1].conj().astype(block.dtype))
        if offset_waveform(wire_at(self)):
            block = feed(Derotate().tell(samples_per_symbol=stride), block)
        if any(isinstance(sender, Turn) for sender in wire_at(self).transmitter):
            block = feed(TurnBack().tell(samples_per_symbol=stride), block)
        terms, levels = carrier_terms(block[:, None], self._carrier, stride)
        return terms[:, 0], levels[:, 0]


def _wrapped(values: np.ndarray, period: float) -> np.ndarray:
    return values - period * np.round(values / period)
