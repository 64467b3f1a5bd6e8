"""Calling a user's code from a kernel, by its address. So the kernel is compiled once, and stays in the cache."""

import ctypes
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from linksim.kernels.jit import IS_COMPILING
from linksim.kernels.simd.vector_type import intrinsic

Callback = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


@intrinsic
def _call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 5)
        builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.void(*[types.int64] * 6), emit


def _call_from_python(address: Any, *arguments: Any) -> None:
    Callback(int(address))(*map(int, arguments))


# call(address, four addresses of arrays, count) runs a `Callback`, or what `compile_callback` gave.
call = _call if IS_COMPILING else _call_from_python


def compile_callback(function: Callable[..., None], *dtypes: np.dtype) -> Any:
    """Machine code, with an `address`, for `function` of four pointers to `dtypes` and a count."""
    signature = types.void(*(types.CPointer(numba.from_dtype(dtype)) for dtype in dtypes), types.int64)
    return numba.cfunc(signature, error_model="numpy")(function)


def compile_helper(function: Any) -> Any:
    """A user's function, for a callback to call."""
    return numba.njit(error_model="numpy", boundscheck=True)(getattr(function, "py_func", function))
