"""The timing loop for OQPSK, MSK and GMSK, which follows the carrier too.

Their bits lie on the two axes in turn, so a signal that is one bit late looks like one that is a quarter turn ahead.
Neither clock nor carrier can be found alone. Found together, they leave open only a whole number of bits and a sign.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.interpolation import interpolation_table, row_for, value_at
from linksim.core.oscillator import complex_type, tone
from linksim.core.wire import Wire, repaired
from linksim.kernels.jit import kernel
from linksim.modem.offset import OffsetWaveform, contrast_of, is_derotated, slope_of
from linksim.synchronization.loops import GAIN_PER_BANDWIDTH
from linksim.synchronization.offset_lines import LARGEST_CARRIER_OFFSET, LinePair, line_pair

WINDOW = 12  # Samples from which one is interpolated.
CENTER = WINDOW // 2 - 1
_CARRIER_RATIO = 3  # The carrier loop is this much wider than the timing loop.
_WIDEST = 0.005  # The timing loop's bandwidth while it pulls in.
_LEAST_CONTRAST = 0.01  # That of OQPSK with a rolloff of 0.04.
_LEVEL_BITS = 256
_LONGEST_BLOCK = 1 << 15
_STATE = np.dtype(
    [
        ("index", np.int64),  # Where the next bit's window of samples begins.
        ("fraction", float),
        ("drift", float),  # By what share a bit is longer than the samples imply.
        ("axis", float),  # The angle on which the next bit lies.
        ("spin", float),  # What the axis gains from bit to bit, beyond its quarter turn.
        ("decision", float),
        ("age", float),  # The bits that the estimates rest on, or 0 if they rest on nothing.
        ("level", float),
        ("level_count", float),
        ("least_level", float),  # The block's power. Weaker stretches, such as the noise before a burst, steer less.
        ("contrast", float),  # The sum, since the last review, of the power on the axis less the power across it.
    ]
)


class OffsetDesign(NamedTuple):
    """The loop's settings. Gains are those of the timing loop, for each bit."""

    stride: int  # Samples for each bit.
    block: int  # Bits that it looks ahead, or 0.
    review: int  # If it does not, it stays wide until this many bits in a row show a lock.
    narrow: float
    wide: float
    largest_drift: float
    inverse_slope: float
    contrast: float  # When locked, and without noise.


def design_for(
    waveform: OffsetWaveform, wire: Wire, stride: int, bandwidth: float | None, acquisition: int | None, max_ppm: float
) -> OffsetDesign:
    """The less excess bandwidth, and the more noise a code lets in, the longer the spectral lines take to show."""
    contrast = contrast_of(waveform)
    if stride == 1 and (wire.bandwidth or 0.5) >= 0.5:
        raise LinksimError(
            f"a timing loop cannot interpolate this {waveform.label} from one sample for each bit; "
            "raise samples_per_symbol"
        )
    if contrast < _LEAST_CONTRAST:
        raise LinksimError(f"a timing loop needs excess bandwidth to lock on {waveform.label}; raise rolloff to 0.05")
    usual = min(1 << math.ceil(math.log2((760 if wire.code else 190) / contrast)), _LONGEST_BLOCK)
    narrow = bandwidth or (0.0004 if wire.code else 0.001)
    return OffsetDesign(
        stride=stride,
        block=usual if acquisition is None else acquisition,
        review=usual,
        narrow=GAIN_PER_BANDWIDTH * narrow,
        wide=GAIN_PER_BANDWIDTH * max(narrow, _WIDEST),
        largest_drift=max_ppm / 1e6,
        inverse_slope=0.5 / -slope_of(waveform, 0.5),
        contrast=contrast,
    )


def carrier_locked(wire: Wire) -> Wire:
    """The wire after the loop has put the main path on the real axis, with either sign."""
    main = wire.response.main_tap
    output = wire.filtered([abs(main) / main]) if main else wire.but(taps=None, delay_profile=wire.delay_profile)
    return repaired(output, "phase", "rotation").but(locked=wire.synchronization.locked | {"phase"}, free_phase=False)


