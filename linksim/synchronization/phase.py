"""Loops that follow the carrier's phase."""

from functools import cached_property
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.slicer import Slicer, make_slicer
from linksim.core.streaming import as_called, stream_count, variance_reader, wire_at
from linksim.core.wire import Wire, repaired
from linksim.kernels import pairs, simd
from linksim.kernels.jit import kernel
from linksim.modem.offset import offset_waveform
from linksim.synchronization.base import PLAIN_BLOCK, Acquisition, Bandwidth, SymbolSynchronizer
from linksim.synchronization.lines import Carrier, carrier_lines, strongest_line
from linksim.synchronization.loops import (
    DRIFT,
    GAIN_PER_BANDWIDTH,
    LANES,
    LOCK_COUNT,
    PHASE,
    STATE_SIZE,
    Schedule,
    follow_phase,
    new_states,
    of_streams,
    review_phase,
)


def phase_schedule(carrier: Carrier, bandwidth: float, block: int) -> Schedule:
    """The noisier the phase detector, the narrower its widest setting."""
    wide = max(0.06 / max(carrier.power / 2, 1) / (1 if carrier.on_circle else 2), bandwidth)
    return Schedule(
        GAIN_PER_BANDWIDTH * bandwidth, GAIN_PER_BANDWIDTH * wide, np.pi / carrier.power, block or PLAIN_BLOCK
    )


_FAINT = 0.5  # The error variance above which a loop coasts over a symbol.
_STEPS = 64  # Samples of each stream that go into lanes at once.
_CODED_BLOCK = 4096  # A coded link works in more noise, where the carrier's spectral line shows later.


