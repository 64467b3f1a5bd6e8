"""Telling capture from sent symbols, in a MAT or NPZ file that holds several arrays."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from linksim.capture.sent import modulator_of
from linksim.core.errors import LinksimError
from linksim.io.opening import open_recording
from linksim.io.recording import ChannelChoiceError, Recording
from linksim.io.variables import SeveralArraysError

_LOOKED_AT = 1 << 14
_SHORTEST = 8
_VALUES_PER_POINT = 2  # A transmitter's levels may come in close pairs.
_MOST_ARRAYS = 32


def chosen_arrays(
    capture: Any, sent: Any, modulation: Any, variable: str | None, sent_variable: str | None, format: str | None
) -> tuple[str | None, str | None, list[str]]:
    """The two variables, and a note on each that the user left open. Alignment then proves the choice.

    Symbols take few different values, and a capture takes many.
    """
    modulator, notes = modulator_of(modulation), []
    few = _VALUES_PER_POINT * len(modulator.points) if modulator else 0
    if variable is None and (arrays := _arrays(capture, format)):
        variable = _only([name for name, values in arrays.items() if len(np.unique(values)) > few], arrays, "variable")
        notes.append(f"The capture is the array '{variable}'.")
    if sent_variable is None and (arrays := _arrays(sent, None)):
        symbols = [name for name, values in arrays.items() if 1 < len(np.unique(values)) <= few]
        # Beside the levels, a file often holds the same symbols as bits or labels.
        levels = [name for name in symbols if arrays[name].real.min() < 0]
        sent_variable = _only(levels or symbols, arrays, "sent_variable")
        notes.append(f"The sent symbols are the array '{sent_variable}'.")
    return variable, sent_variable, notes


def _arrays(source: Any, format: str | None) -> dict[str, np.ndarray]:
    """The first values of each array, if `source` is a file of several. Alignment reports any other fault."""
    if not (isinstance(source, str | os.PathLike) and Path(source).is_file()) or not _may_hold_arrays(source, format):
        return {}
    try:
        open_recording(source, format=format)
        return {}
    except SeveralArraysError as error:
        names = error.names[:_MOST_ARRAYS]
    except LinksimError:
        return {}
    arrays = {}
    for name in names:
        try:
            recording = _first_signal(source, format, name)
            arrays[name] = recording.read(0, min(len(recording), _LOOKED_AT))
        except LinksimError:
            continue
    return {name: values for name, values in arrays.items() if len(values) >= _SHORTEST}


def _first_signal(source: Any, format: str | None, variable: str) -> Recording:
    try:
        return open_recording(source, format=format, variable=variable)
    except ChannelChoiceError:
        return open_recording(source, format=format, variable=variable, channel=0)


def _may_hold_arrays(source: Any, format: str | None) -> bool:
    """Opening a table reads all of it, which is not to be done twice."""
    return (format or os.fspath(source)).lower().endswith(("mat", "npz"))


def _only(fitting: list[str], arrays: dict[str, np.ndarray], option: str) -> str:
    if len(fitting) != 1:
        raise LinksimError(f"the file holds several arrays ({', '.join(list(arrays)[:12])}); choose one with {option}")
    return fitting[0]
