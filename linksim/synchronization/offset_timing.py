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
from linksim.synchronization.offset_lines import CLEAR, LARGEST_CARRIER_OFFSET, LIKELY, LinePair, burst_in, line_pair

WINDOW = 12  # Samples from which one is interpolated.
CENTER = WINDOW // 2 - 1
_CARRIER_RATIO = 3  # The carrier loop is this much wider than the timing loop.
_WIDEST = 0.005  # The timing loop's bandwidth while it pulls in.
_LEAST_CONTRAST = 0.01  # That of OQPSK with a rolloff of 0.04.
_LEVEL_BITS = 64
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
        ("burst_level", float),  # The power ahead. Over much weaker stretches, as between bursts, the loop coasts.
        ("contrast", float),  # The sum, since the last review, of the power on the axis less the power across it.
    ]
)


class OffsetDesign(NamedTuple):
    """The loop's settings. Gains are those of the timing loop, for each bit."""

    stride: int  # Samples for each bit.
    hop: int  # Half the bits that it looks ahead, or 0.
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
        hop=(usual if acquisition is None else acquisition) // 2,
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
        self._states, self._ahead = np.zeros(streams, _STATE), self._history[:, :0]
        self._states["index"] = self._history.shape[1] - CENTER + signal_delay % stride
        self._states["axis"] = -np.pi / 2 * (signal_delay // stride)
        # Derotation ran on the receiver's clock. It is undone, which also centres the spectrum for the interpolator.
        turns = tone(0.25 / stride * is_derotated(wire), np.arange(4 * stride) - signal_delay)
        self._turns, self._taken = turns.astype(self._history.dtype), 0
        self.clear_blocks = 0  # Those that had clear spectral lines.

    @property
    def drifts(self) -> np.ndarray:
        return self._states["drift"]

    @property
    def held(self) -> int:
        """The samples that it has only looked at so far."""
        return self._ahead.shape[1]

    def __call__(self, hops: np.ndarray) -> list[np.ndarray]:
        """`hops` is (streams, hops, samples). Each stream gives its own number of bits."""
        if not np.abs(hops).max(initial=0) < np.finfo(hops.dtype).max ** 0.45:
            raise LinksimError("the timing loop got samples that are NaN or too large to square; scale the signal down")
        if not (self._design.hop and hops.size):
            return self._take(self._centered(hops.reshape(len(hops), -1)))
        parts = []
        for hop in map(self._centered, np.moveaxis(hops, 1, 0)):
            if self.held:
                self._review(np.concatenate([self._history, self._ahead, hop], axis=1))
            parts.append(self._take(self._ahead))
            self._ahead = hop
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

    def _centered(self, samples: np.ndarray) -> np.ndarray:
        period, count = len(self._turns), samples.shape[1]
        turns = np.tile(self._turns, count // period + 2)[self._taken % period :][:count]
        self._taken += count
        return samples * turns

    def _take(self, new: np.ndarray) -> list[np.ndarray]:
        samples = np.concatenate([self._history, new], axis=1)
        output = self._follow(samples, self._states)
        self._history = samples[:, new.shape[1] :].copy()
        self._states["index"] -= new.shape[1]
        return output

    def _follow(self, samples: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
        output = np.empty((len(samples), int(1.4 * samples.shape[1] / self._design.stride) + 4), samples.dtype)
        counts, table = np.zeros(len(samples), np.int64), interpolation_table(WINDOW, 0.5, samples.dtype)
        _follow_bits(np.ascontiguousarray(samples), states, self._design, table, output, counts)
        return [row[:given] for row, given in zip(output, counts, strict=True)]

    def _review(self, samples: np.ndarray) -> None:
        """Before a hop, a stream that is not locked starts anew from the spectral lines of that hop and the next."""
        states, stride, block = self._states, self._design.stride, samples[:, self._history.shape[1] :]
        lines, (level, middle) = line_pair(block, stride, self._design.largest_drift), burst_in(block, stride)
        is_locked, is_in_gap = states["contrast"] / self._design.hop > lines.contrast / 2, states["level"] < level / 3
        # The less there is to lose, the fainter the lines may be.
        jumps = (states["age"] == 0) | (is_in_gap & (lines.margin > LIKELY)) | (~is_locked & (lines.margin > CLEAR))
        states["contrast"], states["burst_level"] = 0, level
        self.clear_blocks += int(np.count_nonzero(lines.margin > CLEAR))
        if not jumps.any():
            return
        # The lines are surest in the burst's middle, and an echo biases them. A run back from there fixes both.
        found, old, last = self._states_at(middle, lines)[jumps], states[jumps], samples.shape[1] - 1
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

    def _states_at(self, bits: np.ndarray, lines: LinePair) -> np.ndarray:
        """The states that the lines give, about that many bits into their block."""
        states, design = self._states.copy(), self._design
        rate, turns = lines.frequencies[:, 0] - lines.frequencies[:, 1], lines.turns[:, 0] - lines.turns[:, 1]
        time = (np.rint(bits * rate) - turns % 1) / rate
        _put_at(states, self._history.shape[1] + time * design.stride)
        states["drift"], states["spin"] = 1 / rate - 1, np.pi * (lines.frequencies[:, 0] / rate - 0.5)
        states["axis"] = np.pi * (lines.turns[:, 0] + lines.frequencies[:, 0] * time)
        states["age"], states["level"] = design.hop, states["burst_level"]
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
    largest_spin, pull_in = 2 * math.pi * LARGEST_CARRIER_OFFSET, 0 if design.hop else design.review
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
            inverse_level = 1 / (max(state.level, state.burst_level) + 1e-200)
            state.contrast += (sample.real**2 - sample.imag**2) * inverse_level

            # The middle lies on the falling edge of the last bit, and on the rising edge of this one.
            trust, decision = min(2 * state.level * inverse_level, 1.0) ** 2, np.sign(sample.real)
            scale = trust * math.sqrt(inverse_level * 2 / (1 + design.contrast))
            early = -(state.decision * middle.imag + decision * middle.real) * scale
            timing_error = min(max(early, -4.0), 4.0) * design.inverse_slope
            phase_error = decision * sample.imag * scale
            state.decision, state.age = decision, state.age + 1
            if not design.hop and state.age % design.review == 0:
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
