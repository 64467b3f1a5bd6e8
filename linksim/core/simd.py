"""What kernels can do with vectors, beyond the operators.

A vector loaded from an array holds 64 bytes of it. Complex numbers load as they lie in memory, real and imaginary
parts in turn. Nothing here checks bounds: pass `count`, or pad the array.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _numba_intrinsic
from numpy.typing import DTypeLike

from linksim.core.vector_type import Vector, broadcast, common_vector, shuffle

VECTOR_BYTES = 64
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _numba_intrinsic


def padded_length(length: int, dtype: DTypeLike) -> int:
    """`length` rounded up to a whole number of vectors."""
    step = VECTOR_BYTES // np.dtype(dtype).itemsize
    return -(-length // step) * step


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -memory.ctypes.data % VECTOR_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def _vector_of(array: Any) -> Vector:
    element = getattr(array.dtype, "underlying_float", array.dtype)
    return Vector(element, VECTOR_BYTES * 8 // element.bitwidth)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    array_type, index_type = signature.args[:2]
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    indices = [context.cast(builder, value, given, types.intp) for value, given in pairs]
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _call(builder: Any, name: str, vector: Vector, result: Any, arguments: list[Any], suffix: str = "") -> Any:
    letter = "f" if isinstance(vector.element, types.Float) else "i"
    full_name = f"llvm.{name}.v{vector.count}{letter}{vector.element.bitwidth}{suffix}"
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), arguments)


def _lanes_wanted(context: Any, builder: Any, signature: Any, count: Any, vector: Vector) -> tuple[Any, Any]:
    """Whether `count` elements fill the vector, and the mask of the lanes that they do fill."""
    count = context.cast(builder, count, signature.args[-1], types.intp)
    if isinstance(signature.args[0].dtype, types.Complex):
        count = builder.add(count, count)
    indices = Vector(types.int32, vector.count)
    ramp = ir.Constant(context.get_value_type(indices), list(range(vector.count)))
    mask = builder.icmp_signed("<", ramp, broadcast(context, builder, count, types.intp, indices))
    return builder.icmp_signed(">=", count, count.type(vector.count)), mask


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `array[index]`, for a tuple `index`."""
    vector = _vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, vector)
        return builder.load(pointer, typ=context.get_value_type(vector), align=1)

    return vector(array, index), emit


@_intrinsic
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Like `load`, but reads at most `count` elements and fills up with zeros."""
    vector = _vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, vector)
        full, mask = _lanes_wanted(context, builder, signature, values[2], vector)
        value_type = context.get_value_type(vector)
        result = cgutils.alloca_once(builder, value_type)
        with builder.if_else(full, likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(pointer, typ=value_type, align=1), result)
            with partial:
                arguments = [pointer, ir.IntType(32)(1), mask, ir.Constant(value_type, None)]
                builder.store(_call(builder, "masked.load", vector, value_type, arguments, ".p0"), result)
        return builder.load(result)

    return vector(array, index, count), emit


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=1)

    return (types.void(array, index, vector), emit) if vector.element == _vector_of(array).element else None


@_intrinsic
def store_first(typing: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Like `store`, but writes at most `count` elements."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, vector)
        full, mask = _lanes_wanted(context, builder, signature, values[3], vector)
        with builder.if_else(full, likely=True) as (whole, partial):
            with whole:
                builder.store(values[2], pointer, align=1)
            with partial:
                arguments = [values[2], pointer, ir.IntType(32)(1), mask]
                _call(builder, "masked.store", vector, ir.VoidType(), arguments, ".p0")

    return (types.void(array, index, vector, count), emit) if vector.element == _vector_of(array).element else None


def _nth_address(context: Any, builder: Any, signature: Any, values: Any, unit: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    number = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, context.get_value_type(unit).as_pointer()), [number], inbounds=True)


@_intrinsic
def load_nth(typing: Any, array: Any, number: Any) -> Any:
    """Vector `number` of a contiguous array, whatever its shape. It spares `load`'s index arithmetic."""
    vector = _vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_nth_address(context, builder, signature, values, vector), align=1)

    return vector(array, number), emit


@_intrinsic
def store_nth(typing: Any, array: Any, number: Any, vector: Any) -> Any:
    """Write vector `number` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _nth_address(context, builder, signature, values, vector), align=1)

    return (types.void(array, number, vector), emit) if vector.element == _vector_of(array).element else None


@_intrinsic
def item(typing: Any, array: Any, number: Any) -> Any:
    """Element `number` of a contiguous array, whatever its shape, with no check for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_nth_address(context, builder, signature, values, array.dtype))

    return array.dtype(array, number), emit