class PhaseLoop(SymbolSynchronizer):
    bandwidth: Bandwidth = None
    acquisition: Acquisition = None

    @property
    def _is_led(self) -> bool:
        """Whether a timing loop has locked this carrier, as it does for OQPSK, MSK and GMSK. Little is then left."""
        wire = wire_at(self)
        return bool(offset_waveform(wire)) and "phase" in wire.synchronization.locked

    @property
    def _deciding(self) -> bool:
        """The square of such a signal is so noisy that it would spoil the lock."""
        return self._is_led

    @cached_property
    def _carrier(self) -> Carrier:
        carrier = super()._carrier
        is_faint = offset_waveform(wire_at(self)) and carrier.variance > 25  # OQPSK with little excess bandwidth.
        return carrier._replace(inverse_mean=0j, variance=1.0) if is_faint else carrier

    @property
    def _usual_bandwidth(self) -> float:
        if self._is_led:
            return 0.001
        return 0.004 if self._carrier.on_circle and len(self._points) <= 4 else 0.002 if self._deciding else 0.001

    @property
    def _block(self) -> int:
        if self.acquisition is not None:
            return self.acquisition
        if self._is_led:
            return 0
        usual = self._carrier.symbols_for_a_line
        return max(usual, _CODED_BLOCK) if self.told.code else usual

    def backlog(self, length: int) -> int:
        return self._block

    @property
    def _known(self) -> np.ndarray:
        """The symbol at each of the first samples, or 0."""
        return np.zeros(0)

    @property
    def cycles_per_symbol(self) -> np.ndarray:
        """The carrier offset that it follows now, in cycles per symbol: one number for each stream."""
        streams = stream_count(self)
        return as_called(self, of_streams(self._states, DRIFT, streams) / (2 * np.pi)) if streams else np.array(0.0)

    def describe(self, wire: Wire) -> Wire:
        if self.told.samples_per_symbol != 1:
            raise LinksimError(f"{self.label} takes one sample for each symbol; put gardner or downsample before it")
        if not (self._carrier.inverse_mean or self._deciding):
            raise LinksimError(
                "the powers of this signal hardly show its phase; "
                + ("put gardner before it" if offset_waveform(wire) else "use decision_directed_loop with training")
            )
        main = wire.response.main_tap
        if main:
            output = wire.filtered([(1 if self._deciding else abs(main)) / main])
        else:
            output = wire.but(taps=None, delay_profile=wire.delay_profile)
            output = output.filtered([wire.power**-0.5]) if self._deciding else output
        locked = wire.synchronization.locked | {"phase", *["gain"] * self._deciding}
        return repaired(output, "phase", "rotation").but(
            locked=locked, free_phase=False, ambiguity=wire.synchronization.ambiguity or int(not self._known.size)
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._states, self._to_learn = new_states(streams), self._known.astype(complex)
        self._schedule = phase_schedule(self._carrier, self.bandwidth or self._usual_bandwidth, self._block)
        if self._is_led:
            self._schedule = self._schedule._replace(wide=self._schedule.narrow)
        self._groups, self._is_new = Groups(self._block or 1), True
        self._variances, self._doubts = variance_reader(self), Groups(self._block or 1)

    def process(self, signal: np.ndarray) -> np.ndarray:
        blocks, slicer = self._groups(signal), make_slicer(self._points, np.dtype(complex))
        samples, lines = blocks.astype(complex, order="C").reshape(len(signal), -1), np.zeros((len(signal), 1, 4))
        is_faint = np.zeros((len(signal), 0), bool)
        if self._variances:  # A symbol from a deep fade is mostly noise, and would throw the loop.
            variances = self._doubts(self._variances(signal.shape[1]))
            usual = np.median(variances, axis=2, keepdims=True) if self._block and variances.size else 0
            is_faint = (variances > np.maximum(_FAINT, 2 * usual)).reshape(len(signal), -1)
        if self._block and blocks.size:
            clear = np.where(is_faint.reshape(blocks.shape), 0, blocks) if self._variances else blocks
            lines = carrier_lines(clear, self._carrier, 1)
            self._start_from_training(clear[:, 0])
        settings = self._schedule, self._carrier, slicer, self._deciding
        saved, tile = self._states[0].copy(), simd.aligned_zeros((2 * _STEPS, LANES), float)
        _turn(samples, lines, self._states, *settings, self._to_learn, is_faint, saved, tile)
        self._to_learn = self._to_learn[samples.shape[1] :]
        return (samples if np.iscomplexobj(signal) else samples.real).astype(signal.dtype, copy=False)

    def _start_from_training(self, block: np.ndarray) -> None:
        """Set the phase from the training, so that the spectral line then picks the right one of its rotations."""
        known = self._to_learn[: block.shape[1]]
        if self._is_new and np.count_nonzero(known) >= 4:
            frequency, amplitude, *_ = strongest_line(
                block[:, None, : len(known)] * known.conj(), 0.5 / self._carrier.power
            )
            groups, lanes = np.divmod(np.arange(len(block)), LANES)
            self._states[groups, PHASE, lanes] = np.angle(amplitude)
            self._states[groups, DRIFT, lanes] = 2 * np.pi * frequency
        self._is_new = False

    def flush(self) -> np.ndarray:
        return self._flush_groups(self._groups)


class Costas(PhaseLoop, name="costas"):
    r"""The Costas loop, which recovers the carrier phase without decisions.

    $$
    y[n] = x[n] e^{-j \phi[n]}, \quad e[n] \propto \mathrm{Im}(y[n]^M / E[s^M])
    $$

    A second-order loop steers $\phi$ so that the mean of the error $e$ is 0. Here $s$ are the constellation's points,
    and $M$ is the order of their rotational symmetry. For BPSK the error is I times Q. The loop locks in any of $M$
    rotations.

    It buffers a block of symbols, and starts from the spectral line of $x^M$ in that block. So it locks at once on
    offsets up to $1 / (2 M)$ of the symbol rate. It takes samples (..., symbols) at any level, and gives them back with
    the phase corrected.

    >>> loop, symbols = ls.Costas(), ls.PSK(4)(ls.PRBS(15)(4000))
    >>> _ = loop(ls.CarrierOffset(cycles_per_symbol=0.01)(symbols), constellation=ls.PSK(4))
    >>> loop.cycles_per_symbol.round(4)
    np.float64(0.01)
    """

    ports = ("constellation", "samples_per_symbol", "code")


class DecisionDirectedLoop(PhaseLoop, name="decision_directed_loop"):
    r"""A decision-directed loop that tracks the carrier phase and the gain.

    $$
    y[n] = g[n] x[n] e^{-j \phi[n]}, \quad e[n] = \mathrm{Im}(y[n] d^*[n])
    $$

    The error $e$ steers the phase $\phi$. Here $d$ is the training symbol, or else the constellation point nearest to
    $y$. The gain $g$ brings the symbols to the constellation's scale.

    On QAM it has far less jitter than `costas`. With training it has no phase ambiguity; without, it first locks as
    `costas` does. It takes samples (..., symbols) at any level, and gives them back corrected.

    >>> symbols = ls.QAM(16)(ls.RandomBits(seed=1)(8000))
    >>> received = 5 * ls.CarrierOffset(cycles_per_symbol=0.01, phase_deg=100)(symbols)
    >>> output = ls.DecisionDirectedLoop().run(received, constellation=ls.QAM(16), training=symbols[:200])
    >>> bool(np.abs(output - symbols).max() < 0.1)
    True
    """

    ports = ("constellation", "samples_per_symbol", "training", "known_symbols", "signal_delay", "code")
    _deciding = True

    @property
    def _known(self) -> np.ndarray:
        known = self.told.known_symbols
        training: Any = self.told.training if known is None else np.nan_to_num(known)
        return np.zeros(0) if training is None else np.append(np.zeros(self.told.signal_delay), training)


@kernel
def _turn(
    samples: np.ndarray,
    lines: np.ndarray,
    states: np.ndarray,
    schedule: Schedule,
    carrier: Carrier,
    slicer: Slicer,
    deciding: bool,
    known: np.ndarray,
    is_faint: np.ndarray,
    saved: np.ndarray,
    tile: np.ndarray,
) -> None:
    lead = 0  # Samples before the first training symbol.
    while lead < len(known) and known[lead] == 0:
        lead += 1
    for start in range(0, samples.shape[1], _STEPS):
        steps = min(_STEPS, samples.shape[1] - start)
        for first in range(0, len(samples), LANES):
            state, lanes = states[first // LANES], min(LANES, len(samples) - first)
            for lane in range(lanes):
                for step in range(steps):
                    pairs.put(tile, step, lane, samples[first + lane, start + step])
            for time in range(start, start + steps):
                if not 0 < state[LOCK_COUNT, 0] < schedule.block:
                    for lane in range(lanes):
                        line = lines[first + lane, min(time // schedule.block, lines.shape[1] - 1)]
                        review_phase(state[:, lane], schedule, carrier, line)
                may_coast = time < max(is_faint.shape[1], lead)
                for field in range(STATE_SIZE if may_coast else 0):
                    simd.store_nth(saved, field, simd.load_nth(state, field))
                sample, symbol = pairs.load(tile, time - start), known[time] if time < len(known) else 0j
                output, _ = follow_phase(state, schedule, carrier, slicer, deciding, sample, symbol)
                pairs.store(tile, time - start, output)
                for lane in range(lanes if may_coast else 0):
                    coasts = time < is_faint.shape[1] and is_faint[first + lane, time]
                    for field in range(STATE_SIZE if coasts else 0):
                        if field != LOCK_COUNT:
                            state[field, lane] = saved[field, lane]
                    if coasts or time < lead:  # Decisions before the training would undo the start from it.
                        state[PHASE, lane] = saved[PHASE, lane] + saved[DRIFT, lane]
                        state[DRIFT, lane] = saved[DRIFT, lane]
            for lane in range(lanes):
                for step in range(steps):
                    samples[first + lane, start + step] = complex(tile[2 * step, lane], tile[2 * step + 1, lane])
