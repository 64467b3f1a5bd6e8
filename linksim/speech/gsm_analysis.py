"""The encoder of GSM 06.10, bit for bit. Numbers are its clauses."""

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.speech.gsm_arithmetic import (
    EXCITATION,
    LATTICE,
    MEMORY,
    OTHER_SCRATCH,
    PITCH_GAINS,
    RATIO_CODING,
    REFLECTION,
    SCRATCH,
    SEGMENTS,
    SIGNAL,
    SUBFRAME_FIELDS,
    decode_ratios,
    excite,
    headroom,
    keep_excitation,
    product,
    saturated,
    set_reflection,
    split_maximum,
)

FLOAT_SHAPE = (3, 192)  # Sums of products are exact in double precision, where vectors make them quick.
_GAIN_LIMITS = np.array([6554, 16384, 26214])
_WEIGHTING = np.array([-134, -374, 0, 2054, 5741, 8192, 5741, 2054, 0, -374, -134], float)
_INVERSE_MANTISSAS = np.array([29128, 26215, 23832, 21846, 20165, 18725, 17476, 16384])


@inlined
def _correlate(floats: np.ndarray, terms: int, lags: int) -> None:
    """floats[2, lag] = sum_k floats[0, k] floats[1, k + lag], in runs of 16 lags."""
    for lag in range(0, lags, 16):
        low = high = simd.filled(floats, 0)
        for term in range(terms):
            low = simd.fma(simd.load(floats, (1, term + lag)), floats[0, term], low)
            high = simd.fma(simd.load(floats, (1, term + lag + 8)), floats[0, term], high)
        simd.store(floats, (2, lag), low)
        simd.store(floats, (2, lag + 8), high)


@inlined
def _largest(values: np.ndarray, start: int, end: int, step: int) -> int:
    largest = 0
    for index in range(start, end, step):
        largest = max(largest, abs(values[index]))
    return min(largest, 32767)


@inlined
def _prepare(state: np.ndarray, samples: np.ndarray) -> None:
    """5.2.1 to 5.2.3: down to 13 bits, the offset out, and the high frequencies up."""
    previous, level, emphasized = state[MEMORY, 0], state[MEMORY, 1], state[MEMORY, 2]
    for time in range(160):
        sample = (np.int64(samples[time]) >> 3) << 2
        level = ((sample - previous) << 15) + product(level & 32767, 32735) + (level >> 15) * 32735
        rounded = (level + 16384) >> 15
        state[SIGNAL, time], previous, emphasized = saturated(rounded + product(emphasized, -28180)), sample, rounded
    state[MEMORY, 0], state[MEMORY, 1], state[MEMORY, 2] = previous, level, emphasized


