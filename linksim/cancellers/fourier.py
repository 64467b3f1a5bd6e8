"""Real FFTs for kernels, which cannot call NumPy's. Sixteen rows at a time run side by side in the vector lanes.

Signals have shape (rows, 2 n), and spectra (rows, 2, n + 16): real and imaginary parts of n + 1 bins, and then zeros.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel, subroutine

LANES = simd.VECTOR_BYTES // 4


class Plan(NamedTuple):
    cosines: np.ndarray
    sines: np.ndarray
    order: np.ndarray  # Bit reversal.
    work: np.ndarray  # (2, 2 n + 32, 16): twice, the real and imaginary vector of each point in turn.
    tile: np.ndarray


@cache
def _tables(half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    angles, bits = np.pi * np.arange(half) / half, half.bit_length() - 1
    order = np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(half)])
    return np.cos(angles).astype(np.float32), -np.sin(angles).astype(np.float32), order


def make_plan(half: int) -> Plan:
    """For 2 x `half` samples, a power of two from 32 up."""
    shapes = (2, 2 * (half + LANES), LANES), (LANES, LANES)
    return Plan(*_tables(half), *(simd.aligned_zeros(shape, np.float32) for shape in shapes))


def new_spectra(rows: int, half: int) -> np.ndarray:
    return simd.aligned_zeros((rows, 2, half + LANES), np.float32)


@inlined
def _butterfly(upper: Any, lower: Any, cosine: Any, sine: Any) -> Any:
    real = simd.fma(lower[0], cosine, simd.fma(lower[1], -sine, upper[0]))
    imaginary = simd.fma(lower[0], sine, simd.fma(lower[1], cosine, upper[1]))
    return (real, imaginary), (upper[0] + upper[0] - real, upper[1] + upper[1] - imaginary)


@subroutine
def _butterflies(plan: Plan, points: np.ndarray) -> None:
    """A complex FFT in place, from bit-reversed order. Each pass over the memory does two stages."""
    half, span = len(plan.order), 1
    while 4 * span <= half:
        turns = half // (2 * span)
        for first in range(0, half, 4 * span):
            for offset in range(span):
                at, turn = first + offset, offset * turns
                cosine, sine = simd.item(plan.cosines, 2 * turn), simd.item(plan.sines, 2 * turn)
                a, b = _butterfly(pairs.load(points, at), pairs.load(points, at + span), cosine, sine)
                c, d = _butterfly(pairs.load(points, at + 2 * span), pairs.load(points, at + 3 * span), cosine, sine)
                cosine, sine = simd.item(plan.cosines, turn), simd.item(plan.sines, turn)
                (a, c), (b, d) = _butterfly(a, c, cosine, sine), _butterfly(b, d, sine, -cosine)
                pairs.store(points, at, a)
                pairs.store(points, at + span, b)
                pairs.store(points, at + 2 * span, c)
                pairs.store(points, at + 3 * span, d)
        span *= 4
    for at in range(span if span < half else 0):
        a, b = _butterfly(
            pairs.load(points, at), pairs.load(points, at + span), plan.cosines[2 * at], plan.sines[2 * at]
        )
        pairs.store(points, at, a)
        pairs.store(points, at + span, b)


@inlined
def _gather(rows: np.ndarray, first: int, column: int, tile: np.ndarray) -> None:
    """Fill the tile's vectors with 16 columns of the rows from `first` on."""
    length, zeros = rows.size // len(rows), simd.filled(tile, 0)
    for lane in range(LANES):
        is_there = first + lane < len(rows)
        simd.store_nth(tile, lane, simd.fetch(rows, (first + lane) * length + column, zeros) if is_there else zeros)
    simd.transpose(tile, 0)


@inlined
def _scatter(tile: np.ndarray, rows: np.ndarray, first: int, column: int) -> None:
    simd.transpose(tile, 0)
    for lane in range(min(LANES, len(rows) - first)):
        simd.put(rows, (first + lane) * (rows.size // len(rows)) + column, simd.load_nth(tile, lane))


@kernel
def transform(plan: Plan, signals: np.ndarray, spectra: np.ndarray) -> None:
    """spectra = rfft(signals). Pairs of samples pass as complex numbers through an FFT of half the length."""
    half, points, tile = len(plan.order), plan.work[0], plan.tile
    for first in range(0, len(signals), LANES):
        for column in range(0, 2 * half, LANES):
            _gather(signals, first, column, tile)
            for index in range(LANES // 2):
                a, b = pairs.load(tile, index)
                pairs.store(points, simd.item(plan.order, column // 2 + index), (a * 0.5, b * 0.5))
        _butterflies(plan, points)
        pairs.store(points, half, pairs.load(points, 0))
        for index in range(half // 2 + 1):
            (a, b), (c, d) = pairs.load(points, index), pairs.load(points, half - index)
            upper, lower = _butterfly((a + c, b - d), (b + d, c - a), plan.cosines[index], plan.sines[index])
            pairs.store(points, index, upper)
            pairs.store(points, half - index, (lower[0], lower[1] * -1))
        for column in range(0, half + LANES, LANES):
            for part in range(2):
                for index in range(LANES):
                    simd.store_nth(tile, index, simd.load_nth(points, 2 * (column + index) + part))
                _scatter(tile, spectra, first, part * (half + LANES) + column)


@kernel
def transform_back(plan: Plan, spectra: np.ndarray, signals: np.ndarray) -> None:
    """signals = irfft(spectra), by the forward FFT of the bins in reverse order."""
    half, points, bins, tile = len(plan.order), plan.work[0], plan.work[1], plan.tile
    scale = 0.5 / half
    for first in range(0, len(spectra), LANES):
        for column in range(0, half + LANES, LANES):
            for part in range(2):
                _gather(spectra, first, part * (half + LANES) + column, tile)
                for index in range(LANES):
                    simd.store_nth(bins, 2 * (column + index) + part, simd.load_nth(tile, index) * scale)
        for index in (0, half):  # A real signal has no such parts.
            simd.store_nth(bins, 2 * index + 1, simd.filled(bins, 0))
        for index in range(half // 2 + 1):
            (a, b), (c, d) = pairs.load(bins, index), pairs.load(bins, half - index)
            upper, lower = _butterfly((a + c, b - d), ((b + d) * -1, a - c), plan.cosines[index], -plan.sines[index])
            pairs.store(points, plan.order[index], (lower[0], lower[1] * -1))
            pairs.store(points, plan.order[(half - index) & (half - 1)], upper)
        _butterflies(plan, points)
        for column in range(0, 2 * half, LANES):
            for index in range(LANES):
                simd.store_nth(tile, index, simd.load_nth(points, column + index))
            _scatter(tile, signals, first, column)
