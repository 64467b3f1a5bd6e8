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
_TAPS = re.compile(r"^(h|taps?|values?|coefficients?)$")
_COMMENT = re.compile(r"%|#(?!n/a|[a-z/0]+[!?])|sep=", re.IGNORECASE)  # A spreadsheet's #DIV/0! is no comment.
_VALUE = re.compile(r"[-+(.\u2212]*\d|$|#\w|(n/?a|nan|null|none|-+|[-+]?inf(inity)?)$", re.IGNORECASE)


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
    rows = [(number, _cells(line)) for number, line in lines if line.strip(",;\t ") and not _COMMENT.match(line)]
    first = next((i for i, (_, cells) in enumerate(rows) if cells and _is_value(cells[0])), len(rows))
    first = max((i + 1 for i in range(first) if rows[i][1] and not any(map(_is_value, rows[i][1]))), default=0)
    headings, rows = [[cell.lower() for cell in cells] for _, cells in rows[:first]], rows[first:]
    if not rows:
        raise LinksimError("there are no numbers; give taps such as 1, 0.4j, -0.2")
    width = len(rows[0][1])
    named = next(filter(None, (_named_columns(heading, width) for heading in reversed(headings))), None)
    table = []
    for number, cells in rows:
        with located(f"line {number}" if len(lines) > 1 else ""):
            if len(cells) <= max(named or [0]):
                raise LinksimError("a value is missing; fill it in, with 0 if there is no such tap")
            if len(cells) != width and all(map(_is_value, cells[width:] + rows[0][1][len(cells) :])):
                raise LinksimError(
                    f"it has {len(cells)} values, but the first has {width}; if commas are decimal marks, use points"
                )
            table.append([_number(cells[column]) for column in named or range(len(cells))])
    if named and len(named) == 2:
        return parse_numbers([real + 1j * imaginary for real, imaginary in table])
    if len(table) > 1 and (max(map(len, table)) > 1 or (width > 1 and _is_value(rows[0][1][1]) and named == [0])):
        raise LinksimError(
            f"there are {width} columns, beginning {brief(rows[0][1])}. "
            "Give one row or one column of taps with decimal "
            "points, or head two columns with real,imag"
        )
    return parse_numbers([value for values in table for value in values])


def _cells(line: str) -> list[str]:
    line = re.sub(r"^\w+\s*=|[\[\]]|;$", "", line).strip()  # h = [1 2]; as MATLAB has it.
    separator = next((mark for mark in ";\t," if mark in line), None)
    if separator is None:
        cells = re.sub(r"\s+([-+])\s+", r"\1", line).replace('"', "").split()
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    # A comma that is left inside a cell can only be a decimal mark.
    return [cell.replace(",", ".") for cell in cells]


def _number(cell: str) -> complex:
    if re.fullmatch(r"\([\d.\s]+\)", cell):
        raise LinksimError(f"{cell} may mean a negative number; write it with a minus sign, or without the brackets")
    return parse_number(cell.strip("()"))


def _is_value(cell: str) -> bool:
    """Whether `cell` is a number, or stands where one is missing, rather than being a heading."""
    return bool(_VALUE.match(cell))


def _named_columns(heading: list[str], width: int) -> list[int] | None:
    """The columns of the real and imaginary parts, or the one of the taps, if `heading` names them."""
    real, imaginary, taps = (
        [i for i, name in enumerate(heading) if pattern.search(name)] for pattern in (_REAL, _IMAGINARY, _TAPS)
    )
    if len(real) == len(imaginary) == 1 and real != imaginary:
        return real + imaginary
    return taps if len(taps) == 1 and len(heading) == width > 1 else None
