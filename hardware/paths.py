"""The response that a card's `path` names, at the rate of the work."""

import os
import warnings
from typing import Any, NamedTuple

import numpy as np

import linksim as ls
from linksim.core.errors import LinksimError, brief
from linksim.io.file_names import names_a_file
from linksim.modem.resampling import Resample

_SOUND_RATES_HZ = 1000, 1_000_000


class RecordedPath(NamedTuple):
    """A response that was taken at a known rate."""

    taps: np.ndarray
    rate: float


def parse_path(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "room"):
        return value
    if isinstance(value, os.PathLike) or names_a_file(value):
        path = _path_in(value)
    elif isinstance(value, str):
        raise LinksimError(f'give "room", taps, or a file of them, not {brief(value)}')
    elif hasattr(value, "taps"):
        rate = getattr(getattr(value, "run", None), "sample_rate_hz", None)  # A measurement knows its own.
        path = RecordedPath(value.taps, rate) if rate else value
    else:
        path = ls.FIR(value)
    if np.iscomplexobj(path.taps):
        raise LinksimError("sound needs real taps")
    return path


def _path_in(name: str | os.PathLike[str]) -> Any:
    from linksim.io.taps import read_taps_and_rate  # It loads the reader of every format.

    taps, rate = read_taps_and_rate(name)
    if rate and _SOUND_RATES_HZ[0] <= rate <= _SOUND_RATES_HZ[1]:
        return RecordedPath(taps, rate)
    if rate:
        warnings.warn(
            f"{name}: {rate:g} Hz is no rate of sound, so its taps are taken one for each sample", stacklevel=2
        )
    return ls.FIR(taps)


def taps_at(path: Any, rate: float) -> tuple[np.ndarray, int]:
    """The taps, and by how many samples resampling has delayed them."""
    if isinstance(path, RecordedPath) and path.rate != rate:
        # The ringing before the first tap is kept, and each tap is scaled by the time that it stands for. Both are
        # needed to keep the gain at each frequency.
        resample = Resample(ratio := rate / path.rate)
        padded = np.pad(path.taps.astype(float), (0, int(2 * resample.delay / ratio) + 1))
        return resample(padded) / ratio, resample.delay
    if isinstance(path, str):
        path = ls.Room(0.2, 0.2)
    if hasattr(path, "sample_rate_hz"):
        path = path.replace(sample_rate_hz=rate)
    return np.ones(1) if path is None else path.taps, 0
