"""Loading and storing vectors. Nothing here checks bounds: pass `count`, or pad the array."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike

from linksim.kernels.simd.vector_type import (
    VECTOR_BYTES,
    Vector,
    broadcast,
    call_llvm,
    intrinsic,
    vector_of,
)


def padded_length(length: int, dtype: DTypeLike) -> int:
    """`length` rounded up to a whole number of vectors."""
    step = VECTOR_BYTES // np.dtype(dtype).itemsize
    return -(-length // step) * step


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """The same with any values, for a large array that is written before it is read."""
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Any, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = allocate(size + VECTOR_BYTES, np.uint8)
    start = -memory.__array_interface__["data"][0] % VECTOR_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    array_type, index_type = signature.args[:2]
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    indices = [context.cast(builder, value, given, types.intp) for value, given in pairs]
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _lanes_wanted(context: Any, builder: Any, signature: Any, count: Any, vector: Vector) -> tuple[Any, Any]:
    """Whether `count` elements fill the vector, and the mask of the lanes that they do fill."""
    count = context.cast(builder, count, signature.args[-1], types.intp)
    if isinstance(signature.args[0].dtype, types.Complex):
        count = builder.add(count, count)
    indices = Vector(types.int32, vector.count)
    ramp = ir.Constant(context.get_value_type(indices), list(range(vector.count)))
    mask = builder.icmp_signed("<", ramp, broadcast(context, builder, count, types.intp, indices))
    return builder.icmp_signed(">=", count, count.type(vector.count)), mask


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `array[index]`, for a tuple `index`."""
    vector = vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values, vector)
        return builder.load(pointer, typ=context.get_value_type(vector), align=1)

    return vector(array, index), emit


@intrinsic
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Like `load`, but reads at most `count` elements and fills up with zeros."""
    vector = vector_of(array)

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
                builder.store(call_llvm(builder, "masked.load", vector, value_type, arguments, ".p0"), result)
        return builder.load(result)

    return vector(array, index, count), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=1)

    return (types.void(array, index, vector), emit) if vector.element == vector_of(array).element else None


@intrinsic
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
                call_llvm(builder, "masked.store", vector, ir.VoidType(), arguments, ".p0")

    return (types.void(array, index, vector, count), emit) if vector.element == vector_of(array).element else None


def _nth_address(context: Any, builder: Any, signature: Any, values: Any, unit: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    number = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, context.get_value_type(unit).as_pointer()), [number], inbounds=True)


@intrinsic
def load_nth(typing: Any, array: Any, number: Any) -> Any:
    """Vector `number` of a contiguous array, whatever its shape. It spares `load`'s index arithmetic."""
    vector = vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_nth_address(context, builder, signature, values, vector), align=1)

    return vector(array, number), emit


@intrinsic
def store_nth(typing: Any, array: Any, number: Any, vector: Any) -> Any:
    """Write vector `number` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _nth_address(context, builder, signature, values, vector), align=1)

    return (types.void(array, number, vector), emit) if vector.element == vector_of(array).element else None


@intrinsic
def item(typing: Any, array: Any, number: Any) -> Any:
    """Element `number` of a contiguous array, whatever its shape, with no check for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_nth_address(context, builder, signature, values, array.dtype))

    return array.dtype(array, number), emit


@intrinsic
def fetch(typing: Any, array: Any, number: Any, like: Any) -> Any:
    """Element `number` of a contiguous array, or if `like` is a vector, the vector that starts there."""
    result = like if isinstance(like, Vector) else array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _nth_address(context, builder, signature, values, array.dtype)
        return builder.load(builder.bitcast(pointer, context.get_value_type(result).as_pointer()), align=1)

    return result(array, number, like), emit


@intrinsic
def put(typing: Any, array: Any, number: Any, value: Any) -> Any:
    """Write a number, or a vector of them, from element `number` of a contiguous array on."""
    unit = value if isinstance(value, Vector) else array.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _nth_address(context, builder, signature, values, array.dtype)
        builder.store(values[2], builder.bitcast(pointer, context.get_value_type(unit).as_pointer()), align=1)

    return types.void(array, number, unit), emit


@intrinsic
def transpose(typing: Any, array: Any, number: Any) -> Any:
    """Transpose, in place, the square of vectors that begins with vector `number`."""
    vector = vector_of(array)
    half = vector.count // 2

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _nth_address(context, builder, signature, values, vector)
        pointers = [builder.gep(first, [ir.IntType(64)(row)]) for row in range(vector.count)]
        rows = [builder.load(pointer, align=1) for pointer in pointers]
        picks = [[start + lane // 2 + lane % 2 * vector.count for lane in range(vector.count)] for start in (0, half)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), vector.count), pick) for pick in picks]
        for _ in range(half.bit_length()):  # Interleaving the upper rows with the lower, log2(count) times.
            rows = [builder.shuffle_vector(rows[row], rows[row + half], mask) for row in range(half) for mask in masks]
        for row, pointer in zip(rows, pointers, strict=True):
            builder.store(row, pointer, align=1)

    return types.void(array, number), emit


@intrinsic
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


@intrinsic
def width(typing: Any, array: Any) -> Any:
    """How many elements of `array` one vector holds; a constant at compile time."""
    count = VECTOR_BYTES * 8 // array.dtype.bitwidth
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def is_complex(typing: Any, array: Any) -> Any:
    """Whether `array` is complex; a constant at compile time."""
    answer = isinstance(array.dtype, types.Complex)
    return types.boolean(array), lambda context, *_: context.get_constant(types.boolean, answer)
