"""SIMD vectors for Numba kernels.

A vector loaded from an array holds 64 bytes of it. Complex numbers load as they lie in memory, real and imaginary
parts in turn.
"""

# ruff: noqa: F401
from linksim.kernels.simd.exponentials import exp, log
from linksim.kernels.simd.fixed_point import multiply_high
from linksim.kernels.simd.memory import (
    aligned_empty,
    aligned_zeros,
    fetch,
    is_complex,
    item,
    known_width,
    load,
    load_first,
    load_nth,
    padded_length,
    put,
    store,
    store_first,
    store_nth,
    transpose,
    width,
)
from linksim.kernels.simd.operations import (
    add_saturating,
    convert,
    count_ones,
    filled,
    filled_pairs,
    floor,
    fma,
    lane_bits,
    merge_pairs,
    negate_odd,
    number_like,
    ramp,
    reinterpret,
    sqrt,
    subtract_saturating,
    sum_pairs,
    swap_pairs,
    where,
    with_sign,
)
from linksim.kernels.simd.reductions import maximum, minimum, total
from linksim.kernels.simd.vector_type import VECTOR_BYTES
