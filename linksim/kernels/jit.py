"""The Numba settings that every kernel shares. With NUMBA_DISABLE_JIT=1, kernels run as plain Python instead."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from linksim.kernels.cache import keep_on_disk

VECTOR_BYTES = 64
IS_COMPILING = not numba.config.DISABLE_JIT
# Kernels allocate nothing, so they can do without reference counting, which would dominate their inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE_OPTIONS = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache the machine code on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if IS_COMPILING:
        keep_on_disk(dispatcher)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call. Calling it from Python would crash the interpreter."""
    return numba.njit(**_INLINE_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `inlined`, for a long helper. Leaving out Python's way in saves most of the time to compile it."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function)


def chooses_for(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that gets the types of `function`'s arguments, and returns the code to inline for them."""
    return overload(function, jit_options=_INLINE_OPTIONS, strict=False)
