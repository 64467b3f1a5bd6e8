"""Samples that NumPy or MATLAB saved: a vector, or two real columns or rows for I and Q."""

import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, match_name
from linksim.io.cells import RATE_NAMES
from linksim.io.recording import Contents, as_samples, check_channel

MAX_MAT_VALUES = 1 << 24

_NUMERIC = re.compile(r"double|single|u?int\d+")


def npy_contents(path: Path, channel: int | None) -> Contents:
    try:
        with path.open("rb") as file:
            is_old = np.lib.format.read_magic(file) == (1, 0)
            reader = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
            shape, by_column, dtype = reader(file)
            offset = file.tell()
    except (ValueError, EOFError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iufc":
        raise LinksimError("this is no array of numbers that numpy.save wrote; save it again")
    present, promised, damage = (path.stat().st_size - offset) // dtype.itemsize, math.prod(shape), ""
    if present < promised:
        damage = f"its header promises {promised} numbers, but there are {present}, so it is cut short"
        if max(shape) < promised:
            raise LinksimError(f"{damage}; copy or save it again")
        shape = (present,)

    def part(index: tuple[Any, ...]) -> np.ndarray:  # Mapped anew each time, so that read pages do not pile up.
        return np.memmap(path, dtype, "r", offset, shape, "F" if by_column else "C")[index]

    contents = _contents(part, shape, dtype.kind == "c", channel)
    contents.damage = damage
    return contents


def mat_contents(path: Path, variable: str | None, channel: int | None) -> Contents:
    try:
        return _one_variable(path, variable, channel)
    except _SeveralArrays as several:
        names = sorted(several.names, key=lambda name: name.lower() not in ("i", "re", "real"))
        if len(names) != 2 or not re.fullmatch("i,q|re,im|real,imag", ",".join(names).lower()):
            raise
    real, imaginary = (_one_variable(path, name, channel) for name in names)
    if real.length != imaginary.length:
        raise LinksimError(f"{' and '.join(names)} differ in length; save them as one complex array")
    return replace(real, read=lambda start, count: real.read(start, count) + 1j * imaginary.read(start, count))


class _SeveralArrays(LinksimError):
    def __init__(self, names: list[str]) -> None:
        super().__init__(f"it holds several arrays ({', '.join(names[:12])}); choose one with variable")
        self.names = names


def _one_variable(path: Path, variable: str | None, channel: int | None) -> Contents:
    from scipy import io  # Slow to import.

    with path.open("rb") as file:
        is_hdf5 = b"MATLAB 7.3" in file.read(32)
    try:
        if is_hdf5:
            return _hdf5_contents(path, variable, channel)
        shapes = {name: shape for name, shape, kind in io.whosmat(path) if _NUMERIC.fullmatch(kind)}
        name, rate_name = _choose(shapes, variable)
        if math.prod(shapes[name]) > MAX_MAT_VALUES:
            raise LinksimError(
                f"'{name}' has more than 2^24 values, which this kind of file cannot stream; save it with -v7.3"
            )
        loaded = io.loadmat(path, variable_names=[name, rate_name or name])
    except LinksimError:
        raise
    except (OSError, ValueError, TypeError, IndexError, KeyError, zlib.error, io.matlab.MatReadError):
        raise LinksimError("it is cut short, or is no MAT file; copy it again, or save it with -v7") from None
    contents = _contents(loaded[name].__getitem__, shapes[name], np.iscomplexobj(loaded[name]), channel)
    contents.sample_rate_hz = _rate(loaded[rate_name]) if rate_name else None
    return contents


def _hdf5_contents(path: Path, variable: str | None, channel: int | None) -> Contents:
    import h5py

    with h5py.File(path, "r") as file:
        classes = {name: np.bytes_(item.attrs.get("MATLAB_class", b"")).decode() for name, item in file.items()}
        shapes = {
            name: file[name].shape
            for name in file
            if hasattr(file[name], "shape") and _NUMERIC.fullmatch(classes[name])
        }
        name, rate_name = _choose(shapes, variable)
        is_complex, rate = bool(file[name].dtype.names), _rate(file[rate_name][()]) if rate_name else None

    def part(index: tuple[Any, ...]) -> np.ndarray:
        with h5py.File(path, "r") as file:
            values = file[name][index]
        return values["real"] + 1j * values["imag"] if is_complex else values

    contents = _contents(part, shapes[name], is_complex, channel)
    contents.sample_rate_hz = rate
    return contents


def _rate(value: np.ndarray) -> float | None:
    return float(value.item()) if value.dtype.kind in "iuf" and 0 < value.item() < np.inf else None


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> tuple[str, str | None]:
    """The variable with the samples, and the one with their rate."""
    rate = next((name for name, shape in shapes.items() if math.prod(shape) == 1 and RATE_NAMES.fullmatch(name)), None)
    if variable is not None:
        return match_name("variable", variable, shapes), rate
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1] or [
        name for name in shapes if name != rate
    ]
    if not arrays:
        raise LinksimError(
            "it holds no array of numbers; save the samples as a variable of their own, not in a struct or cell"
        )
    if len(arrays) > 1:
        raise _SeveralArrays(arrays)
    return arrays[0], rate


def _contents(
    part: Callable[[tuple[Any, ...]], np.ndarray], shape: tuple[int, ...], is_complex: bool, channel: int | None
) -> Contents:
    """Time is the longest axis."""
    if not shape or 0 in shape:
        raise LinksimError("it holds no samples; is it the right file?")
    time = int(np.argmax(shape))
    others = [axis for axis, size in enumerate(shape) if size > 1 and axis != time]
    if len(others) > 1:
        raise LinksimError(f"the array has shape {shape}; save a vector, or two columns for I and Q")
    index: list[Any] = [0] * len(shape)
    is_pair = bool(others) and shape[others[0]] == 2 and not is_complex and channel is None
    if not is_pair and (others or channel):
        check_channel(channel, shape[others[0]] if others else 1)
    if others:
        index[others[0]] = slice(None) if is_pair else channel

    def read(start: int, count: int) -> np.ndarray:
        values = part((*index[:time], slice(start, start + count), *index[time + 1 :]))
        return as_samples(values.T if is_pair and others[0] < time else values)

    return Contents(read, shape[time], notes=["Its two columns are read as I and Q."] * is_pair)
