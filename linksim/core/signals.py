"""The kinds of signal, and checks on the arrays that enter a block from outside."""

from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, NotFiniteError, brief

BITS, SAMPLES, LLRS, COUNT, ANY = "bits", "samples", "llrs", "count", "any"


def as_signal(values: Any, kind: str, what: str, with_antennas: bool = False) -> np.ndarray:
    """`values` as a contiguous array of the `kind` that a block takes, with time on the last axis."""
    if kind == COUNT:
        return _clock(values, what)
    try:
        array = np.asarray(values)
    except ValueError:
        raise LinksimError(f"{what} has rows of different lengths; give an array of shape (streams, time)") from None
    if array.dtype.kind not in "biufc" or not 1 <= array.ndim <= 2 + with_antennas:
        raise LinksimError(
            f"{what} must be an array of numbers, of shape (time,) or (streams, time), not {brief(values)}"
        )
    if kind == BITS:
        if array.size and (array.max() > 1 if array.dtype.kind in "bu" else ((array != 0) & (array != 1)).any()):
            raise LinksimError(f"{what} must be bits, 0 or 1, but holds {array[(array != 0) & (array != 1)][0]}")
        return np.require(array.real, np.uint8, ["C", "W"])
    if array.dtype.kind in "biu" and kind == ANY:
        return np.require(array, requirements=["C", "W"])
    if array.dtype.char not in "fdFD" or not array.dtype.isnative:
        array = array.astype(complex if array.dtype.kind == "c" else float)
    array = np.require(array, requirements=["C", "W"])
    if not _is_finite(array.view(array.real.dtype).ravel()):  # Far quicker on the parts than on complex numbers.
        position = int(np.argwhere(~np.isfinite(array))[0][-1])
        raise NotFiniteError(f"{what} holds NaN or infinity at sample {position}; remove or replace such samples")
    return array


def _is_finite(values: np.ndarray) -> bool:
    if values.size > 1 << 17:  # A finite energy settles it, without a large temporary array.
        with np.errstate(all="ignore"):
            if np.isfinite(values @ values):
                return True
    return bool(np.isfinite(values).all())


def _clock(count: Any, what: str) -> np.ndarray:
    """A source is called with a count or a shape; it sees an array of that shape whose values mean nothing."""
    if isinstance(count, np.ndarray) and count.ndim in (1, 2):
        return count
    shape = count if isinstance(count, tuple) else (count,)
    if len(shape) > 2 or not all(isinstance(size, int | np.integer) and size >= 0 for size in shape):
        raise LinksimError(f"{what} must be a count, or a shape (streams, count), not {brief(count)}")
    return np.broadcast_to(np.uint8(0), shape)


def as_one_channel(values: Any, what: str) -> np.ndarray:
    """`values` as real samples (n,), of which there is at least one."""
    samples = as_signal(values, SAMPLES, what)
    if samples.ndim != 1 or np.iscomplexobj(samples) or not samples.size:
        raise LinksimError(f"{what} must be one channel of real samples, not {samples.dtype} of shape {samples.shape}")
    return samples
