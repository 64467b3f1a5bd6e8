"""A user's array of channel matrices: reading it, and putting its axes in one order."""

import os
import re
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.numbers import LARGEST, SMALLEST, parse_number
from linksim.io.file_names import names_a_file

AXES = ("frame", "time", "receive", "transmit", "tap", "subcarrier")
MAX_VALUES = 1 << 24
_MOST_AXES = 8


def parse_axes(value: Any) -> tuple[str, ...]:
    names = re.findall(r"[^\s,]+", value) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not 0 < len(names) <= _MOST_AXES:
        raise LinksimError(f'name each axis, as in ["receive", "transmit", "tap"], not {brief(value)}')
    axes = tuple(match_name("axis", name, AXES) for name in names)
    if twice := [name for name in AXES[1:] if axes.count(name) > 1]:
        raise LinksimError(f'two axes are called "{twice[0]}"; only "frame" may stand more than once')
    if {"tap", "subcarrier"} <= set(axes):
        raise LinksimError('a response has taps or subcarriers, not both; call the other axis "frame" or "time"')
    return axes


def parse_matrix(value: Any) -> str | np.ndarray:
    """A file's name, or an array."""
    if isinstance(value, os.PathLike) or names_a_file(value):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return checked_values(_nested(value, _MOST_AXES))
    if not np.ndim(value):
        raise LinksimError(f'give rows, such as [[1, "0.5j"], [0.2, 1]], or the name of a file, not {brief(value)}')
    return checked_values(np.asarray(value))


def _nested(value: Any, depth: int) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    if not isinstance(value, list | tuple):
        try:
            return np.array(parse_number(value))
        except (LinksimError, OverflowError):
            raise LinksimError(f'{brief(value)} is not a number; write a complex one as "0.3+0.4j"') from None
    if not depth:
        raise LinksimError(f"the lists are nested more than {_MOST_AXES} deep; give one level for each axis")
    rows = [_nested(item, depth - 1) for item in value]
    if len({row.shape for row in rows}) > 1:
        raise LinksimError('the rows differ in length; fill them up with zeros, and write complex numbers as "1+2j"')
    return np.array(rows)


def checked_values(array: np.ndarray) -> np.ndarray:
    """A copy in double precision, which is real unless an imaginary part is nonzero."""
    if array.dtype.kind not in "iufc" or not array.size:
        raise LinksimError("it holds no numbers; give an array of channel gains")
    if array.size > MAX_VALUES:
        raise LinksimError(f"an array of shape {array.shape} has more than the limit of 2^24 values; give a part of it")
    if not (finite := np.isfinite(array)).all():
        place = list(map(int, np.unravel_index(np.argmin(finite), array.shape)))
        raise LinksimError(f"the entry at {place}, counted from 0, is not finite; remove that measurement")
    array = array.astype(complex) if array.imag.any() else array.real.astype(float)
    if not SMALLEST <= (peak := np.abs(array).max()) <= LARGEST:
        raise LinksimError(f"the largest magnitude is {peak:g}; it must lie between {SMALLEST:g} and {LARGEST:g}")
    return array


def arranged(array: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    """`array`, whose `axes` have these names, as (frames, time, receive, transmit, taps or subcarriers)."""
    if len(axes) != array.ndim:
        raise LinksimError(
            f"the array has shape {array.shape}, but axes has {len(axes)} name(s); give one for each axis, "
            f"from: {', '.join(AXES)}"
        )
    places = np.minimum([AXES.index(name) for name in axes], 4)
    shape = [int(np.prod(array.shape, where=places == place)) for place in range(5)]
    return np.ascontiguousarray(array.transpose(np.argsort(places, kind="stable"))).reshape(shape)
