"""Unbiased estimates of the symbols x in y = H x + noise, on plain arrays.

`received` is (streams, receive, time), `matrices` is (streams, receive, transmit, time), and `noise` is the variance of
one sample, (streams, time). Matrices and noise may have length 1 along streams and time.

Consecutive times lie in the lanes of a vector. The arithmetic is in double precision whatever the signal's, because
H^H H squares the condition number.
"""

from typing import Any

import numpy as np

from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel

_LANES = 8
_TINY = 1e-30
_LEAST_LOADING = 1e-13  # As a share of the channel's energy. It keeps a singular matrix invertible.


def normal_equations(received: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """[H^H H, H^H y] as (streams, groups of times, transmit, transmit + 1, real and imaginary, lanes)."""
    (streams, receive, length), transmit = received.shape, matrices.shape[2]
    dtype = np.result_type(received, np.complex64)
    systems = simd.aligned_empty((streams, -(-length // _LANES), transmit, transmit + 1, 2, _LANES), np.float64)
    scratch = simd.aligned_zeros((2 * receive * (transmit + 1), _LANES), np.float64)
    received, matrices = (np.require(own, dtype, ["C", "W"]) for own in (received, matrices))
    _correlate(received, matrices, scratch, systems)
    return systems


def in_lanes(noise: np.ndarray | float, systems: np.ndarray, length: int) -> np.ndarray:
    """`noise` as (streams, groups of times, lanes)."""
    lanes = simd.aligned_empty((len(systems), systems.shape[1] * _LANES), np.float64)
    lanes[:, :length], lanes[:, length:] = noise, 1.0
    return lanes.reshape(len(systems), -1, _LANES)


def separate(
    received: np.ndarray, matrices: np.ndarray, noise: np.ndarray | float, method: str, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates (streams, transmit, time) and their error variances, by "zf", "mmse" or "sic"."""
    (streams, _, length), transmit = received.shape, matrices.shape[2]
    systems = normal_equations(received, matrices)
    has_real_points, is_complex = np.isrealobj(points), any(map(np.iscomplexobj, (received, matrices, points)))
    # Real symbols are cancelled along the real axis alone, where half of the complex noise lies.
    share = 0.5 if method == "sic" and has_real_points and is_complex else 1.0
    if share < 1:
        systems[..., 1, :] = 0
    lanes = in_lanes(noise * share, systems, length)
    _solve(systems, lanes, method != "zf")
    estimates = np.empty((streams, transmit, length), np.result_type(received, np.complex64))
    variances = np.empty(estimates.shape, estimates.real.dtype)
    if method == "sic":
        scratch = np.empty((transmit, transmit + 1), complex), np.empty(transmit), np.empty(len(points))
        _cancel(systems, points.astype(complex), 0.5 if has_real_points else 1.0, *scratch, estimates, variances)
        variances /= share
    else:
        _unbias(systems, method == "mmse", has_real_points and is_complex, estimates, variances)
    return (estimates if is_complex else estimates.real.copy()), variances


@inlined
def _fill(scratch: np.ndarray, number: int, row: np.ndarray, first: int) -> None:
    """Lanes past the end of `row` repeat its last value."""
    if first + _LANES > len(row):
        for lane in range(_LANES):
            pairs.put(scratch, number, lane, row[min(first + lane, len(row) - 1)])
        return
    part = row[first:]  # All is read before anything is written, so that the compiler can use whole vectors.
    values = part[0], part[1], part[2], part[3], part[4], part[5], part[6], part[7]
    for lane in range(_LANES):
        pairs.put(scratch, number, lane, values[lane])


@kernel
def _correlate(received: np.ndarray, matrices: np.ndarray, scratch: np.ndarray, systems: np.ndarray) -> None:
    (streams, receive, _), transmit = received.shape, matrices.shape[2]
    columns, last = transmit + 1, matrices.shape[3] - 1
    for stream in range(streams):
        own = min(stream, len(matrices) - 1)
        for group in range(systems.shape[1]):
            system, first = systems[stream, group], group * _LANES
            for antenna in range(receive):
                for column in range(transmit if last or not group else 0):
                    _fill(scratch, antenna * columns + column, matrices[own, antenna, column], first)
                _fill(scratch, antenna * columns + transmit, received[stream, antenna], first)
            for row in range(transmit):
                for column in range(row, columns):
                    total = pairs.zero(scratch)
                    for antenna in range(receive):
                        left = pairs.conjugate(pairs.load(scratch, antenna * columns + row))
                        total = pairs.add_product(total, left, pairs.load(scratch, antenna * columns + column))
                    if column < transmit:
                        pairs.store(system, column * columns + row, pairs.conjugate(total))
                    pairs.store(system, row * columns + column, total)


@kernel
def _solve(systems: np.ndarray, noise: np.ndarray, is_loaded: bool) -> None:
    """Gauss-Jordan elimination in place. It leaves [the errors' covariance, the estimates]."""
    size = systems.shape[2]
    for stream in range(len(systems)):
        for group in range(systems.shape[1]):
            system, variance = systems[stream, group], simd.load_nth(noise[stream], group)
            loading = simd.filled(system, _TINY)
            for row in range(size):
                loading = simd.fma(pairs.load(system, row * (size + 2))[0], _LEAST_LOADING, loading)
            if is_loaded:
                loading = variance = simd.maximum(loading, variance)
            for row in range(size):
                _eliminate(system, size, row, loading)
            for row in range(size):
                for place in range(row * (size + 1), row * (size + 1) + size):
                    pairs.store(system, place, pairs.scale(pairs.load(system, place), variance))


@inlined
def _eliminate(system: np.ndarray, size: int, pivot: int, loading: Any) -> None:
    columns, zero = size + 1, simd.filled(system, 0)
    factor = simd.filled(system, 1) / (simd.maximum(pairs.load(system, pivot * columns + pivot)[0], zero) + loading)
    pairs.store(system, pivot * columns + pivot, (simd.filled(system, 1), zero))
    for place in range(pivot * columns, (pivot + 1) * columns):
        pairs.store(system, place, pairs.scale(pairs.load(system, place), factor))
    for row in range(size):
        if row == pivot:
            continue
        multiple = pairs.load(system, row * columns + pivot)
        pairs.store(system, row * columns + pivot, (zero, zero))
        for column in range(columns):
            old, above = pairs.load(system, row * columns + column), pairs.load(system, pivot * columns + column)
            pairs.store(system, row * columns + column, pairs.subtract_product(old, multiple, above))


@inlined
def _entry(system: np.ndarray, row: int, column: int, lane: int) -> complex:
    return complex(system[row, column, 0, lane], system[row, column, 1, lane])


@kernel
def _unbias(
    systems: np.ndarray, is_biased: bool, has_real_points: bool, estimates: np.ndarray, variances: np.ndarray
) -> None:
    """An MMSE estimate whose error is e has the gain 1 - e."""
    streams, size, length = estimates.shape
    for stream in range(streams):
        for row in range(size):
            for time in range(length):
                system, lane = systems[stream, time // _LANES], time % _LANES
                error = system[row, row, 0, lane]
                factor = 1 / max(1 - error, 1e-12) if is_biased else 1.0
                variance = error * factor
                if is_biased and has_real_points:  # Real interferers do not spread evenly over both axes.
                    for column in range(size):
                        if column != row:
                            leak = _entry(system, row, column, lane) * factor
                            variance += (leak * leak).real
                estimates[stream, row, time] = _entry(system, row, size, lane) * factor
                variances[stream, row, time] = variance


@inlined
def _soft_symbol(estimate: complex, scale: float, points: np.ndarray, distances: np.ndarray) -> tuple[complex, float]:
    """The mean and variance of a symbol whose log-likelihood is -scale |estimate - point|^2."""
    nearest = np.inf
    for label in range(len(points)):
        miss = estimate - points[label]
        distances[label] = scale * (miss.real**2 + miss.imag**2)
        nearest = min(nearest, distances[label])
    total, mean, power = 0.0, 0j, 0.0
    for label in range(len(points)):
        if distances[label] - nearest < 30:
            weight, point = np.exp(nearest - distances[label]), points[label]
            total, mean, power = total + weight, mean + weight * point, power + weight * (point.real**2 + point.imag**2)
    mean *= 1 / total
    return mean, max(power / total - mean.real**2 - mean.imag**2, 0.0)


@kernel
def _cancel(
    systems: np.ndarray,
    points: np.ndarray,
    sharpness: float,
    state: np.ndarray,
    least_gains: np.ndarray,
    distances: np.ndarray,
    estimates: np.ndarray,
    variances: np.ndarray,
) -> None:
    """The best stream's soft symbol updates the others' means and covariance. A negative least gain marks it done."""
    streams, size, length = estimates.shape
    for stream in range(streams):
        for time in range(length):
            for row in range(size):
                for column in range(size + 1):
                    state[row, column] = _entry(systems[stream, time // _LANES], row, column, time % _LANES)
                least_gains[row] = max(0.5 * (1 - state[row, row].real), 1e-12)
            for stage in range(size):
                best = -1
                for row in range(size):
                    if least_gains[row] > 0 and (best < 0 or state[row, row].real < state[best, best].real):
                        best = row
                error = max(state[best, best].real, _TINY)
                factor, least_gains[best] = 1 / max(1 - error, least_gains[best]), -1.0
                estimate = state[best, size] * factor
                estimates[stream, best, time], variances[stream, best, time] = estimate, error * factor
                if stage == size - 1:
                    break
                mean, doubt = _soft_symbol(estimate, sharpness / (error * factor), points, distances)
                for row in range(size):
                    if least_gains[row] > 0:
                        slope = state[row, best] * (1 / error)
                        state[row, size] += slope * (mean - state[best, size])
                        for column in range(size):
                            if least_gains[column] > 0:
                                state[row, column] -= slope * state[best, column] * (1 - doubt / error)
