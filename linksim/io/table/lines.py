"""A table's text, which may be far larger than memory, and a sample of its lines from end to end."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from linksim.core.errors import LinksimError
from linksim.io.table.options import NO_DELIMITER, SPACES

Pieces = Callable[[], Iterator[str]]  # Each call starts again.
PIECE = 1 << 19
HEAD_LINES = 1100
_SPREAD_LINES, _TAIL_LINES, _MOST_LINES_IN_A_CELL = 400, 60, 30
# A spreadsheet's #DIV/0! is no comment.
_COMMENT = re.compile(
    r"\s*(?:%|//|!|```|; (?:sample rate|channels) |#(?!n/a|#*(?:[,;\t]\s*[-\d]|(?<=##)$)|[a-z/0]+[!?])|\"?sep=)",
    re.IGNORECASE,
)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t| ])"[^"]*$')


class Sample(NamedTuple):
    head: list[str]
    spread: list[str]  # Lines at even steps through all that follows the head.
    tail: list[str]
    length: int


def pieces_of(text: str) -> Pieces:
    return lambda: (text[start : start + PIECE] for start in range(0, len(text), PIECE))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_blank(line: str) -> bool:
    return not line.strip(",;|\t \u00a0")


def blocks_of(pieces: Pieces) -> Iterator[list[str]]:
    """All lines, many at a time. A cell in quotes that holds line breaks is put on one line."""
    rest = ""
    for piece in pieces():
        if len(rest) > 4 * PIECE:
            raise LinksimError("it has several very long rows; save each signal as a column")
        *lines, last = (text := rest + piece).split("\n")
        held: list[str] = []
        if '"' in text:
            lines, held = _join_quoted(lines, is_last=False)
        rest = "\n".join([*held, last])
        yield lines
    if rest.rstrip("\x1a"):
        yield _join_quoted(rest.rstrip("\x1a").split("\n"), is_last=True)[0]


def _join_quoted(lines: list[str], is_last: bool) -> tuple[list[str], list[str]]:
    """The finished lines, and those that must wait for more. Comments take the joined ones' places, to keep numbers."""
    for number in [number for number, line in enumerate(lines) if line.count('"') % 2]:
        if not lines[number].count('"') % 2 or not _OPEN_QUOTE.search(lines[number].replace('""', "")):
            continue
        later = lines[number + 1 : number + _MOST_LINES_IN_A_CELL]
        end = next((step for step, line in enumerate(later, 1) if line.count('"') % 2), None)
        if end is None and not is_last and number + _MOST_LINES_IN_A_CELL > len(lines):
            return lines[:number], lines[number:]
        if end is None or is_comment(lines[number]) or not re.search(r'"([,;\t| ]|$)', later[end - 1]):
            lines[number] = lines[number].replace('"', "")
        else:
            lines[number : number + end + 1] = [" ".join(lines[number : number + end + 1]), *["#"] * end]
    return lines, []


def sample_of(pieces: Pieces) -> Sample:
    head: list[str] = []
    spread: list[str] = []
    tail: list[str] = []
    count, step, blanks = 0, 1, 0
    for lines in blocks_of(pieces):
        wanted = HEAD_LINES - len(head)
        head += lines[:wanted]
        spread += lines[wanted::step]
        while len(spread) > _SPREAD_LINES:
            spread, step = spread[::3], 3 * step  # An odd step, as every other line may be blank.
        # A spreadsheet may leave thousands of empty rows at the end.
        filled = len(lines) - sum(1 for _ in itertools.takewhile(is_blank, reversed(lines)))
        if filled:
            tail = [*tail, *[""] * min(blanks, _TAIL_LINES), *lines[max(filled - _TAIL_LINES, 0) : filled]]
            tail, count, blanks = tail[-_TAIL_LINES:], count + blanks + filled, 0
        blanks += len(lines) - filled
        if sum(map(len, head)) > 16 * PIECE:
            raise LinksimError("its rows are too long for a table; save each signal as a column")
    return Sample(head[:count], spread, tail, count)


def split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Each line's cells, which may have spaces around them."""
    text = "\n".join(lines)
    if delimiter == NO_DELIMITER:
        return [[line.replace('"', "").strip().rstrip(",;")] for line in lines]
    if delimiter == SPACES and lines:
        if " + " in text or " - " in text:  # MATLAB writes 1 + 2i.
            lines = re.sub(r"(?<=[\d.]) ([-+]) (?=[\d.][-+\d.eE]{0,40}[ij])", r"\1", text).split("\n")
        if '"' not in text:
            return [line.split() for line in lines]
        lines, delimiter = [line.replace("\t", " ").strip() for line in lines], " "
        return _quoted(lines, delimiter, skips_spaces=True)
    if '"' not in text:
        return [line.split(delimiter) for line in lines]
    return _quoted(lines, delimiter, skips_spaces=delimiter != " ")


def _quoted(lines: list[str], delimiter: str, skips_spaces: bool) -> list[list[str]]:
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=skips_spaces))
        if len(rows) == len(lines):
            return rows
        # A stray quote has swallowed lines.
        return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=skips_spaces), []) for line in lines]
    except csv.Error as error:
        raise LinksimError(f"it is no table ({error}); is it the right file?") from None


def cells_of(lines: list[str], delimiter: str) -> list[list[str]]:
    """Stripped, with no empty ones at the end of a row, and none in a comment."""
    rows = [[cell.strip() for cell in row] for row in split(lines, delimiter)]
    for line, row in zip(lines, rows, strict=True):
        while row and (not row[-1] or is_comment(line)):
            row.pop()
    return rows
