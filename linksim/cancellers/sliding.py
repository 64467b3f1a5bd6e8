"""Delay lines and dot products for the kernels that run sample by sample inside a loop of sound."""

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined


def new_lines(count: int, length: int) -> np.ndarray:
    """Each line holds its samples twice, so that they can always be read in one piece."""
    return np.zeros((count, 2 * length))


@inlined
def push(line: np.ndarray, clock: int, value: float) -> int:
    """Put sample number `clock` in the line, and return where its samples begin, newest first."""
    length = len(line) // 2
    at = -clock % length
    line[at] = line[at + length] = value
    return at


@inlined
def dot(short: np.ndarray, long: np.ndarray) -> float:
    sums = simd.filled(short, 0)
    for at in range(0, len(short), simd.width(short)):
        sums = simd.fma(
            simd.load_first(short, (at,), len(short) - at), simd.load_first(long, (at,), len(short) - at), sums
        )
    return simd.total(sums)


@inlined
def add_scaled(target: np.ndarray, factor: float, long: np.ndarray) -> None:
    """target += factor x the start of `long`."""
    for at in range(0, len(target) if factor else 0, simd.width(target)):
        left = len(target) - at
        simd.store_first(
            target,
            (at,),
            simd.fma(simd.load_first(long, (at,), left), factor, simd.load_first(target, (at,), left)),
            left,
        )
