"""LLRs of the bits of x in y = H x + noise, from every possible x. The arrays are those of `separating`."""

from typing import Any

import numpy as np

from linksim.antennas.separating import in_lanes, normal_equations
from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel

_LEAST_VARIANCE = 1e-20  # Keeps LLRs finite on a link without noise.
_ROUNDER = 1.5 * 2**52 + 1023  # Adding it leaves a double's biased exponent in the lowest bits.
_CERTAIN = 600.0  # Beyond this LLR the smaller sum would underflow, so the largest terms stand for the sums.


def search(
    received: np.ndarray, matrices: np.ndarray, noise: np.ndarray | float, points: np.ndarray, is_exact: bool
) -> np.ndarray:
    """LLRs (streams, time, transmit, bits)."""
    (streams, _, length), transmit = received.shape, matrices.shape[2]
    systems = normal_equations(received, matrices)
    sharpness = 1.0 if any(map(np.iscomplexobj, (received, matrices, points))) else 0.5
    scales = in_lanes(sharpness / np.maximum(noise, _LEAST_VARIANCE), systems, length)
    maxima, sums = (simd.aligned_zeros((transmit * len(points), scales.shape[2]), np.float64) for _ in range(2))
    scratch = simd.aligned_zeros((2, scales.shape[2]), np.float64)
    llrs = np.empty((streams, length, transmit, len(points).bit_length() - 1), received.real.dtype)
    _search(systems, scales, points.astype(complex), is_exact, maxima, sums, scratch, llrs)
    return llrs


@inlined
def _exp(values: Any) -> Any:
    """`simd.exp` in double precision, for values from -700 to 0."""
    powers = values * (1 / np.log(2))
    rounded = powers + _ROUNDER
    rest = (powers - (rounded - _ROUNDER)) * np.log(2)
    series = simd.fma(rest, 1 / 10, 1.0)
    for term in range(9, 0, -1):
        series = simd.fma(rest * (1 / term), series, 1.0)
    return series * simd.reinterpret(simd.reinterpret(rounded, np.uint64) << 52, np.float64)


@inlined
def _label(prefix: int, antenna: int, bits: int) -> int:
    return (prefix >> (antenna * bits)) & ((1 << bits) - 1)


@inlined
def _remainder(system: np.ndarray, points: np.ndarray, bits: int, prefix: int, antenna: int) -> Any:
    """Row `antenna` of H^H y, less the symbols of the antennas before it, whose labels `prefix` holds."""
    columns = system.shape[1]
    rest = pairs.load(system, antenna * columns + columns - 1)
    for earlier in range(antenna):
        point = points[_label(prefix, earlier, bits)]
        symbol = simd.filled(system, point.real), simd.filled(system, point.imag)
        rest = pairs.subtract_product(rest, pairs.load(system, antenna * columns + earlier), symbol)
    return rest


@inlined
def _extended(metric: Any, rest: Any, energy: Any, point: complex) -> Any:
    """|y|^2 - |y - H x|^2, once one more antenna sends `point`."""
    metric = simd.fma(energy, -(point.real**2 + point.imag**2), metric)
    return simd.fma(rest[0], 2 * point.real, simd.fma(rest[1], 2 * point.imag, metric))


@inlined
def _gather(table: np.ndarray, place: int, value: Any, is_sum: bool) -> None:
    old = simd.load_nth(table, place)
    simd.store_nth(table, place, old + value if is_sum else simd.maximum(old, value))


@inlined
def _visit(
    system: np.ndarray, points: np.ndarray, bits: int, table: np.ndarray, is_sum: bool, best: Any, scale: Any
) -> None:
    """For each antenna and point: the best metric of the vectors that hold it, or the sum of their likelihoods."""
    last, order = len(system) - 1, len(points)
    nothing = simd.filled(system, 0.0 if is_sum else -np.inf)
    for place in range(len(table)):
        simd.store_nth(table, place, nothing)
    for prefix in range(1 << (last * bits)):
        metric = simd.filled(system, 0)
        for antenna in range(last):
            rest, energy = _remainder(system, points, bits, prefix, antenna), pairs.load(system, antenna * (last + 3))
            metric = _extended(metric, rest, energy[0], points[_label(prefix, antenna, bits)])
        rest, energy = _remainder(system, points, bits, prefix, last), pairs.load(system, last * (last + 3))
        total = nothing
        for label in range(order):
            value = _extended(metric, rest, energy[0], points[label])
            if is_sum:
                value = _exp(simd.maximum((value - best) * scale, simd.filled(system, -_CERTAIN - 60)))
            total = total + value if is_sum else simd.maximum(total, value)
            _gather(table, last * order + label, value, is_sum)
        for antenna in range(last):
            _gather(table, antenna * order + _label(prefix, antenna, bits), total, is_sum)


@inlined
def _halves(table: np.ndarray, first: int, order: int, mask: int, is_sum: bool) -> Any:
    """Over the points whose bit `mask` is 0, and over the others."""
    zeros = ones = simd.filled(table, 0.0 if is_sum else -np.inf)
    for label in range(order):
        value = simd.load_nth(table, first + label)
        if label & mask:
            ones = ones + value if is_sum else simd.maximum(ones, value)
        else:
            zeros = zeros + value if is_sum else simd.maximum(zeros, value)
    return zeros, ones


@kernel
def _search(
    systems: np.ndarray,
    scales: np.ndarray,
    points: np.ndarray,
    is_exact: bool,
    maxima: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
    llrs: np.ndarray,
) -> None:
    (streams, length, transmit, bits), order, lanes = llrs.shape, len(points), scratch.shape[1]
    for stream in range(streams):
        for group in range(systems.shape[1]):
            system, scale = systems[stream, group], simd.load_nth(scales[stream], group)
            _visit(system, points, bits, maxima, False, scale, scale)
            if is_exact:
                _visit(system, points, bits, sums, True, _halves(maxima, 0, order, 0, False)[0], scale)
            for antenna in range(transmit):
                for bit in range(bits):
                    zeros, ones = _halves(maxima, antenna * order, order, order >> (bit + 1), False)
                    simd.store_nth(scratch, 0, (zeros - ones) * scale)
                    if is_exact:
                        zeros, ones = _halves(sums, antenna * order, order, order >> (bit + 1), True)
                        simd.store_nth(scratch, 1, zeros / ones)
                    for lane in range(min(lanes, length - group * lanes)):
                        is_summed = is_exact and abs(scratch[0, lane]) < _CERTAIN
                        llr = np.log(scratch[1, lane]) if is_summed else scratch[0, lane]
                        llrs[stream, group * lanes + lane, antenna, bit] = llr