@_intrinsic
def set_item(typing: Any, array: Any, number: Any, value: Any) -> Any:
    """Write element `number` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _nth_address(context, builder, signature, values, array.dtype))

    return types.void(array, number, array.dtype), emit


@_intrinsic
def known_width(typing: Any, array: Any, vectors: Any) -> Any:
    """The same two-dimensional array, with its rows known at compile time to hold `len(vectors)` vectors, if not 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not len(vectors):
            return values[0]
        view = context.make_array(array)(context, builder, values[0])
        columns = context.get_constant(types.intp, len(vectors) * VECTOR_BYTES * 8 // array.dtype.bitwidth)
        view.shape = builder.insert_value(view.shape, columns, 1)
        return view._getvalue()

    return array(array, vectors), emit


@_intrinsic
def width(typing: Any, array: Any) -> Any:
    """How many elements of `array` one vector holds; a constant at compile time."""
    count = VECTOR_BYTES * 8 // array.dtype.bitwidth
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@_intrinsic
def is_complex(typing: Any, array: Any) -> Any:
    """Whether `array` is complex; a constant at compile time."""
    answer = isinstance(array.dtype, types.Complex)
    return types.boolean(array), lambda context, *_: context.get_constant(types.boolean, answer)


@_intrinsic
def number_like(typing: Any, array: Any, real: Any, imaginary: Any) -> Any:
    """A scalar of `array`'s type. A real array ignores `imaginary`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = _vector_of(array).element
        if part == array.dtype:
            return context.cast(builder, values[1], real, part)
        number = context.make_complex(builder, array.dtype)
        number.real = context.cast(builder, values[1], real, part)
        number.imag = context.cast(builder, values[2], imaginary, part)
        return number._getvalue()

    return array.dtype(array, real, imaginary), emit


@_intrinsic
def filled(typing: Any, array: Any, value: Any) -> Any:
    """A vector like those loaded from `array`, with `value` in every lane."""
    vector = _vector_of(array)
    return vector(array, value), lambda context, builder, _, values: broadcast(
        context, builder, values[1], value, vector
    )


@_intrinsic
def ramp(typing: Any) -> Any:
    """The unsigned 64-bit numbers 0 to 15."""
    vector = Vector(types.uint64, 16)
    return vector(), lambda context, *_: ir.Constant(context.get_value_type(vector), list(range(16)))


@_intrinsic
def fma(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, in one instruction where the processor has it."""
    vector = common_vector(left, right, addend)
    assert vector is not None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]
        return _call(builder, "fmuladd", vector, operands[0].type, operands)

    return vector(left, right, addend), emit


@_intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return vector(vector), lambda _, builder, __, values: _call(builder, "sqrt", vector, values[0].type, list(values))


@_intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `condition` holds, else `otherwise`. One of the two may be a scalar."""
    vector = common_vector(chosen, otherwise)
    assert vector is not None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = broadcast(context, builder, values[1], chosen, vector)
        return builder.select(values[0], first, broadcast(context, builder, values[2], otherwise, vector))

    return vector(condition, chosen, otherwise), emit


@_intrinsic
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


@_intrinsic
def reinterpret(typing: Any, vector: Any, to: Any) -> Any:
    """The same bits, read as the NumPy scalar type `to` of equal size."""
    result = Vector(to.dtype, vector.count)
    return result(vector, to), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(result)
    )


@_intrinsic
def swap_pairs(typing: Any, vector: Any) -> Any:
    """Exchange the real and imaginary parts."""
    lanes = [lane ^ 1 for lane in range(vector.count)]
    return vector(vector), lambda _, builder, __, values: shuffle(builder, values[0], lanes)


@_intrinsic
def negate_odd(typing: Any, vector: Any) -> Any:
    """Negate the imaginary parts, which conjugates."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], ir.Constant(values[0].type, [1.0, -1.0] * (vector.count // 2)))

    return vector(vector), emit


@_intrinsic
def merge_pairs(typing: Any, left: Any, right: Any) -> Any:
    """Each pair of `left` summed into its even lane, and each pair of `right` into its odd lane."""
    count = left.count

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        picks = [[(lane & ~1) + part + (lane & 1) * count for lane in range(count)] for part in (0, 1)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), count), pick) for pick in picks]
        return builder.fadd(*(builder.shuffle_vector(*values, mask) for mask in masks))

    return left(left, right), emit


@_intrinsic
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


@_intrinsic
def lane_bits(typing: Any, condition: Any) -> Any:
    """A comparison's result as a 64-bit word, lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = builder.bitcast(values[0], ir.IntType(condition.count))
        return word if condition.count == 64 else builder.zext(word, ir.IntType(64))

    return types.uint64(condition), emit


@_intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    """How many bits of a 64-bit word are set."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])
