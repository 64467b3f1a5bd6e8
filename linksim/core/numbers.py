"""Lists of real or complex numbers, as Python, TOML and MATLAB users write them."""

import numbers
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief

MAX_NUMBERS = 65536
SMALLEST, LARGEST = 1e-12, 1e12  # Squares of these still fit single precision.
NUMBERS = 'a list of numbers; a complex one may be written "0.3+0.4j" or [0.3, 0.4]'


def parse_number(value: Any) -> complex:
    """A number, text such as "1+2j" or "1 + 2i", or a pair [real, imaginary]."""
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        return complex(value)  # type: ignore[call-overload]
    try:
        if isinstance(value, str):
            text = "".join(value.lower().split()).replace("\N{MINUS SIGN}", "-")
            return complex(text[:-1] + "j" if text.endswith("i") else text)
        if isinstance(value, list | tuple) and len(value) == 2:
            return complex(*value)
    except (TypeError, ValueError):
        pass
    raise LinksimError(f"{brief(value)} is not a number; give {NUMBERS}")


def parse_numbers(values: Any, limit: int = MAX_NUMBERS) -> np.ndarray:
    """A one-dimensional array of finite numbers, not all zero. It is real unless an imaginary part is nonzero."""
    if not isinstance(values, list | tuple | range):
        if np.ndim(values) != 1:
            raise LinksimError(f"give {NUMBERS}; got {brief(values)}")
        values = np.asarray(values)
    if not 0 < len(values) <= limit:
        size = (
            f"has {len(values)} entries; the limit is {limit}" if len(values) else "is empty; give at least one number"
        )
        raise LinksimError(f"the list {size}")
    numeric = isinstance(values, np.ndarray) and values.dtype.kind in "iufc"
    array = np.array(values if numeric else [parse_number(value) for value in values], complex)
    if not np.isfinite(array).all():
        position = int(np.argmin(np.isfinite(array)))
        raise LinksimError(f"entry {position + 1} is {values[position]}; every entry must be a finite number")
    peak = np.abs(array).max()
    if not SMALLEST <= peak <= LARGEST:
        raise LinksimError(f"the largest magnitude is {peak:g}; it must lie between {SMALLEST:g} and {LARGEST:g}")
    return array if array.imag.any() else array.real.copy()


def parse_reals(values: Any, low: float, high: float, limit: int) -> np.ndarray:
    """One real number or a list of them, each from `low` to `high`, as an array."""
    listed = values if isinstance(values, list | tuple | range) or np.ndim(values) == 1 else [values]
    if not 0 < len(listed) <= limit:
        raise LinksimError(f"the list has {len(listed)} entries; give from 1 to {limit}")
    for value in listed:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            raise LinksimError(f"each entry must be a number from {low:g} to {high:g}, not {brief(value)}")
    return np.array(listed, float)


def matching_precision(values: np.ndarray, signal_type: np.dtype) -> np.ndarray:
    """`values` in the precision of `signal_type`, and complex if either is."""
    smallest = np.complex64 if np.iscomplexobj(values) else np.float32
    return np.ascontiguousarray(values, np.result_type(smallest, signal_type))
