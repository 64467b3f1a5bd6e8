"""Complex numbers with one stream in each lane: a pair of vectors, for the real and the imaginary parts.

In a real array, number n takes the vectors 2 n and 2 n + 1.
"""

from typing import Any

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined


@inlined
def zero(array: np.ndarray) -> Any:
    return simd.filled(array, 0), simd.filled(array, 0)


@inlined
def load(array: np.ndarray, number: int) -> Any:
    return simd.load_nth(array, 2 * number), simd.load_nth(array, 2 * number + 1)


@inlined
def store(array: np.ndarray, number: int, value: Any) -> None:
    simd.store_nth(array, 2 * number, value[0])
    simd.store_nth(array, 2 * number + 1, value[1])


@inlined
def put(array: np.ndarray, number: int, lane: int, value: Any) -> None:
    """Set one lane to a real or complex scalar."""
    simd.put(array, 2 * number * simd.width(array) + lane, simd.number_like(array, value.real, 0))
    simd.put(array, (2 * number + 1) * simd.width(array) + lane, simd.number_like(array, value.imag, 0))


@inlined
def conjugate(value: Any) -> Any:
    return value[0], value[1] * -1.0


@inlined
def scale(value: Any, factor: Any) -> Any:
    return value[0] * factor, value[1] * factor


@inlined
def add_product(total: Any, left: Any, right: Any) -> Any:
    real = simd.fma(left[0], right[0], simd.fma(left[1] * -1.0, right[1], total[0]))
    return real, simd.fma(left[0], right[1], simd.fma(left[1], right[0], total[1]))


@inlined
def subtract_product(total: Any, left: Any, right: Any) -> Any:
    return add_product(total, scale(left, -1.0), right)


@inlined
def real_product(left: Any, right: Any) -> Any:
    """Re(left conj(right))."""
    return simd.fma(left[0], right[0], left[1] * right[1])
