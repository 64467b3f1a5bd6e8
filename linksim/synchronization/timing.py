"""Loops that find the symbols' instants and follow the sender's clock."""

import math
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.interpolation import interpolation_table, row_for, value_at
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.slicer import Slicer, make_slicer
from linksim.core.streaming import as_called, feed_silence, stream_count, wire_at
from linksim.core.traits import FILTERED
from linksim.core.wire import Wire, repaired
from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel
from linksim.modem.offset import derotated, offset_waveform
from linksim.modem.pulse_shapes import pulse_taps
from linksim.modem.resampling import Decimator
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.base import PLAIN_BLOCK, Acquisition, Bandwidth, FreeRunning
from linksim.synchronization.lines import FREQUENCY, POWER, STRENGTH, Carrier, carrier_lines, carrier_of, clock_lines
from linksim.synchronization.lock_point import FINE, LockPoint, lock_point
from linksim.synchronization.loops import (
    DRIFT,
    GAIN_PER_BANDWIDTH,
    LANES,
    LEVEL,
    LEVEL_COUNT,
    LOCK_COUNT,
    RECENT_LEVEL,
    STATE_SIZE,
    Schedule,
    clipped,
    follow_level,
    follow_phase,
    new_states,
    of_streams,
    review,
    review_phase,
    steer,
)
from linksim.synchronization.offset_timing import (
    CENTER,
    WINDOW,
    OffsetDesign,
    OffsetTracker,
    carrier_locked,
    design_for,
)
from linksim.synchronization.phase import phase_schedule

_MOST_INTERFERENCE = 0.2  # Its rms value over the distance between points, up to which decisions can steer.
_LEAST_CONTRAST = 0.08  # Below this, Gardner's loop may slip on a wireline signal.
_SLIPS = 3  # Symbols by which the count may be off after acquisition.
_SAMPLE, _MIDDLE, _PREVIOUS, _DECISION, _ADVANCE = range(5)  # Pairs of vectors, which take the room of a state.


class _Clocks(NamedTuple):
    """The first three have streams in lanes, and the others one number for each stream."""

    loops: np.ndarray
    phase_loops: np.ndarray
    values: np.ndarray
    indices: np.ndarray  # Where the next symbol's window of samples begins.
    fractions: np.ndarray
    counts: np.ndarray  # The symbols given in this call.
    reviews: np.ndarray  # And the blocks reviewed.


class _Detector(NamedTuple):
    deciding: bool
    samples_per_symbol: int
    inverse_slope: float
    inverse_contrast: float  # The contrast is how much weaker the signal is between the instants. 0 if too faint.


