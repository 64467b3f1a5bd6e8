"""Moving samples between rows of streams and a tile that has one stream in each lane.

A tile holds one vector for each real sample, and two for each complex one: real parts, then imaginary parts.
"""

import numpy as np
from numpy.typing import DTypeLike

from linksim.kernels import simd
from linksim.kernels.jit import inlined


def lane_count(dtype: DTypeLike) -> int:
    """How many streams of `dtype` go side by side."""
    return simd.VECTOR_BYTES // np.finfo(dtype).dtype.itemsize


def new_tile(samples: int, dtype: DTypeLike) -> np.ndarray:
    """A tile for `samples` samples of `dtype`, with the spare room that reading and writing need at its end."""
    lanes = lane_count(dtype)
    return simd.aligned_zeros((2 * samples + 2 * lanes, lanes), np.finfo(dtype).dtype)


@inlined
def parts(array: np.ndarray) -> int:
    """The vectors that one sample of `array` takes in a tile."""
    return 2 if simd.is_complex(array) else 1


@inlined
def read_tile(rows: np.ndarray, first_row: int, column: int, count: int, tile: np.ndarray, at: int) -> None:
    """Put `count` samples of each row into the tile from its sample `at` on. Lanes past the last row repeat it."""
    for done in range(0, count, simd.width(rows)):
        first = (at + done) * parts(rows)
        for lane in range(simd.width(tile)):
            values = simd.load_first(rows, (min(first_row + lane, len(rows) - 1), column + done), count - done)
            simd.store_nth(tile, first + lane, values)
        simd.transpose(tile, first)


@inlined
def write_tile(tile: np.ndarray, at: int, rows: np.ndarray, first_row: int, column: int, count: int) -> None:
    """The inverse of `read_tile`. It leaves that part of the tile scrambled."""
    for done in range(0, count, simd.width(rows)):
        first = (at + done) * parts(rows)
        simd.transpose(tile, first)
        for lane in range(min(simd.width(tile), len(rows) - first_row)):
            simd.store_first(rows, (first_row + lane, column + done), simd.load_nth(tile, first + lane), count - done)
