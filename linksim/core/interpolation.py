"""A signal's values between its samples."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel

_MOST_UNROLLED = 6  # Vectors in a window.
_STEPS = 512  # Outputs whose places are worked out at once.


def windowed_sinc(offsets: np.ndarray, reach: float, cutoff: float = 0.5, beta: float = 7.0) -> np.ndarray:
    """A low-pass response with `cutoff` in cycles per sample, under a Kaiser window that ends at +-`reach`."""
    inside = np.clip(1 - (offsets / reach) ** 2, 0, None)
    return (
        2
        * cutoff
        * np.sinc(2 * cutoff * offsets)
        * special.i0(beta * np.sqrt(inside))
        / special.i0(beta)
        * (inside > 0)
    )


@lru_cache(maxsize=8)
def interpolation_table(length: int, cutoff: float, dtype: np.dtype) -> np.ndarray:
    """Row r weighs samples 0 to length - 1 for the value at length / 2 - 1 + r / (rows - 1).

    Complex rows hold each weight in both parts, so that they multiply samples as those lie in memory.
    """
    fractions = np.linspace(0, 1, max(int(4096 * cutoff), 2) + 1)[:, None]
    weights = windowed_sinc(np.arange(length) - (length // 2 - 1) - fractions, length / 2, cutoff)
    weights /= weights.sum(axis=1, keepdims=True)
    table = simd.aligned_zeros(weights.shape, dtype)
    table[:] = weights * (1 + 1j) if dtype.kind == "c" else weights
    return table


@inlined
def row_for(table: np.ndarray, fraction: float) -> int:
    """The table's row for a place that is `fraction` of the way from one sample to the next."""
    return int(fraction * (len(table) - 1) + 0.5)


@inlined
def value_at(samples: np.ndarray, stream: int, first: int, row: int, table: np.ndarray, length: int) -> Any:
    """The interpolated value whose window of samples begins at `first`. A constant `length` unrolls the loop."""
    total = simd.filled(table, 0)
    rest = length & (simd.width(table) - 1)
    for tap in range(0, length - rest, simd.width(table)):
        weights = simd.fetch(table, row * length + tap, total)
        total = simd.fma(simd.fetch(samples, stream * samples.shape[1] + first + tap, total), weights, total)
    if rest:
        weights = simd.load_first(table, (row, length - rest), rest)
        total = simd.fma(simd.load_first(samples, (stream, first + length - rest), rest), weights, total)
    even, odd = simd.sum_pairs(total)
    return simd.number_like(table, even if simd.is_complex(table) else even + odd, odd)


class Resampler:
    """y[m] = x(m x step - latency - lateness), where `lateness` is each stream's own delay in samples, 0 or more."""

    def __init__(self, step: float, length: int, cutoff: float, lateness: np.ndarray, dtype: np.dtype) -> None:
        self._step, self._table_key = step, (length, cutoff, dtype)
        memory = length + int(np.ceil(lateness.max() + step)) + 1
        self._offsets = memory - length + 1 - lateness  # The latency is length / 2.
        self._history = np.zeros((len(lateness), memory), dtype)
        self._taken = self._given = 0

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        samples = np.ascontiguousarray(np.concatenate([self._history, signal], axis=1))
        end = int(np.ceil((self._taken + signal.shape[1]) / self._step))
        output = np.empty((len(signal), end - self._given), samples.dtype)
        table = interpolation_table(*self._table_key)
        # The compiler knows a tuple's length, and unrolls the loop over a short window.
        vectors, rest = divmod(table[0].nbytes, simd.VECTOR_BYTES)
        unrolled = (0,) * vectors if vectors <= _MOST_UNROLLED and not rest else ()
        places = np.empty((_STEPS, 2), np.int64)
        _resample(samples, self._offsets, self._given, self._step, self._taken, table, unrolled, places, output)
        self._taken, self._given = self._taken + signal.shape[1], end
        self._history = samples[:, signal.shape[1] :].copy()
        return output


@kernel
def _resample(
    samples: np.ndarray,
    offsets: np.ndarray,
    given: int,
    step: float,
    taken: int,
    table: np.ndarray,
    unrolled: tuple[int, ...],
    places: np.ndarray,
    output: np.ndarray,
) -> None:
    """Places have a pass of their own, so that no sum waits for one, and streams that are equally late share them."""
    length = simd.known_width(table, unrolled).shape[1]
    last = samples.shape[1] - length
    for start in range(0, output.shape[1], len(places)):
        steps = min(len(places), output.shape[1] - start)
        for stream in range(len(output)):
            if stream == 0 or offsets[stream] != offsets[stream - 1]:
                for index in range(steps):
                    position = (given + start + index) * step + offsets[stream]
                    first = min(int(position) - taken, last)  # Rounding may put the last one a hair too far.
                    places[index, 0], places[index, 1] = first, row_for(table, position - (taken + first))
            for index in range(steps):
                first, row = simd.item(places, 2 * index), simd.item(places, 2 * index + 1)
                value = value_at(samples, stream, first, row, table, length)
                simd.put(output, stream * output.shape[1] + start + index, value)
