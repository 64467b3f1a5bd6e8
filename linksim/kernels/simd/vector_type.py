"""A SIMD vector as a Numba type, with its arithmetic operators.

LLVM maps a vector onto whatever registers the processor has, so one kernel serves AVX-512, AVX2 and NEON.
A scalar beside a vector is cast to the vector's element type: single precision never widens by accident.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from linksim.kernels.jit import IS_COMPILING, VECTOR_BYTES


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that `function` emits the machine code for; or while kernels run as Python, its twin in NumPy."""
    if IS_COMPILING:
        return numba_intrinsic(function)
    from linksim.kernels.simd.plain import OPERATIONS

    return OPERATIONS.get(function.__name__, function)


class Vector(types.Type):
    """`count` numbers of type `element`, worked on side by side."""

    def __init__(self, element: Any, count: int) -> None:
        self.element = element
        self.count = count
        super().__init__(name=f"Vector({element}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    """Emit code that picks `lanes` of `value`."""
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Emit code that brings a scalar to the type `wanted`, in every lane if that is a vector."""
    if isinstance(given, Vector):
        return value
    if not isinstance(wanted, Vector):
        return context.cast(builder, value, given, wanted)
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.element), ir.IntType(32)(0))
    return shuffle(builder, first, [0] * wanted.count)


def vector_of(array: Any) -> Vector:
    element = getattr(array.dtype, "underlying_float", array.dtype)
    return Vector(element, VECTOR_BYTES * 8 // element.bitwidth)


def call_llvm(builder: Any, name: str, vector: Any, result: Any, arguments: list[Any], suffix: str = "") -> Any:
    element, lanes = (vector.element, f"v{vector.count}") if isinstance(vector, Vector) else (vector, "")
    full_name = f"llvm.{name}.{lanes}{'f' if isinstance(element, types.Float) else 'i'}{element.bitwidth}{suffix}"
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), arguments)


def common_vector(*operands: Any) -> Vector | None:
    """The one vector type among `operands`, or None if there is none or they disagree."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


_SIGNED = {"lshr": "ashr", "icmp_unsigned": "icmp_signed"}


def _define(operation: Any, on_floats: str, on_integers: str, comparison: str = "") -> None:
    def declare(context: Any) -> Any:
        def result_type(left: Any, right: Any) -> Vector | None:
            vector = common_vector(left, right)
            return Vector(types.boolean, vector.count) if vector and comparison else vector

        return result_type

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common_vector(*signature.args)
        assert vector is not None
        operands = [broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]
        name = _SIGNED.get(on_integers, on_integers) if getattr(vector.element, "signed", False) else on_integers
        instruction = getattr(builder, on_floats if isinstance(vector.element, types.Float) else name)
        return instruction(comparison, *operands) if comparison else instruction(*operands)

    type_callable(operation)(declare)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *pair)(emit)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.xor, "", "xor")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")
_define(operator.lt, "fcmp_ordered", "icmp_unsigned", "<")
_define(operator.ne, "fcmp_unordered", "icmp_unsigned", "!=")
