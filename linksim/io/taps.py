"""A list of taps, typed on a command line or saved by MATLAB, NumPy or a spreadsheet."""

import csv
import re
from pathlib import Path

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.core.numbers import parse_number, parse_numbers
from linksim.io.text import read_text

MAX_FILE_BYTES = 1 << 22
_REAL = re.compile(r"(?<![a-z])(re|real|i|in.?phase)(?![a-z])")
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q|quadrature)(?![a-z])")
_INDEX = re.compile(r"|n|k|#|index|sample|delay|lag|tap|tap.?(number|index|no\.?)")


def read_taps(path: Path) -> np.ndarray:
    """The taps in a .npy file or a text file: one row, one column, or columns headed real and imag."""
    with located(str(path)):
        if path.suffix.lower() != ".npy":
            return parse_taps(read_text(path, MAX_FILE_BYTES))
        try:
            return parse_numbers(np.atleast_1d(np.squeeze(np.load(path, mmap_mode="r"))))
        except LinksimError:
            raise
        except (OSError, ValueError, EOFError):
            raise LinksimError("this is no array of numbers that numpy.save wrote; save it again") from None


def parse_taps(text: str) -> np.ndarray:
    """The taps in `text`. Lines that begin with # or % are comments; lines of words above the numbers are headings."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1)]
    lines = [(number, line) for number, line in lines if line.strip(",;\t\"' ") and line[0] not in "#%"]
    rows = [(number, _cells(line)) for number, line in lines if not line.lower().startswith("sep=")]
    heading: list[str] = []
    while rows and not any(_is_number(cell) or re.match(r"[-+.]?\d", cell) for cell in rows[0][1]):
        heading = [cell.lower() for cell in rows.pop(0)[1]]
    if not rows:
        raise LinksimError("there are no numbers; give taps such as 1, 0.4j, -0.2")
    table = []
    for number, cells in rows:
        with located(f"line {number}" if len(lines) > 1 else ""):
            if len(cells) != len(rows[0][1]):
                raise LinksimError(
                    f"it has {len(cells)} values, but the first has {len(rows[0][1])}; "
                    "if commas are decimal marks, use points"
                )
            table.append([parse_number(cell) for cell in cells])
    return parse_numbers(_choose_columns(np.array(table), heading))


def _cells(line: str) -> list[str]:
    line = re.sub(r"^\w+\s*=|[\[\]()]|;$", "", line).strip()  # h = [1 2]; as MATLAB has it.
    separator = next((mark for mark in ";\t," if mark in line), None)
    if separator is None:
        cells = re.sub(r"\s+([-+])\s+", r"\1", line).replace('"', "").split()
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    # A comma that is left inside a cell can only be a decimal mark.
    return [cell.replace(",", ".") for cell in cells if cell or separator != "\t"]


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except LinksimError:
        return False
    return cell.lower() not in ("i", "j")


def _choose_columns(table: np.ndarray, heading: list[str]) -> np.ndarray:
    if len(heading) == table.shape[1] > 1:
        real, imaginary = (
            [i for i, name in enumerate(heading) if pattern.search(name)] for pattern in (_REAL, _IMAGINARY)
        )
        if len(real) == len(imaginary) == 1:
            return table[:, real[0]] + 1j * table[:, imaginary[0]]
        if len(heading) == 2 and _INDEX.fullmatch(heading[0]) and (np.diff(table[:, 0]) == 1).all():
            return table[:, 1]
    if 1 in table.shape:
        return table.ravel()
    raise LinksimError(
        f"there are {table.shape[1]} columns, beginning {brief(table[0].real.tolist())}. "
        "Give one row or one column of taps "
        "with decimal points, or head two columns with real,imag"
    )
