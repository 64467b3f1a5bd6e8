"""The Numba settings that every kernel shares."""

from collections.abc import Callable
from typing import Any

import numba

# Kernels allocate nothing, so they can do without reference counting, which would dominate their inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINE_OPTIONS = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache the machine code on disk."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No writable cache folder: compile in every process instead.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call. Calling it from Python would crash the interpreter."""
    return numba.njit(**INLINE_OPTIONS)(function)
