"""LLRs in single precision, with 16 samples in the lanes of a vector."""

from typing import Any

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros

_LANES = 16
_CERTAIN = 60.0  # Beyond this LLR the largest term of each sum is all that counts, and the others would underflow.


def soft_lanes(signal: np.ndarray, points: np.ndarray, scales: np.ndarray | float, exact: bool) -> np.ndarray:
    """Flat LLRs for the log-likelihoods -scales |signal - point|^2."""
    weights = np.asarray(np.broadcast_to(scales, signal.shape) if np.ndim(scales) else scales, np.float32).ravel()
    samples, nothing = np.ascontiguousarray(signal).ravel(), np.zeros(0, np.float32)
    if samples.dtype.kind == "c" and (levels := _axis_levels(points)) is not None:
        points, real, imaginary = levels, samples.view(np.float32), nothing
        weights = np.repeat(weights, 2) if len(weights) > 1 else weights
    elif samples.dtype.kind == "c" and points.dtype.kind == "c":
        real, imaginary = samples.real.copy(), samples.imag.copy()
    else:
        real, imaginary = np.ascontiguousarray(samples.real), nothing
    size = len(points).bit_length() - 1
    table = np.stack([2 * points.real, 2 * points.imag, -(np.abs(points) ** 2)], axis=1).astype(np.float32)
    llrs, scratch = np.empty(len(real) * size, np.float32), aligned_zeros((2 * len(points) + size, _LANES), np.float32)
    _weigh(real, imaginary, weights, table, exact, scratch, llrs)
    return llrs


def _axis_levels(points: np.ndarray) -> np.ndarray | None:
    """If the first half of the bits picks one of these for the real part, and the second half for the imaginary."""
    side = round(len(points) ** 0.5)
    levels = points[::side].real
    return (
        levels if side**2 == len(points) and np.array_equal(points, (levels[:, None] + 1j * levels).ravel()) else None
    )


@inlined
def _fold_maxima(scratch: np.ndarray, half: int) -> Any:
    """The first bit's max-log LLR. The halves are then merged, which leaves the labels of the other bits."""
    zeros, ones = simd.load_nth(scratch, 0), simd.load_nth(scratch, half)
    for label in range(half):
        zero, one = simd.load_nth(scratch, label), simd.load_nth(scratch, half + label)
        zeros, ones = simd.maximum(zeros, zero), simd.maximum(ones, one)
        simd.store_nth(scratch, label, simd.maximum(zero, one))
    return zeros - ones


@inlined
def _fold_sums(scratch: np.ndarray, first: int, half: int) -> Any:
    """Likewise its exact LLR, from the likelihoods that begin at `first`."""
    zeros = ones = simd.filled(scratch, 0)
    for label in range(first, first + half):
        zero, one = simd.load_nth(scratch, label), simd.load_nth(scratch, half + label)
        zeros, ones = zeros + zero, ones + one
        simd.store_nth(scratch, label, zero + one)
    return simd.log(zeros / ones)


@kernel
def _weigh(
    real: np.ndarray,
    imaginary: np.ndarray,
    scales: np.ndarray,
    table: np.ndarray,
    exact: bool,
    scratch: np.ndarray,
    llrs: np.ndarray,
) -> None:
    """A row of `table` is 2 Re p, 2 Im p and -|p|^2. The sample's own |y|^2 cancels, and would only add rounding."""
    order, size = len(table), len(scratch) - 2 * len(table)
    for first in range(0, len(real), _LANES):
        count = min(len(real) - first, _LANES)
        across = simd.load_first(real, (first,), count)
        up = simd.load_first(imaginary, (first,), count) if len(imaginary) else simd.filled(real, 0)
        scale = simd.load_first(scales, (first,), count) if len(scales) > 1 else simd.filled(real, scales[0])
        best = simd.filled(real, -np.inf)
        for label in range(order):
            metric = simd.fma(up, simd.item(table, 3 * label + 1), simd.item(table, 3 * label + 2))
            metric = simd.fma(across, simd.item(table, 3 * label), metric)
            simd.store_nth(scratch, label, metric)
            best = simd.maximum(best, metric)
        for label in range(order if exact else 0):
            simd.store_nth(scratch, order + label, simd.exp((simd.load_nth(scratch, label) - best) * scale))
        for bit in range(size):
            llr = _fold_maxima(scratch, order >> (bit + 1)) * scale
            if exact:
                llr = simd.where(
                    simd.with_sign(llr, 1.0) < _CERTAIN, _fold_sums(scratch, order, order >> (bit + 1)), llr
                )
            simd.store_nth(scratch, 2 * order + bit, llr)
        for bit in range(size):
            for lane in range(count):
                simd.put(llrs, (first + lane) * size + bit, simd.item(scratch, (2 * order + bit) * _LANES + lane))