class TimingLoop(FreeRunning, Decimator):
    bandwidth: Bandwidth = None
    max_ppm: Annotated[float, about("The largest clock offset to follow, in parts per million.", gt=0, le=50_000)] = (
        5000.0
    )
    acquisition: Acquisition = None

    ports = (*Decimator.ports, "constellation", "pulse")
    _deciding = False
    _clock_blocks = 0  # Those that had a clear spectral line.
    traits = Synchronizer.traits.but(needs=(FILTERED,))

    @property
    def ppm(self) -> np.ndarray:
        """By how much the symbols now come faster than the samples imply: one number for each stream."""
        if not stream_count(self):
            return np.array(0.0)
        drifts = self._tracker.drifts if self._offset else of_streams(self._clocks.loops, DRIFT, stream_count(self))
        return as_called(self, 1e6 / (1 + drifts) - 1e6)

    @cached_property
    def _offset(self) -> OffsetDesign | None:
        """The settings for OQPSK, MSK or GMSK, if the signal is one of those."""
        wire, stride = wire_at(self), self.rate.denominator
        if (waveform := offset_waveform(wire)) is None:
            return None
        return design_for(waveform, wire, stride, self.bandwidth, self.acquisition, self.max_ppm)

    @cached_property
    def _lock_point(self) -> LockPoint | None:
        return lock_point(wire_at(self), self._deciding)

    @property
    def _matched_response(self) -> np.ndarray:
        """The pulse after its matched filter, from its peak on: (symbols, fine steps in a symbol)."""
        stride = self.rate.denominator
        pulse = pulse_taps("root_raised_cosine", stride, 0.35, None) if self.told.pulse is None else self.told.pulse
        symbols = 2 * (len(pulse) // stride + 2)
        spectrum = np.abs(np.fft.rfft(pulse.real, symbols * stride)) ** 2
        response = np.fft.irfft(spectrum, symbols * stride * FINE).reshape(symbols, -1)
        return response / response[0, 0]

    @cached_property
    def _detector(self) -> _Detector:
        """Slope and contrast follow from the pulse response."""
        stride = self.rate.denominator
        response = self._lock_point.response if self._lock_point else self._matched_response
        half, late = stride * FINE // 2, stride
        if self._deciding:
            error = response[1, late] - response[-1, late]
        else:
            error = (response[:, late] - np.roll(response[:, late], -1)) @ response[:, half + late]
        energy = np.sum(response[:, 0] ** 2)
        contrast = 1 - np.sum(response[:, half] ** 2) / energy
        if contrast < 0.02 and not self._deciding:
            remedy = "list ffe before it" if self._lock_point else "use mueller_muller"
            raise LinksimError(f"gardner needs excess bandwidth, and this pulse has too little; {remedy}")
        return _Detector(
            self._deciding, stride, float(energy / FINE / -error), 1 / contrast if contrast >= 0.02 else 0.0
        )

    @cached_property
    def _usual_bandwidth(self) -> float:
        """Gardner's, whose jitter comes from the symbols themselves, and grows as the excess bandwidth shrinks."""
        order, contrast = len(self._points), 1 / (self._detector.inverse_contrast or 50)
        return min(contrast / 0.17, 1) * (0.002 if order <= 4 else 0.012 / order)

    @cached_property
    def _block(self) -> int:
        if self._offset:
            return 2 * self._offset.hop
        if self.acquisition is not None:
            return self.acquisition
        usual = 1 << int(np.clip(round(math.log2(0.5 / self._usual_bandwidth)), 9, 12))
        return max(usual, self._plain_carrier.symbols_for_a_line * self._deciding)

    @cached_property
    def _plain_carrier(self) -> Carrier:
        return carrier_of(self._points)

    @property
    def _schedule(self) -> Schedule:
        usual = (0.002 if len(self._points) <= 4 else 0.001) if self._deciding else self._usual_bandwidth
        narrow = self.bandwidth or usual
        wide = max(0.01 if len(self._points) <= 4 else 0.005, narrow)
        return Schedule(
            GAIN_PER_BANDWIDTH * narrow, GAIN_PER_BANDWIDTH * wide, self.max_ppm / 1e6, self._block or PLAIN_BLOCK
        )

    def describe(self, wire: Wire) -> Wire:
        _ = self._points
        if self._offset:
            return _slipped(carrier_locked(super().describe(derotated(wire))))
        if self.rate.denominator < 2:
            raise LinksimError(
                f"{self.label} needs 2 or more samples for each symbol; put a pulse block in the transmitter. "
                "On its own, call it with samples_per_symbol=..."
            )
        _ = self._detector
        if self._lock_point:
            wire = wire.but(taps=self._lock_point.taps, delay_profile=self._lock_point.taps**2)
        return _slipped(super().describe(wire))

    def advice(self, wire: Wire) -> str:
        if not wire.format.is_in_volts or wire.taps is None:
            return ""
        if not self._deciding:
            is_faint = self._detector.inverse_contrast > 1 / _LEAST_CONTRAST
            return f"the channel has left little of the clock, so {self.label} may slip; list ffe before it" * bool(
                is_faint
            )
        gap = np.sort(np.abs(self._points - self._points[0]))[1]
        if self._lock_point and np.linalg.norm(self._lock_point.response[1:, 0]) < _MOST_INTERFERENCE * gap:
            return ""
        return f"{self.label} steers by its own decisions, and the eye is closed here; list ffe before it"

    def backlog(self, length: int) -> int:
        return WINDOW + (self._block + _SLIPS) * self.rate.denominator

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self.describe(self.told)
        stride = self.rate.denominator
        self._groups = Groups((self._offset.hop if self._offset else self._block) * stride or 1)
        if self._offset:
            self._tracker = OffsetTracker(self._offset, wire_at(self), self.told.signal_delay, streams, dtype)
            return
        self._history = np.zeros((streams, WINDOW + 2 * stride), complex_type(dtype))
        first = np.full(streams, self._history.shape[1] - CENTER + self.told.signal_delay % stride)
        loops, phase_loops = new_states(streams), new_states(streams)
        self._clocks = _Clocks(loops, phase_loops, np.zeros_like(loops), first, np.zeros(streams), 0 * first, 0 * first)
        carrier = self._plain_carrier
        self._settings = self._schedule, self._detector, phase_schedule(carrier, 0.004, self._block), carrier

    def _produce(self, signal: np.ndarray) -> list[np.ndarray]:
        if self._offset:
            return self._tracker(self._groups(signal))
        blocks, (schedule, detector, _, carrier) = self._groups(signal), self._settings
        stride, count = detector.samples_per_symbol, blocks.shape[1] * blocks.shape[2]
        lines = np.zeros((2, len(signal), blocks.shape[1] if self._block else 1, 4))
        if self._block and count:
            lines[0] = clock_lines(blocks, stride, schedule.largest_drift, detector.inverse_contrast)
            self._clock_blocks += int(np.count_nonzero(lines[0, ..., STRENGTH]))
            lines[1] = carrier_lines(blocks, carrier, stride) if self._deciding else 0
        samples = np.ascontiguousarray(np.concatenate([self._history, blocks.reshape(len(signal), count)], axis=1))
        output = np.empty((len(signal), int(1.4 * count / stride) + 4), samples.dtype)
        table, slicer = interpolation_table(WINDOW, 0.5, samples.dtype), make_slicer(self._points, np.dtype(complex))
        self._clocks.counts[:] = self._clocks.reviews[:] = 0
        scratch = simd.aligned_zeros((3, STATE_SIZE, LANES), float), np.zeros((LANES, 4), np.int64)
        _sample(samples, lines, self._block * stride, self._clocks, *self._settings, slicer, table, *scratch, output)
        self._history = samples[:, count:].copy()
        self._clocks.indices[:] -= count
        symbols = output if np.iscomplexobj(signal) else output.real
        return [
            row[:count]
            for row, count in zip(symbols.astype(signal.dtype, copy=False), self._clocks.counts, strict=True)
        ]

    def flush(self) -> np.ndarray:
        stride, waiting = self.rate.denominator, self._groups.waiting + CENTER + 1
        count = WINDOW + -(self._groups.waiting + WINDOW) % self._groups.length
        if self._offset and stream_count(self):
            waiting, count = waiting + self._tracker.held, count + self._offset.hop * stride
        return feed_silence(self, count)[:, : waiting // stride + 1]


def _slipped(wire: Wire) -> Wire:
    """The wire after a loop has found the instants, but not which of them is the first."""
    uncertainty = None if wire.delay_uncertainty is None else wire.delay_uncertainty + _SLIPS
    ambiguity = wire.synchronization.ambiguity + (uncertainty or _SLIPS)
    return repaired(wire, "timing").but(delay_uncertainty=uncertainty, ambiguity=ambiguity)


class Gardner(TimingLoop, name="gardner"):
    r"""Gardner's symbol timing loop, which needs no carrier phase.

    $$
    e[m] = \mathrm{Re}((y[m - 1] - y[m]) y^*[m - 1/2])
    $$

    The error $e$ steers the instants at which the output $y$ is interpolated. The input is the matched filter's output,
    at any level. Samples (..., time) become samples (..., symbols), whose number follows the sender's clock.

    It buffers a block of symbols, and starts from the spectral line of $|x|^2$ at the symbol rate, so it locks at once.
    If it is not given the pulse, it assumes a rolloff of 0.35.

    With OQPSK, MSK or GMSK, it finds timing and carrier together, from the two spectral lines of $x^2$ and then from
    decisions. It gives one complex sample for each bit, with the bit on the real axis, so no phase loop is needed.

    >>> chain = ls.PSK(4) >> ls.Pulse() >> ls.ClockOffset(1000, delay_symbols=0.3) >> ls.MatchedFilter() >> ls.Gardner()
    >>> symbols = chain(ls.PRBS(15)(10_000))
    >>> bool(np.abs(np.abs(symbols[-500:]) - 1).max() < 0.15), float(chain["gardner"].ppm.round(-3))
    (True, 1000.0)
    """


class MuellerMuller(TimingLoop, name="mueller_muller"):
    r"""Mueller and Muller's decision-directed symbol timing loop.

    $$
    e[m] = \mathrm{Re}(y[m] d^*[m - 1] - y[m - 1] d^*[m])
    $$

    Here $y$ are the interpolated samples, and $d$ the decisions on them. It has no self-noise once the decisions are
    right, and works down to a rolloff of 0. It tracks the carrier for its decisions, but leaves the output's phase
    alone. In all else it is like `gardner`: samples (..., time) become samples (..., symbols). With OQPSK, MSK or GMSK,
    the two blocks are the same loop.

    >>> chain = ls.PSK(2) >> ls.Pulse() >> ls.ClockOffset(delay_symbols=0.3) >> ls.MatchedFilter() >> ls.MuellerMuller()
    >>> bool(np.abs(np.abs(chain(ls.PRBS(15)(3000))[-500:]) - 1).max() < 0.02)
    True
    """

    _deciding = True


@inlined
def _step(
    working: np.ndarray,
    schedule: Schedule,
    detector: _Detector,
    carrier_schedule: Schedule,
    carrier: Carrier,
    slicer: Slicer,
) -> None:
    """From each lane's sample, and the one half a symbol before it, to the distance to its next one."""
    loop, phase_loop, values = working[0], working[1], working[2]
    sample, middle, previous = pairs.load(values, _SAMPLE), pairs.load(values, _MIDDLE), pairs.load(values, _PREVIOUS)
    power, between = pairs.real_product(sample, sample), pairs.real_product(middle, middle)
    heard = simd.where(simd.load_nth(loop, LEVEL_COUNT) < 8, simd.maximum(power, between), power)
    scale = 1 / follow_level(loop, heard, 256.0, 16.0)
    if detector.deciding:
        sample, symbol = follow_phase(phase_loop, carrier_schedule, carrier, slicer, detector.deciding, sample, 0j)
        error = pairs.real_product(sample, pairs.load(values, _DECISION)) - pairs.real_product(previous, symbol)
        pairs.store(values, _DECISION, symbol)
    else:
        error = pairs.real_product((previous[0] - sample[0], previous[1] - sample[1]), middle) * scale
    pairs.store(values, _PREVIOUS, sample)
    lock = clipped((power - between) * scale, 4.0) * detector.inverse_contrast
    correction = steer(loop, schedule, clipped(error, 4.0) * detector.inverse_slope, simd.where(lock != 0, lock, 1.0))
    simd.store_nth(values, 2 * _ADVANCE, detector.samples_per_symbol * (1 + clipped(correction, 0.25)))


@kernel
def _sample(
    samples: np.ndarray,
    lines: np.ndarray,
    block_samples: int,
    clocks: _Clocks,
    schedule: Schedule,
    detector: _Detector,
    carrier_schedule: Schedule,
    carrier: Carrier,
    slicer: Slicer,
    table: np.ndarray,
    working: np.ndarray,
    places: np.ndarray,
    output: np.ndarray,
) -> None:
    """A group's lanes run out of samples at different steps, so each is put back from `working` when it does.

    `places` holds each lane's first sample and table row: for the symbol, and for the middle before it.
    """
    stride, last = detector.samples_per_symbol, samples.shape[1] - WINDOW
    window: Any = np.int64(WINDOW)  # With a literal, `value_at` would compile twice.
    loop, phase_loop, values = working[0], working[1], working[2]
    for group in range(len(clocks.loops)):
        kept = clocks.loops[group], clocks.phase_loops[group], clocks.values[group]
        for part in range(len(kept)):
            for field in range(STATE_SIZE):
                simd.store_nth(working, part * STATE_SIZE + field, simd.load_nth(kept[part], field))
        lanes, count = min(LANES, len(samples) - group * LANES), 0
        running = lanes
        while running:
            for lane in range(lanes):
                stream = group * LANES + lane
                if clocks.counts[stream] < count:
                    continue
                index, fraction, block = clocks.indices[stream], clocks.fractions[stream], clocks.reviews[stream]
                if count:
                    fraction += values[2 * _ADVANCE, lane]
                    index, fraction = index + int(fraction), fraction - np.floor(fraction)
                if index > last:
                    for part in range(len(kept)):
                        for field in range(STATE_SIZE):
                            kept[part][field, lane] = working[part, field, lane]
                    clocks.indices[stream], clocks.fractions[stream], running = index, fraction, running - 1
                    continue
                into_block = index + CENTER + fraction - (WINDOW + 2 * stride + block * block_samples)
                if (
                    (into_block >= 0 and block < lines.shape[2])
                    if block_samples
                    else not 0 < loop[LOCK_COUNT, lane] < schedule.block
                ):
                    line, own = lines[0, stream, block], loop[:, lane]
                    jump = review(own, schedule, line, -into_block / stride, -own[DRIFT])
                    review_phase(phase_loop[:, lane], carrier_schedule, carrier, lines[1, stream, block])
                    clocks.reviews[stream] += 1 if block_samples else 0
                    if jump == jump:
                        own[DRIFT], fraction = -line[FREQUENCY], fraction - jump * stride
                        own[LEVEL], own[RECENT_LEVEL], own[LEVEL_COUNT] = line[POWER], line[POWER], 256.0
                        index, fraction = index + math.floor(fraction), fraction - math.floor(fraction)
                back = np.floor(fraction - stride / 2)
                places[lane, 0], places[lane, 1] = index, row_for(table, fraction)
                places[lane, 2], places[lane, 3] = index + int(back), row_for(table, fraction - stride / 2 - back)
                clocks.indices[stream], clocks.fractions[stream], clocks.counts[stream] = index, fraction, count + 1
            for lane in range(lanes):  # In a pass of its own, no sum waits for its place.
                stream = group * LANES + lane
                if clocks.counts[stream] > count:
                    sample = value_at(samples, stream, places[lane, 0], places[lane, 1], table, window)
                    middle = value_at(samples, stream, places[lane, 2], places[lane, 3], table, window)
                    simd.put(output, stream * output.shape[1] + count, sample)
                    pairs.put(values, _SAMPLE, lane, sample)
                    pairs.put(values, _MIDDLE, lane, middle)
            _step(working, schedule, detector, carrier_schedule, carrier, slicer)
            count += 1


def misses_clock(loop: TimingLoop) -> bool:
    """Whether it has looked for the symbol clock's spectral line, and never seen it."""
    return bool(loop._block and not (loop._tracker.clear_blocks if loop._offset else loop._clock_blocks))