@inlined
def _find_reflection(state: np.ndarray, floats: np.ndarray) -> None:
    """5.2.4 and 5.2.5: the autocorrelation, and Schur's recursion."""
    largest, forward, backward = _largest(state[SIGNAL], 0, 160, 1), state[SCRATCH], state[OTHER_SCRATCH]
    shift = max(4 - headroom(largest << 16), 0) if largest else 0
    for time in range(176):
        value = (state[SIGNAL, time] + (1 << shift >> 1)) >> shift
        floats[0, time] = floats[1, time] = value
        state[SIGNAL, time] = np.int16(value << shift)  # The standard goes on with what is left after scaling.
    _correlate(floats, 160, 9)
    energy = 2 * int(floats[2, 0])
    for lag in range(9):
        forward[lag] = backward[lag] = (2 * int(floats[2, lag]) << headroom(max(energy, 1))) >> 16
        state[REFLECTION, lag] = 0
    for order in range(8 if energy else 0):
        size = min(abs(forward[1]), 32767)
        if forward[0] < size:
            break
        size = min((size << 15) // max(forward[0], 1), 32767)
        state[REFLECTION, order] = reflection = -size if forward[1] > 0 else size
        forward[0] = saturated(forward[0] + product(forward[1], reflection))
        for lag in range(1, 8 - order):
            forward[lag] = saturated(forward[lag + 1] + product(backward[lag], reflection))
            backward[lag] = saturated(backward[lag] + product(forward[lag + 1], reflection))


@inlined
def _code_ratios(state: np.ndarray, fields: np.ndarray) -> None:
    """5.2.6 and 5.2.7."""
    for index in range(8):
        size, half = abs(state[REFLECTION, index]), RATIO_CODING[2, index]
        size = size >> 1 if size < 22118 else size - 11059 if size < 31130 else (size - 26112) << 2
        scaled = (RATIO_CODING[0, index] * (-size if state[REFLECTION, index] < 0 else size)) >> 15
        fields[index] = min(max((scaled + RATIO_CODING[1, index] + 256) >> 9, -half), half - 1) + half


@inlined
def _whiten(state: np.ndarray) -> None:
    """5.2.10: the lattice that leaves the short-term residual. One stage at a time, all samples can go side by side."""
    forward, backward, delayed = state[SIGNAL], state[SCRATCH], state[OTHER_SCRATCH]
    for segment in range(4):
        set_reflection(state, segment)
        start, end = np.uint64(SEGMENTS[segment]), np.uint64(SEGMENTS[segment + 1])
        for time in range(start, end):
            backward[time] = forward[time]
        for stage in range(8):
            reflection = state[REFLECTION, stage]
            delayed[start], state[LATTICE, stage] = state[LATTICE, stage], backward[SEGMENTS[segment + 1] - 1]
            for time in range(start, end):
                delayed[time + np.uint64(1)] = backward[time]
            for time in range(start, end):
                backward[time] = saturated(delayed[time] + product(reflection, forward[time]))
                forward[time] = saturated(forward[time] + product(reflection, delayed[time]))


@inlined
def _find_pitch(state: np.ndarray, floats: np.ndarray, start: int, fields: np.ndarray) -> None:
    """5.2.11: the lag at which the past excitation is most alike, and its gain."""
    largest = _largest(state[SIGNAL], start, start + 40, 1)
    shift = max(6 - headroom(largest << 16), 0) if largest else 0
    for time in range(40):
        floats[0, time] = state[SIGNAL, start + time] >> shift
    for time in range(120):
        floats[1, time] = state[EXCITATION, start + time]
    _correlate(floats, 40, 81)
    lag, best, energy = 40, 0.0, 0
    for candidate in range(40, 121):
        if floats[2, 120 - candidate] > best:
            lag, best = candidate, floats[2, 120 - candidate]
    for time in range(120 + start - lag, 160 + start - lag):
        energy += 2 * (state[EXCITATION, time] >> 3) ** 2
    match = (2 * int(best)) >> (6 - shift)
    gain = 3 if match > 0 else 0
    if 0 < match < energy:
        room, gain = headroom(energy), 0
        while gain < 3 and (match << room) >> 16 > (((energy << room) >> 16) * _GAIN_LIMITS[gain]) >> 15:
            gain += 1
    fields[0], fields[1] = lag, gain


@inlined
def _find_pulses(state: np.ndarray, floats: np.ndarray, start: int, fields: np.ndarray) -> None:
    """5.2.12 to 5.2.15: low-pass what the pitch leaves, keep the strongest of every third sample, and quantise."""
    weighted, lag, grid, best = state[SCRATCH], np.int64(fields[0]), 0, 0
    for time in range(11):
        floats[0, time], floats[1, time], floats[1, 45 + time] = _WEIGHTING[time], 0, 0
    for time in range(40):
        predicted = product(PITCH_GAINS[fields[1]], state[EXCITATION, 120 + start + time - lag])
        floats[1, 5 + time] = saturated(state[SIGNAL, start + time] - predicted)
    _correlate(floats, 11, 40)
    for time in range(40):
        weighted[time] = saturated((int(floats[2, time]) + 4096) >> 13)
    for offset in range(4):
        energy = 0
        for pulse in range(13):
            energy += (weighted[offset + 3 * pulse] >> 2) ** 2
        grid, best = (offset, energy) if energy > best else (grid, best)
    largest, exponent = _largest(weighted, grid, grid + 37, 3), 0
    while largest >> (9 + exponent):
        exponent += 1
    fields[2], fields[3] = grid, (largest >> (exponent + 5)) + (exponent << 3)
    exponent, mantissa = split_maximum(np.int64(fields[3]))
    for pulse in range(13):
        fields[4 + pulse] = (((weighted[grid + 3 * pulse] << (6 - exponent)) * _INVERSE_MANTISSAS[mantissa]) >> 27) + 4


@kernel
def analyze(frames: np.ndarray, states: np.ndarray, floats: np.ndarray, fields: np.ndarray) -> None:
    """16-bit `frames` (streams, frames, 160) become `fields` (streams, frames, 76)."""
    for stream in range(len(frames)):
        state = states[stream]
        for frame in range(frames.shape[1]):
            own = fields[stream, frame]
            _prepare(state, frames[stream, frame])
            _find_reflection(state, floats)
            _code_ratios(state, own)
            decode_ratios(state, own)
            _whiten(state)
            for subframe in range(4):
                part = own[8 + SUBFRAME_FIELDS * subframe :]
                _find_pitch(state, floats, 40 * subframe, part)
                _find_pulses(state, floats, 40 * subframe, part)
                excite(state, 40 * subframe, np.int64(part[0]), part)
            keep_excitation(state)
