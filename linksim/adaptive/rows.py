"""Vector arithmetic on the zero-padded rows of weights and regressors, real or complex."""

from typing import Any

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined


@inlined
def finish_product(like: np.ndarray, straight: Any, crossed: Any) -> Any:
    """sum a b, from the lane-wise sums of a b (`straight`) and of a with b's parts swapped (`crossed`)."""
    if simd.is_complex(like):
        real, imaginary = simd.sum_pairs(simd.merge_pairs(straight, crossed))
        return simd.number_like(like, real, imaginary)
    even, odd = simd.sum_pairs(straight)
    return simd.number_like(like, even + odd, 0)


@inlined
def real_product(left: np.ndarray, right: np.ndarray, row: int) -> Any:
    """The real part of sum left[row] conj(right[row])."""
    total = simd.filled(left, 0)
    for column in range(0, left.shape[1], simd.width(left)):
        total = simd.fma(simd.load(left, (row, column)), simd.load(right, (row, column)), total)
    return simd.total(total)


@inlined
def add_conjugate(weights: np.ndarray, row: int, factor: Any, direction: np.ndarray) -> None:
    """weights[row] += factor conj(direction[row])."""
    straight, crossed = simd.filled(weights, factor.real), simd.filled(weights, factor.imag)
    for column in range(0, weights.shape[1], simd.width(weights)):
        values = simd.load(direction, (row, column))
        updated = simd.load(weights, (row, column))
        if simd.is_complex(weights):
            updated = simd.fma(simd.swap_pairs(values), crossed, updated)
            values = simd.negate_odd(values)  # Rather than the factor, which arrives last.
        simd.store(weights, (row, column), simd.fma(values, straight, updated))


@inlined
def product(left: np.ndarray, left_row: int, right: np.ndarray, right_row: int) -> Any:
    """sum left[left_row] right[right_row], with no conjugate."""
    straight = crossed = simd.filled(left, 0)
    for column in range(0, left.shape[1], simd.width(left)):
        values, others = simd.load(left, (left_row, column)), simd.load(right, (right_row, column))
        straight, crossed = simd.fma(values, others, straight), simd.fma(values, simd.swap_pairs(others), crossed)
    return finish_product(left, straight, crossed)


@inlined
def copy_row(source: np.ndarray, source_row: int, target: np.ndarray, target_row: int) -> None:
    for column in range(0, source.shape[1], simd.width(source)):
        simd.store(target, (target_row, column), simd.load(source, (source_row, column)))


@inlined
def scaled(like: np.ndarray, factor: Any, value: Any) -> Any:
    """A real `factor` times `value`, in the type of `like`."""
    return simd.number_like(like, factor * value.real, factor * value.imag)
