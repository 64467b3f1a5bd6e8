"""Tables whose signals run along the rows, such as those with years across the top."""

import itertools
import re

from linksim.core.errors import LinksimError
from linksim.io.table.cells import DATE, GAP, NUMBER, TEXT, kind_of
from linksim.io.table.lines import HEAD_LINES, Pieces, Sample, cells_of, pieces_of

_YEAR = re.compile(r"(?:[A-Z]{1,2} ?)?(1[5-9]\d\d|2[01]\d\d)(?:\.0| ?\[.*\]|\*)?")
_WIDE = 64


def turned(sample: Sample, delimiter: str) -> Pieces | None:
    """The table with rows and columns exchanged, and tabs between its cells. None if its signals run downwards."""
    rows = [row for row in cells_of(sample.head, delimiter) if row]
    top = next((number for number, row in enumerate(rows[:30]) if _times_in(row)), None)
    if top is not None and top + 1 < len(rows) and not _times_in(rows[top + 1]):
        places = _times_in(rows[top])
        if len(rows) - top > len(places) < 10:
            return None  # Too short for a signal, so each year is a column of its own.
        if sample.length > HEAD_LINES:
            raise LinksimError("its times run across the top, and it has over 1000 rows; keep the rows that you need")
        rows = [row for row in rows[top:] if len(row) > places[0]]
        names = ["time", *(next(filter(None, row[: places[0]]), "") for row in rows[1:])]
        rows[0] = [found[1] if (found := _YEAR.fullmatch(cell)) else cell for cell in rows[0]]
        rows = [[name, *row[places[0] : places[-1] + 1]] for name, row in zip(names, rows, strict=True)]
        return _text(rows)
    rows = [row for row in rows if len(row) > _WIDE]
    is_long = rows and sample.length <= HEAD_LINES and len(rows) < 10
    if not is_long or any(TEXT in map(kind_of, row[1:20]) for row in rows):
        return None
    return _text(rows)


def _times_in(row: list[str]) -> list[int]:
    """The places of three or more years or dates, if they fill the row after its labels."""
    places = [place for place, cell in enumerate(row) if _YEAR.fullmatch(cell) or kind_of(cell) == DATE]
    if len(places) < 3 or places[-1] - places[0] >= len(places) or NUMBER in map(kind_of, row[: places[0]]):
        return []
    if any(kind_of(cell) not in (TEXT, GAP) for cell in row[places[-1] + 1 :]):
        return []
    years = [int(found[1]) for place in places if (found := _YEAR.fullmatch(row[place]))]
    steps = [later - earlier for earlier, later in itertools.pairwise(years)]
    is_in_order = all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return places if is_in_order and len(years) in (0, len(places)) else []


def _text(rows: list[list[str]]) -> Pieces:
    columns = itertools.zip_longest(*rows, fillvalue="")
    return pieces_of("".join("\t".join(" ".join(cell.split()) for cell in cells) + "\n" for cells in columns))
