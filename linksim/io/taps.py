"""A list of taps, typed on a command line, measured, or saved by MATLAB, NumPy or a spreadsheet."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.core.numbers import MAX_NUMBERS, parse_numbers
from linksim.io.cells import cells_of, count_headings, holds_cells, is_value, named_columns, values_in
from linksim.io.opening import open_recording
from linksim.io.text import read_text
from linksim.io.wav import SOUND_ENDINGS

MAX_FILE_BYTES = 1 << 22
_FILE_NAME = re.compile(r"(.*\.[A-Za-z][A-Za-z0-9]{1,4})(?::(\w+))?", re.DOTALL)


def names_a_file(value: Any) -> bool:
    """Whether `value` is text such as "room.wav" or "data.mat:h"."""
    return isinstance(value, str) and bool(_FILE_NAME.fullmatch(value))


def read_taps(name: str | os.PathLike[str]) -> np.ndarray:
    """The taps in a text, NPY, MAT or sound file. After a colon may stand a variable, a channel, or "iq" for both."""
    found = _FILE_NAME.fullmatch(os.fspath(name))
    path, choice = (Path(found[1]), found[2]) if found else (Path(name), None)
    ending = path.suffix.lower()[1:]
    if ending not in ("npy", "mat", *SOUND_ENDINGS):
        with located(str(path)):
            return parse_taps(read_text(path, MAX_FILE_BYTES))
    channel = int(choice) if choice and choice.isdigit() else None
    try:
        recording = open_recording(
            path, channel=channel, variable=None if choice == "iq" or channel is not None else choice
        )
    except LinksimError as error:
        message = re.sub(
            r"choose one with (variable|channel)", rf'put the \1 after a colon, as in "{path.name}:..."', str(error)
        )
        raise LinksimError(message.replace(", or use what is there with allow_truncated", "")) from None
    with located(str(path)):
        if ending in SOUND_ENDINGS and recording.is_complex and choice != "iq":
            raise LinksimError(
                f'it has two channels; write "{path.name}:0" for the left one, or "{path.name}:iq" for I and Q'
            )
        if len(recording) > MAX_NUMBERS:
            raise LinksimError(
                f"it has {len(recording)} samples, and the limit is {MAX_NUMBERS} taps; cut its tail off"
            )
    taps = recording.read()
    with located(str(path)):
        return parse_numbers(taps)


def parse_taps(text: str) -> np.ndarray:
    """One row, one column, or columns headed real and imag. Lines that begin with # or % are comments."""
    lines = list(enumerate(text.split("\n"), start=1))
    rows = [(number, cells_of(line)) for number, line in lines if holds_cells(line)]
    skipped = count_headings([cells for _, cells in rows])
    headings, rows = [cells for _, cells in rows[:skipped]], rows[skipped:]
    if not rows:
        raise LinksimError("there are no numbers; give taps such as 1, 0.4j, -0.2")
    first = rows[0][1]
    named, table = named_columns(headings, len(first)), []
    for number, cells in rows:
        with located(f"line {number}" if len(lines) > 1 else ""):
            table.append(values_in(cells, named, first))
    if named and len(named) == 2:
        return parse_numbers([real + 1j * imaginary for real, imaginary in table])
    if len(table) > 1 and (max(map(len, table)) > 1 or (len(first) > 1 and is_value(first[1]) and named == [0])):
        raise LinksimError(
            f"there are {len(first)} columns, beginning {brief(first)}. "
            "Give one row or one column of taps with decimal "
            "points, or head two columns with real,imag"
        )
    return parse_numbers([value for values in table for value in values])
