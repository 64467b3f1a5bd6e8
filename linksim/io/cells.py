"""Numbers in lines of text, as MATLAB, NumPy and spreadsheets write them."""

import csv
import re

from linksim.core.errors import LinksimError
from linksim.core.numbers import parse_number

RATE_NAMES = re.compile(r"fs(_?hz)?|sr|samp(le|ling)?_?(rate|freq(uency)?)(_?hz)?", re.IGNORECASE)
_REAL = re.compile(r"(?<![a-z])(re|real|i|in.?phase)(?![a-z])")
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q|quadrature)(?![a-z])")
_SINGLE = re.compile(r"^(h|taps?|values?|coefficients?|samples?|amplitude|signal)$")
_COMMENT = re.compile(r"%|#(?!n/a|[a-z/0]+[!?])|sep=", re.IGNORECASE)  # A spreadsheet's #DIV/0! is no comment.
_RATE = re.compile(
    rf"\W*(?:{RATE_NAMES.pattern})\s*[=:,;]\s*(?P<rate>\d[\d.]*(?:e[-+]?\d+)?)\s*(hz)?\W*", re.IGNORECASE
)
_VALUE = re.compile(r"[-+(.\u2212]*\d|$|#\w|(n/?a|nan|null|none|-+|[-+]?inf(inity)?)$", re.IGNORECASE)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line.strip()))


def stated_rate(line: str) -> float | None:
    """The sample rate in a line such as "# fs = 8000"."""
    found = _RATE.fullmatch(line.strip())
    return number_in(found["rate"]).real if found else None


def holds_cells(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    return bool(line.strip(",;\t \n")) and not is_comment(line)


def cells_of(line: str) -> list[str]:
    line = re.sub(r"^\w+\s*=|[\[\]]|;$", "", line.strip()).strip()  # h = [1 2]; as MATLAB has it.
    separator = separator_of(line)
    if separator is None:
        cells = re.sub(r"\s+([-+])\s+", r"\1", line).replace('"', "").split()
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    # A comma that is left inside a cell can only be a decimal mark.
    return [cell.replace(",", ".") for cell in cells]


def separator_of(line: str) -> str | None:
    return next((mark for mark in ";\t," if mark in line), None)


def number_in(cell: str) -> complex:
    if re.fullmatch(r"\([\d.\s]+\)", cell):
        raise LinksimError(f"{cell} may mean a negative number; write it with a minus sign, or without the brackets")
    return parse_number(cell.strip("()"))


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, or stands where one is missing, rather than being a heading."""
    return bool(_VALUE.match(cell))


def count_headings(rows: list[list[str]]) -> int:
    """How many of `rows` lie above the numbers."""
    first = next((i for i, cells in enumerate(rows) if cells and is_value(cells[0])), len(rows))
    return max((i + 1 for i in range(first) if rows[i] and not any(map(is_value, rows[i]))), default=0)


def named_columns(headings: list[list[str]], width: int) -> list[int] | None:
    """The columns of the real and imaginary parts, or the one of whole values, if the headings name them."""
    for heading in reversed(headings):
        real, imaginary, single = (
            [i for i, name in enumerate(heading) if pattern.search(name.lower())]
            for pattern in (_REAL, _IMAGINARY, _SINGLE)
        )
        if len(real) == len(imaginary) == 1 and real != imaginary:
            return real + imaginary
        if len(single) == 1 and len(heading) == width > 1:
            return single
    return None


def values_in(cells: list[str], columns: list[int] | None, first: list[str]) -> list[complex]:
    """The numbers in `columns` of a row, or all of them. `first` is the table's first row."""
    if len(cells) <= max(columns or [0]):
        raise LinksimError("a value is missing; fill it in, with 0 if there is none")
    if len(cells) != len(first) and all(map(is_value, cells[len(first) :] + first[len(cells) :])):
        raise LinksimError(
            f"it has {len(cells)} values, but the first has {len(first)}; if commas are decimal marks, use points"
        )
    return [number_in(cells[column]) for column in columns or range(len(cells))]
