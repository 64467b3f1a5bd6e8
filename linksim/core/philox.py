"""Random words and Gaussian samples from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The generator is a keyed bijection of a counter. The counter holds the stream's number and the position in it,
so any part of any stream can be made directly, and no two parts share a counter. Gaussian samples take most of a link's
words, so for them each counter seeds a short run of xoshiro128++, which costs a third as much.
"""

from typing import Any

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel

GROUP = 64  # Words that come from 16 neighbouring counters.
RUN = 2048  # Gaussian samples that come from them.
NORMAL, BITS, UNIFORM = range(3)  # Each kind of draw has counters of its own.
_LOW = 0xFFFFFFFF


@inlined
def _group_words(key: Any, stream: int, kind: int, group: int) -> Any:
    """Four vectors of 16 words, for the counters (16 group + lane, kind << 28 | overflow, stream low, stream high)."""
    position = simd.ramp() + 16 * group
    zero = position & 0
    first, second = position, (position >> 32) | (kind << 28)
    third, fourth = zero + stream, zero + (stream >> 32)
    key_low, key_high = zero + key, (zero + key) >> 32
    for _ in range(10):  # The upper half of each lane holds leftovers that the masks ignore.
        left, right = (first & _LOW) * 0xD2511F53, (third & _LOW) * 0xCD9E8D57
        first, second, third, fourth = (right >> 32) ^ second ^ key_low, right, (left >> 32) ^ fourth ^ key_high, left
        key_low, key_high = key_low + 0x9E3779B9, key_high + 0xBB67AE85
    return (
        simd.convert(first, np.uint32),
        simd.convert(second, np.uint32),
        simd.convert(third, np.uint32),
        simd.convert(fourth, np.uint32),
    )


@inlined
def box_muller(high: Any, low: Any) -> Any:
    """Two vectors of Gaussian samples from two of words: 46 bits set the radius, up to 8.07, and 18 the angle."""
    fraction = simd.fma(simd.convert(simd.reinterpret(low >> 18, np.int32), np.float32), 2.0**-46, 2.0**-47)
    uniform = simd.fma(simd.convert(high, np.float32), 2.0**-32, fraction)

    # uniform = 2^exponent (1 + x), with 1 + x between sqrt(1/2) and sqrt(2).
    shifted = simd.reinterpret(uniform, np.uint32) + (0x3F800000 - 0x3F3504F3)
    exponent = simd.convert(simd.reinterpret((shifted >> 23) - 127, np.int32), np.float32)
    x = simd.reinterpret((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32) - 1.0
    series = simd.fma(x, 0.197907015, -0.322524958)  # Chebyshev fit of -2 log(1 + x) / x.
    series = simd.fma(simd.fma(simd.fma(series, x, 0.345564121), x, -0.398266958), x, 0.499378139)
    series = simd.fma(simd.fma(simd.fma(series, x, -0.66669212), x, 1.0000075), x, -1.99999994)
    radius = simd.sqrt(simd.fma(exponent, -1.3862943611198906, series * x))

    # 17 bits give an angle in the right half plane, and one more mirrors it.
    turn = simd.fma(simd.convert(simd.reinterpret(low & 0x1FFFF, np.int32), np.float32), 2.0**-16, 2.0**-17 - 1.0)
    square = turn * turn  # Chebyshev fits of the sine and cosine of turn * pi / 2 follow.
    sine = simd.fma(
        simd.fma(simd.fma(square, 0.000151671704, -0.00467414384), square, 0.0796899183), square, -0.64596376
    )
    sine = simd.fma(sine, square, 1.57079632) * turn
    cosine = simd.fma(
        simd.fma(simd.fma(square, 0.000858134467, -0.0208105152), square, 0.253650674), square, -1.2336982
    )
    cosine = simd.fma(cosine, square, 0.999999953)
    mirrored = simd.reinterpret(simd.reinterpret(cosine, np.uint32) ^ ((low << 14) & 0x80000000), np.float32)
    return radius * mirrored, radius * sine


@kernel
def fill_words(words: np.ndarray, key: Any, first_stream: int, kind: int, first_group: int) -> None:
    """Fill `words` (streams, a multiple of GROUP) with uniform 32-bit words."""
    for row in range(words.shape[0]):
        for group in range(words.shape[1] // GROUP):
            vectors = _group_words(key, first_stream + row, kind, first_group + group)
            for part in range(4):
                simd.store(words, (row, GROUP * group + 16 * part), vectors[part])


@inlined
def _advance(state: Any) -> Any:
    """One step of xoshiro128++ (Blackman and Vigna, 2021) in each lane: its word, and the next state."""
    first, second, third, fourth = state
    total, mixed, other = first + fourth, fourth ^ second, third ^ first
    word = ((total << 7) | (total >> 25)) + first
    return word, (first ^ mixed, second ^ other, other ^ (second << 9), (mixed << 11) | (mixed >> 21))


@inlined
def _next_normals(state: Any) -> Any:
    high, state = _advance(state)
    low, state = _advance(state)
    return box_muller(high, low), state


@kernel
def add_normal(
    signal: np.ndarray, output: np.ndarray, deviation: float, key: Any, first_stream: int, first_group: int
) -> None:
    """`output = signal + deviation * noise`, for single-precision arrays (streams, samples)."""
    length = signal.shape[1]
    for row in range(signal.shape[0]):
        # Time 0 may lie inside a run, whose earlier steps are then taken and dropped.
        for run_start in range(-(first_group * GROUP % RUN), length, RUN):
            run = (first_group * GROUP + run_start) // RUN
            state = _group_words(key, first_stream + row, np.int64(NORMAL), run)
            for _ in range(run_start, 0, 16):
                state = _advance(state)[1]
            start, end = max(run_start, 0), min(run_start + RUN, length)
            whole = start + (end - start) // 32 * 32
            for at in range(start, whole, 32):
                (first, second), state = _next_normals(state)
                simd.store(output, (row, at), simd.fma(first, deviation, simd.load(signal, (row, at))))
                simd.store(output, (row, at + 16), simd.fma(second, deviation, simd.load(signal, (row, at + 16))))
            if whole < end:
                for part, noise in enumerate(_next_normals(state)[0]):
                    at = whole + 16 * part
                    clean = simd.load_first(signal, (row, at), length - at)
                    simd.store_first(output, (row, at), simd.fma(noise, deviation, clean), length - at)
