"""The Numba settings that every kernel shares."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache

# Kernels allocate nothing, so they can do without reference counting, which would dominate their inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINE_OPTIONS = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
_HELPER_FILES = (
    "core/elimination.py",
    "core/probabilities.py",
    "core/simd/*.py",
    "core/jit.py",
    "core/slicer.py",
    "core/tiles.py",
    "core/interpolation.py",
    "adaptive/*.py",
    "estimation/tracking.py",
    "estimation/matrices.py",
    "detection/costs.py",
    "cancellers/*.py",
    "speech/gsm_arithmetic.py",
    "synchronization/l*.py",
)


class _Cache(FunctionCache):
    """Numba's disk cache, made quicker to open, and safe against stale helpers and concurrent writers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # It would watch the kernel's own file alone, not the helpers that the kernel inlines.
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _helper_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole library of implementations: a second that finished code has no use for.
        with suppress(OSError):
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Two processes that add different signatures at once could pick the same file for them.
        with suppress(OSError), FileLock(Path(self.cache_path, "linksim.lock"), timeout=30):
            super().save_overload(signature, compiled)


@cache
def _helper_digest() -> str:
    paths = sorted(path for pattern in _HELPER_FILES for path in Path(__file__).parents[1].glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache the machine code on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # With no writable folder, or a Numba whose cache is built otherwise, each process compiles for itself.
    with suppress(RuntimeError, AttributeError):
        dispatcher._cache = _Cache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call. Calling it from Python would crash the interpreter."""
    return numba.njit(**INLINE_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `inlined`, for a long helper. Leaving out Python's way in saves most of the time to compile it."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function)
