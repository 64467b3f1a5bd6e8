"""PortAudio and ALSA print internal errors, even those that they recover from. This keeps them off the terminal."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path


@contextmanager
def hushed() -> Iterator[None]:
    """Drop all that goes to standard error, Python's too. It suits a short call."""
    with ExitStack() as stack:
        with suppress(OSError):  # A program may have no standard error.
            stack.callback(os.close, kept := os.dup(2))
            stack.callback(os.dup2, kept, 2)
            with Path(os.devnull).open("wb") as nothing:
                os.dup2(nothing.fileno(), 2)
        yield


@contextmanager
def libraries_hushed() -> Iterator[None]:
    """Drop only what C code prints to `stderr`, so that meters and warnings show while a stream runs.

    GNU's C library lets a program assign to `stderr`, and Python does not write through it. Others stay as they are.
    """
    with ExitStack() as stack:
        if nothing := _null_file():
            stderr = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "stderr")
            if stderr.value != nothing:  # Of streams that overlap, only the first may put it back.
                stack.callback(setattr, stderr, "value", stderr.value)
                stderr.value = nothing
        yield


@cache
def _null_file() -> int | None:
    """It stays open, because another thread may be in the middle of a line."""
    if platform.libc_ver()[0] != "glibc":
        return None
    fopen = ctypes.CDLL(None).fopen
    fopen.restype = ctypes.c_void_p
    return fopen(os.devnull.encode(), b"we")
