"""The exponential and the logarithm of a vector in single precision, to about 2e-7."""

from typing import Any

import numpy as np

from linksim.kernels.jit import inlined
from linksim.kernels.simd.operations import convert, fma, reinterpret
from linksim.kernels.simd.reductions import maximum

_ROUNDER = 12583039.0  # 1.5 x 2^23 + 127. Adding it leaves a float's biased exponent in the lowest bits.
_HALF_ROOT_BITS = 0x3F3504F3  # Of sqrt(1 / 2).


@inlined
def exp(values: Any) -> Any:
    """For values up to 88. Those below -83 count as -83, so that no result is subnormal."""
    powers = maximum(values * 1.4426950408889634, -120.0)
    rounded = powers + _ROUNDER
    rest = (powers - (rounded - _ROUNDER)) * 0.6931471805599453
    series = fma(rest, fma(rest, fma(rest, fma(rest, 1 / 720, 1 / 120), 1 / 24), 1 / 6), 0.5)
    return fma(rest, fma(rest, series, 1.0), 1.0) * reinterpret(reinterpret(rounded, np.uint32) << 23, np.float32)


@inlined
def log(values: Any) -> Any:
    """For positive values. It takes out the power of 2, and sums the series of 2 atanh((m - 1) / (m + 1))."""
    shifted = reinterpret(values, np.int32) - _HALF_ROOT_BITS
    mantissa = reinterpret((shifted & 0x7FFFFF) + _HALF_ROOT_BITS, np.float32)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = fma(square, fma(square, fma(square, 2 / 7, 2 / 5), 2 / 3), 2.0)
    return fma(convert(shifted >> 23, np.float32), 0.6931471805599453, ratio * series)
