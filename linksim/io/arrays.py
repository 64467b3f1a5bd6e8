"""Samples in an array: a vector, or two real columns or rows for I and Q, perhaps after a column of times."""

import math
import tokenize
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.io.recording import Contents, as_samples, check_channel
from linksim.io.table.timing import rate_of, steps_of


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether columns come first, and the type, which is `object` if the header is damaged."""
    try:
        is_old = np.lib.format.read_magic(file) == (1, 0)
        header = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(file)
    except (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError):
        return (), False, np.dtype(object)
    return header if min(header[0], default=0) >= 0 else ((), False, np.dtype(object))


def npy_contents(path: Path, channel: int | None) -> Contents:
    with path.open("rb") as file:
        shape, by_column, dtype = npy_header(file)
        offset = file.tell()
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

    contents = array_contents(part, shape, dtype.kind == "c", channel)
    contents.damage = damage
    return contents


def array_contents(
    part: Callable[[tuple[Any, ...]], np.ndarray], shape: tuple[int, ...], is_complex: bool, channel: int | None
) -> Contents:
    """Time is the longest axis."""
    if not shape or 0 in shape:
        raise LinksimError("it holds no samples; is it the right file?")
    time = int(np.argmax(shape))
    others = [axis for axis, size in enumerate(shape) if size > 1 and axis != time]
    if len(others) > 1:
        raise LinksimError(f"the array has shape {shape}; save a vector, or two columns for I and Q")

    def columns(chosen: int | slice) -> Callable[[int, int], np.ndarray]:
        def read(start: int, count: int) -> np.ndarray:
            index = [
                slice(start, start + count) if axis == time else chosen if axis in others else 0
                for axis in range(len(shape))
            ]
            values = part(tuple(index))
            return as_samples(values.T if others and others[0] < time else values)

        return read

    contents, width, first = Contents(columns(0), shape[time]), shape[others[0]] if others else 1, 0
    # With a channel given, every column counts, as it always has.
    if width > 1 and shape[time] > 8 and channel is None:
        steps = steps_of(lambda start, count: columns(0)(start, count).real.astype(float), shape[time])
        if first := int(bool(steps and steps.direction > 0 and steps.is_even)):
            contents.notes.append("Its first column rises evenly, so it is no signal; channel = 0 reads it.")
        if steps and first and not steps.counts:
            contents.sample_rate_hz, contents.doubts = rate_of(steps, 1.0)
            contents.notes.append(
                f"As seconds, that column gives a sample rate of {contents.sample_rate_hz or 0:.7g} Hz."
            )
    if width - first == 2 and not is_complex and channel is None:
        contents.read = columns(slice(first, None))
        contents.notes.append("Its two columns are read as I and Q.")
    else:
        if width - first > 1 or channel:
            check_channel(channel, width)
        contents.read = columns(first if channel is None else channel)
    return contents
