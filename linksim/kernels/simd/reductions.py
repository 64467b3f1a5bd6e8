"""The lesser and the greater of two vectors, and the sum of one."""

from typing import Any

from linksim.kernels.jit import inlined
from linksim.kernels.simd.operations import sum_pairs, where


@inlined
def minimum(left: Any, right: Any) -> Any:
    return where(left < right, left, right)


@inlined
def maximum(left: Any, right: Any) -> Any:
    return where(left < right, right, left)


@inlined
def total(vector: Any) -> Any:
    even, odd = sum_pairs(vector)
    return even + odd