class OffsetTracker:
    """Turns blocks of the matched filter's output into one sample for each bit, with the bit on the real axis."""

    def __init__(self, design: OffsetDesign, wire: Wire, signal_delay: int, streams: int, dtype: np.dtype) -> None:
        self._design, stride = design, design.stride
        self._history = np.zeros((streams, WINDOW + 2 * stride), complex_type(dtype))
        self._states = np.zeros(streams, _STATE)
        self._states["index"] = self._history.shape[1] - CENTER + signal_delay % stride
        self._states["axis"] = -np.pi / 2 * (signal_delay // stride)
        # Derotation ran on the receiver's clock. It is undone, which also centres the spectrum for the interpolator.
        turns = tone(0.25 / stride * is_derotated(wire), np.arange(4 * stride) - signal_delay)
        self._turns, self._taken = turns.astype(self._history.dtype), 0
        self.clear_blocks = 0  # Those that had clear spectral lines.

    @property
    def drifts(self) -> np.ndarray:
        return self._states["drift"]

    def __call__(self, blocks: np.ndarray) -> list[np.ndarray]:
        """`blocks` is (streams, blocks, samples). Each stream gives its own number of bits."""
        if not (self._design.block and blocks.size):
            return self._take(blocks.reshape(len(blocks), -1))
        parts = [self._take(block) for block in np.moveaxis(blocks, 1, 0)]
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

    def _take(self, block: np.ndarray) -> list[np.ndarray]:
        period, count = len(self._turns), block.shape[1]
        block = block * np.tile(self._turns, count // period + 2)[self._taken % period :][:count]
        samples = np.concatenate([self._history, block], axis=1)
        if self._design.block and count:
            self._review(samples, line_pair(block, self._design.stride, self._design.largest_drift))
        output = self._follow(samples, self._states)
        self._history, self._taken = samples[:, count:].copy(), self._taken + count
        self._states["index"] -= count
        return output

    def _follow(self, samples: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
        output = np.empty((len(samples), int(1.4 * samples.shape[1] / self._design.stride) + 4), samples.dtype)
        counts, table = np.zeros(len(samples), np.int64), interpolation_table(WINDOW, 0.5, samples.dtype)
        _follow_bits(np.ascontiguousarray(samples), states, self._design, table, output, counts)
        return [row[:given] for row, given in zip(output, counts, strict=True)]

    def _review(self, samples: np.ndarray, lines: LinePair) -> None:
        """A stream that is not locked starts anew from the spectral lines. At first, even faint ones beat none."""
        states, stride = self._states, self._design.stride
        is_locked = states["contrast"] / self._design.block > lines.contrast / 2
        jumps = (lines.is_clear & ~is_locked) | (states["age"] == 0)
        states["contrast"], states["least_level"] = 0, lines.power
        self.clear_blocks += int(np.count_nonzero(lines.is_clear))
        if not jumps.any():
            return
        # The lines are surest in the block's middle, and an echo biases them. A run back from there fixes both.
        found, old, last = self._at_middle(lines)[jumps], states[jumps], samples.shape[1] - 1
        _mirror(found, last)
        self._follow(samples[jumps, ::-1].conj(), found)
        _mirror(found, last)
        # Of all bits and both signs, it takes those nearest to the old ones, so that a needless jump is no slip.
        period = stride * (1 + found["drift"])
        bits = np.rint((_place_of(old) - _place_of(found)) / period)
        _put_at(found, _place_of(found) + bits * period)
        turn = found["axis"] + bits * (np.pi / 2 + found["spin"]) - old["axis"]
        found["axis"], found["contrast"] = old["axis"] + turn - np.pi * np.rint(turn / np.pi), 0
        states[jumps] = found

    def _at_middle(self, lines: LinePair) -> np.ndarray:
        """The states that the lines give for a bit in the block's middle."""
        states, design = np.zeros_like(self._states), self._design
        rate, turns = lines.frequencies[:, 0] - lines.frequencies[:, 1], lines.turns[:, 0] - lines.turns[:, 1]
        time = (design.block // 2 - turns % 1) / rate
        _put_at(states, self._history.shape[1] + time * design.stride)
        states["drift"], states["spin"] = 1 / rate - 1, np.pi * (lines.frequencies[:, 0] / rate - 0.5)
        states["axis"] = np.pi * (lines.turns[:, 0] + lines.frequencies[:, 0] * time)
        states["age"], states["least_level"] = design.block // 2, lines.power
        return states


def _place_of(states: np.ndarray) -> np.ndarray:
    """The next bit's instant, in samples."""
    return states["index"] + CENTER + states["fraction"]


def _put_at(states: np.ndarray, places: np.ndarray) -> None:
    states["index"], states["fraction"] = np.divmod(places - CENTER, 1)


def _mirror(states: np.ndarray, last: int) -> None:
    """Reversed in time and conjugated, such a signal is again one of its kind, with the same drift and spin."""
    _put_at(states, last - _place_of(states))
    states["axis"] *= -1


@kernel
def _follow_bits(
    samples: np.ndarray,
    states: np.ndarray,
    design: OffsetDesign,
    table: np.ndarray,
    output: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Two critically damped loops of second order, which narrow as a growing average would."""
    window: Any = np.int64(WINDOW)  # With a literal, `value_at` would compile twice.
    largest_spin, pull_in = 2 * math.pi * LARGEST_CARRIER_OFFSET, 0 if design.block else design.review
    for stream in range(len(samples)):
        state, count = states[stream], 0
        while state.index <= samples.shape[1] - WINDOW:
            turn, earlier = complex(math.cos(state.axis), -math.sin(state.axis)), state.fraction - design.stride / 2
            back = math.floor(earlier)
            sample = turn * value_at(samples, stream, state.index, row_for(table, state.fraction), table, window)
            middle = turn * value_at(samples, stream, state.index + back, row_for(table, earlier - back), table, window)
            output[stream, count], count = sample, count + 1

            power = sample.real**2 + sample.imag**2
            state.level_count = 1 if power > 25 * state.level else min(state.level_count + 1, _LEVEL_BITS)
            state.level += (power - state.level) / state.level_count
            inverse_level = 1 / (max(state.level, state.least_level) + 1e-200)
            state.contrast += (sample.real**2 - sample.imag**2) * inverse_level

            # The middle lies on the falling edge of the last bit, and on the rising edge of this one.
            scale, decision = math.sqrt(inverse_level * 2 / (1 + design.contrast)), np.sign(sample.real)
            early = -(state.decision * middle.imag + decision * middle.real) * scale
            timing_error = min(max(early, -4.0), 4.0) * design.inverse_slope
            phase_error = decision * sample.imag * scale
            state.decision, state.age = decision, state.age + 1
            if not design.block and state.age % design.review == 0:
                is_locked = state.contrast > design.review * design.contrast / 4
                state.age, state.contrast = state.age if is_locked else 0, 0

            gain = max(6 / (6 / design.wide + max(state.age - pull_in, 0)), design.narrow)
            phase_gain = _CARRIER_RATIO * gain
            drift = state.drift + gain * gain / 4 * timing_error
            state.drift = min(max(drift, -design.largest_drift), design.largest_drift)
            state.spin = min(max(state.spin + phase_gain * phase_gain / 4 * phase_error, -largest_spin), largest_spin)
            axis = state.axis + math.pi / 2 + state.spin + phase_gain * phase_error
            state.axis = axis - 2 * math.pi * math.floor(axis / (2 * math.pi))
            place = state.fraction + design.stride * (1 + min(max(gain * timing_error + state.drift, -0.25), 0.25))
            state.index, state.fraction = state.index + int(place), place - int(place)
        counts[stream] = count
