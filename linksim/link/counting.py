"""Counting bit and symbol errors frame by frame."""

from typing import Any

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import kernel


def count_errors(sent: np.ndarray, received: np.ndarray, bits: int, symbol_bits: int) -> np.ndarray:
    """Errors in the first `bits` of each row: shape (2, frames), of bits and of whole symbols of `symbol_bits` bits."""
    counts = np.empty((2, len(sent)), np.int64)
    stride = 64 // symbol_bits * symbol_bits
    firsts = np.uint64(((1 << stride) - 1) // ((1 << symbol_bits) - 1))
    _count(np.ascontiguousarray(sent), np.ascontiguousarray(received), bits, symbol_bits, firsts, counts)
    return counts


@kernel
def _count(
    sent: np.ndarray, received: np.ndarray, bits: int, symbol_bits: int, firsts: Any, counts: np.ndarray
) -> None:
    """`firsts` marks the first bit of each symbol in a word."""
    stride = 64 // symbol_bits * symbol_bits
    in_stride = ~np.uint64(0) >> np.uint64(64 - stride)
    whole = bits - bits % symbol_bits
    for frame in range(len(sent)):
        bit_errors = symbol_errors = 0
        for start in range(0, whole, stride):
            expected = simd.load_first(sent, (frame, start), whole - start)
            wrong = simd.lane_bits(expected != simd.load_first(received, (frame, start), whole - start)) & in_stride
            if wrong:
                bit_errors += simd.count_ones(wrong)
                for _ in range(symbol_bits - 1):
                    wrong |= wrong >> np.uint64(1)
                symbol_errors += simd.count_ones(wrong & firsts)
        for index in range(whole, bits):
            bit_errors += sent[frame, index] != received[frame, index]
        counts[0, frame], counts[1, frame] = bit_errors, symbol_errors
