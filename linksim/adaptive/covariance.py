"""Steps on the Hermitian matrix P of least-squares rules. Shape (streams, length, padded length)."""

from typing import Any

import numpy as np

from linksim.adaptive.rows import add_conjugate, real_product, scaled
from linksim.kernels import simd
from linksim.kernels.jit import inlined


def initial_covariance(weights: np.ndarray, length: int, variance: float) -> np.ndarray:
    """`variance` times the identity, for each row of `weights`."""
    covariance = simd.aligned_zeros((len(weights), length, weights.shape[1]), weights.dtype)
    covariance[:, np.arange(length), np.arange(length)] = variance
    return covariance


@inlined
def project(covariance: np.ndarray, stream: int, regressors: np.ndarray, direction: np.ndarray) -> None:
    """direction = x^T P, which is the conjugate of P conj(x) and needs no sums across lanes."""
    for column in range(0, covariance.shape[2], simd.width(covariance)):
        by_real = by_imaginary = simd.filled(covariance, 0)
        for row in range(covariance.shape[1]):
            values = simd.load(covariance, (stream, row, column))
            factor = simd.item(regressors, stream * regressors.shape[1] + row)
            by_real = simd.fma(values, factor.real, by_real)
            if simd.is_complex(covariance):
                by_imaginary = simd.fma(values, factor.imag, by_imaginary)
        if simd.is_complex(covariance):
            by_real = by_real + simd.swap_pairs(simd.negate_odd(by_imaginary))
        simd.store(direction, (stream, column), by_real)


@inlined
def absorb(
    covariance: np.ndarray, stream: int, left: np.ndarray, right: np.ndarray, scale: float, growth: float
) -> None:
    """P <- growth (P - scale conj(left) right^T)."""
    for column in range(0, covariance.shape[2], simd.width(covariance)):
        straight = simd.load(right, (stream, column)) * (-scale * growth)
        crossed = simd.negate_odd(simd.swap_pairs(straight))
        for row in range(covariance.shape[1]):
            factor = simd.item(left, stream * left.shape[1] + row)
            values = simd.fma(straight, factor.real, simd.load(covariance, (stream, row, column)) * growth)
            if simd.is_complex(covariance):
                values = simd.fma(crossed, factor.imag, values)
            simd.store(covariance, (stream, row, column), values)


@inlined
def measure(
    covariance: np.ndarray,
    stream: int,
    weights: np.ndarray,
    regressors: np.ndarray,
    direction: np.ndarray,
    error: Any,
    noise: float,
    growth: float,
) -> None:
    """Update weights and P for one sample of variance `noise`. A variance of -1 takes a sample of variance 1 out."""
    project(covariance, stream, regressors, direction)
    scale = 1 / (noise + real_product(regressors, direction, stream))
    add_conjugate(weights, stream, scaled(weights, scale, error), direction)
    absorb(covariance, stream, direction, direction, scale, growth)


@inlined
def symmetrize(covariance: np.ndarray, stream: int) -> None:
    """Remove the non-Hermitian part that rounding leaves, which forgetting would amplify without bound."""
    for row in range(covariance.shape[1]):
        for column in range(row + 1):
            mean = 0.5 * (covariance[stream, row, column] + covariance[stream, column, row].conjugate())
            covariance[stream, row, column] = mean
            covariance[stream, column, row] = mean.conjugate()


@inlined
def limit_growth(covariance: np.ndarray, stream: int, direction: np.ndarray, ceiling: float) -> None:
    """Where a weight's variance has wound up, measure that weight at its present value with variance `ceiling`.

    The weights stay as they are, and directions that the input excites go on forgetting.
    """
    for row in range(covariance.shape[1]):
        variance = covariance[stream, row, row].real
        if variance > 10 * ceiling:
            for column in range(covariance.shape[2]):
                direction[stream, column] = covariance[stream, row, column]
            absorb(covariance, stream, direction, direction, 1 / (variance + ceiling), 1.0)
