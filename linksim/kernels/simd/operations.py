"""Arithmetic and shuffles on vectors, beyond the operators."""

from typing import Any

from llvmlite import ir
from numba import types

from linksim.kernels.simd.vector_type import (
    Vector,
    broadcast,
    call_llvm,
    common_vector,
    intrinsic,
    shuffle,
    vector_of,
)


@intrinsic
def number_like(typing: Any, array: Any, real: Any, imaginary: Any) -> Any:
    """A scalar of `array`'s type. A real array ignores `imaginary`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = vector_of(array).element
        if part == array.dtype:
            return context.cast(builder, values[1], real, part)
        number = context.make_complex(builder, array.dtype)
        number.real = context.cast(builder, values[1], real, part)
        number.imag = context.cast(builder, values[2], imaginary, part)
        return number._getvalue()

    return array.dtype(array, real, imaginary), emit


@intrinsic
def filled(typing: Any, array: Any, value: Any) -> Any:
    """A vector like those loaded from `array`, with `value` in every lane."""
    vector = vector_of(array)
    return vector(array, value), lambda context, builder, _, values: broadcast(
        context, builder, values[1], value, vector
    )


@intrinsic
def filled_pairs(typing: Any, array: Any, value: Any) -> Any:
    """A vector like those loaded from `array`, with the complex `value` in every pair of lanes."""
    vector = vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.make_complex(builder, value, values[1])
        parts = [
            broadcast(context, builder, part, value.underlying_float, vector) for part in (number.real, number.imag)
        ]
        lanes = [lane + (lane & 1) * vector.count for lane in range(vector.count)]
        return builder.shuffle_vector(*parts, ir.Constant(ir.VectorType(ir.IntType(32), vector.count), lanes))

    return vector(array, value), emit


@intrinsic
def ramp(typing: Any) -> Any:
    """The unsigned 64-bit numbers 0 to 15."""
    vector = Vector(types.uint64, 16)
    return vector(), lambda context, *_: ir.Constant(context.get_value_type(vector), list(range(16)))


def _common_type(*operands: Any) -> Any:
    """The vector type among `operands`, or else the widest of their scalar types."""
    return common_vector(*operands) or max(
        operands, key=lambda operand: (isinstance(operand, types.Float), operand.bitwidth)
    )


def _elementwise(name: str, *operands: Any) -> Any:
    """The signature and code of the LLVM function `name`, on numbers or on vectors of them."""
    result = _common_type(*operands)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [broadcast(context, builder, *pair, result) for pair in zip(values, operands, strict=True)]
        return call_llvm(builder, name, result, arguments[0].type, arguments)

    return result(*operands), emit


@intrinsic
def fma(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, in one instruction where the processor has it."""
    return _elementwise("fmuladd", left, right, addend)


@intrinsic
def add_saturating(typing: Any, left: Any, right: Any) -> Any:
    """The sum of integer vectors, which stops at the ends of their range."""
    return _elementwise("sadd.sat" if left.element.signed else "uadd.sat", left, right)


@intrinsic
def subtract_saturating(typing: Any, left: Any, right: Any) -> Any:
    """The difference of signed ones likewise."""
    return _elementwise("ssub.sat", left, right)


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    """Round down."""
    return _elementwise("floor", value)


@intrinsic
def with_sign(typing: Any, magnitude: Any, sign: Any) -> Any:
    """`magnitude` with the sign of `sign`."""
    return _elementwise("copysign", magnitude, sign)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return _elementwise("sqrt", vector)


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `condition` holds, else `otherwise`. Any of them may be a scalar."""
    vector = _common_type(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = broadcast(context, builder, values[1], chosen, vector)
        return builder.select(values[0], first, broadcast(context, builder, values[2], otherwise, vector))

    return vector(condition, chosen, otherwise), emit


@intrinsic
def convert(typing: Any, vector: Any, to: Any) -> Any:
    """The same values in type `to`: a NumPy scalar type, or an array's `dtype`. Floats stay floats."""
    source, target = vector.element, to.dtype
    result = Vector(target, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if source == target:
            return values[0]
        wider = source == types.boolean or target.bitwidth > source.bitwidth
        if isinstance(source, types.Float):
            instruction = builder.fpext if wider else builder.fptrunc
        elif isinstance(target, types.Float):
            instruction = builder.sitofp if getattr(source, "signed", False) else builder.uitofp
        else:
            instruction = builder.zext if wider else builder.trunc
        return instruction(values[0], context.get_value_type(result))

    return result(vector, to), emit


@intrinsic
def reinterpret(typing: Any, vector: Any, to: Any) -> Any:
    """The same bits, read as the NumPy scalar type `to` of equal size."""
    result = Vector(to.dtype, vector.count)
    return result(vector, to), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(result)
    )


@intrinsic
def swap_pairs(typing: Any, vector: Any) -> Any:
    """Exchange the real and imaginary parts."""
    lanes = [lane ^ 1 for lane in range(vector.count)]
    return vector(vector), lambda _, builder, __, values: shuffle(builder, values[0], lanes)


@intrinsic
def negate_odd(typing: Any, vector: Any) -> Any:
    """Negate the imaginary parts, which conjugates."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], ir.Constant(values[0].type, [1.0, -1.0] * (vector.count // 2)))

    return vector(vector), emit


@intrinsic
def merge_pairs(typing: Any, left: Any, right: Any) -> Any:
    """The difference of each pair of `left` in its even lane, and the sum of each pair of `right` in its odd lane."""
    count = left.count

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        picks = [[(lane & ~1) + part + (lane & 1) * count for lane in range(count)] for part in (0, 1)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), count), pick) for pick in picks]
        first, second = (builder.shuffle_vector(*values, mask) for mask in masks)
        return call_llvm(
            builder, "fmuladd", left, first.type, [second, ir.Constant(first.type, [-1.0, 1.0] * (count // 2)), first]
        )

    return left(left, right), emit


@intrinsic
def sum_pairs(typing: Any, vector: Any) -> Any:
    """The sum of the even lanes and the sum of the odd lanes."""
    result = types.UniTuple(vector.element, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, count = values[0], vector.count
        while count > 2:
            count //= 2
            halves = [shuffle(builder, value, list(range(start, start + count))) for start in (0, count)]
            value = builder.fadd(*halves)
        sums = [builder.extract_element(value, ir.IntType(32)(lane)) for lane in range(2)]
        return context.make_tuple(builder, result, sums)

    return result(vector), emit


@intrinsic
def lane_bits(typing: Any, condition: Any) -> Any:
    """A comparison's result as a 64-bit word, lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = builder.bitcast(values[0], ir.IntType(condition.count))
        return word if condition.count == 64 else builder.zext(word, ir.IntType(64))

    return types.uint64(condition), emit


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    """How many bits of a 64-bit word are set."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])
