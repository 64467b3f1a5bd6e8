"""Multiplying fractions that are held in 16 bits."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from linksim.kernels.simd.vector_type import Vector, intrinsic, shuffle

_WORDS = Vector(types.uint16, 32)


@intrinsic
def multiply_high(typing: Any, left: Any, right: Any) -> Any:
    """The upper 16 bits of the products of two vectors of unsigned 16-bit numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        has_avx2 = "+avx2" in context.codegen().magic_tuple()[2].split(",")
        return (_with_avx2 if has_avx2 else _by_widening)(builder, values)

    return (_WORDS(left, right), emit) if left == right == _WORDS else None


def _by_widening(builder: Any, values: Any) -> Any:
    wide = ir.VectorType(ir.IntType(32), _WORDS.count)
    product = builder.mul(*(builder.zext(value, wide) for value in values))
    return builder.trunc(builder.lshr(product, ir.Constant(wide, [16] * _WORDS.count)), values[0].type)


def _with_avx2(builder: Any, values: Any) -> Any:
    """The instruction is named, because LLVM would keep a chain of widened products in 32 bits, at half the speed."""
    half, lanes = ir.VectorType(ir.IntType(16), 16), list(range(_WORDS.count))
    multiply = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(half, [half, half]), "llvm.x86.avx2.pmulhu.w"
    )
    halves = [
        builder.call(multiply, [shuffle(builder, value, own) for value in values]) for own in (lanes[:16], lanes[16:])
    ]
    return builder.shuffle_vector(*halves, ir.Constant(ir.VectorType(ir.IntType(32), _WORDS.count), lanes))
