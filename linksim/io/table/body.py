"""One pass over a table's rows."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from linksim.core.errors import LinksimError
from linksim.io.table.cells import DATE, GAP, LONGEST_CELL, NUMBER, kind_of
from linksim.io.table.columns import Column, Scratch, Stored
from linksim.io.table.layout import Layout
from linksim.io.table.lines import Pieces, blocks_of, cells_of, is_blank, is_comment, split
from linksim.io.table.options import SPACES

_UNUSUAL = re.compile(r"\n(?!-?\d)")  # Such a line may be blank, a comment or a heading.


@dataclass
class Body:
    columns: list[Column]
    dates: Stored | None
    rows: int = 0
    notes: list[str] = field(default_factory=list)


def read_body(
    pieces: Pieces, layout: Layout, thousands: dict[int, str], keeps_blanks: bool, place: Callable[[int], str]
) -> Body:
    """`thousands` has the mark between thousands by column. `place` names a line, counted from 1."""
    scratch, width = Scratch(), len(layout.kinds)
    columns = [
        Column(scratch, at, thousands.get(at, "")) for at, kind in enumerate(layout.kinds) if kind in (NUMBER, GAP)
    ]
    dated = [at for at, kind in enumerate(layout.kinds) if kind == DATE]
    # A date and its time of day stand side by side. Other dates, such as a period's end, are no part of the label.
    dated = dated[:2] if dated[1:2] == [dated[0] + 1 if dated else 0] else dated[:1]
    body, start = Body(columns, Stored(scratch) if dated else None), 0
    for block in blocks_of(pieces):
        numbers = range(max(layout.first, start), min(layout.end, start + len(block)))
        lines, start = block[numbers.start - start : max(numbers.stop - start, 0)], start + len(block)
        kept: Sequence[int] = range(len(lines))
        if _UNUSUAL.search("\n".join(["", *lines])):
            kept = [at for at in kept if lines[at][:1].isdigit() or _is_row(lines[at], layout, keeps_blanks, width)]
        if not kept:
            continue

        def place_of(row: int, kept: Sequence[int] = kept, first: int = numbers.start) -> str:
            return place(first + kept[row] + 1)

        lines = [lines[at] for at in kept] if len(kept) < len(lines) else lines
        cells = _even_cells(lines, layout) or _any_cells(lines, layout, body, place_of)
        for column in columns:
            column.add(cells[column.place], place_of)
        if body.dates is not None:
            is_pair = len(dated) == 2 and ":" in cells[dated[1]][0] and ":" not in cells[dated[0]][0]
            labels = map(" ".join, zip(*(cells[at] for at in dated), strict=True)) if is_pair else cells[dated[0]]
            body.dates.append(np.array([label.strip()[:LONGEST_CELL].encode() for label in labels]))
        body.rows += len(lines)
    return body


def _even_cells(lines: list[str], layout: Layout) -> list[Sequence[str]] | None:
    """By column, if every line has all its cells and no quotes. One split of the whole block is far quicker."""
    delimiter, width = layout.delimiter, len(layout.kinds)
    if len(delimiter) > 1 or '"' in (text := f"{delimiter}\n{delimiter}".join(lines)):
        return None
    cells = text.split(delimiter)
    if len(cells) != len(lines) * (width + 1) - 1 or cells[width :: width + 1].count("\n") != len(lines) - 1:
        return None
    return [cells[place :: width + 1] for place in range(width)]


def _any_cells(lines: list[str], layout: Layout, body: Body, place: Callable[[int], str]) -> list[Sequence[str]]:
    rows, width = split(lines, layout.delimiter), len(layout.kinds)
    if set(map(len, rows)) != {width}:
        _check_lengths(rows, layout, body, place)
    cells: list[Sequence[str]] = list(itertools.islice(itertools.zip_longest(*rows, fillvalue=""), width))
    return cells + [("",) * len(rows)] * (width - len(cells))


def _is_row(line: str, layout: Layout, keeps_blanks: bool, width: int) -> bool:
    if is_blank(line):
        return keeps_blanks and (width == 1 or layout.delimiter in line)
    if line[0] == "-":
        return True
    if is_comment(line):
        return False
    # Files that were joined repeat their heading.
    name = next(filter(None, layout.heading), None)
    if name is None or name not in line or kind_of(name) == NUMBER:
        return True
    return cells_of([line.lstrip("\ufeff")], layout.delimiter)[0] != layout.heading


def _check_lengths(rows: list[list[str]], layout: Layout, body: Body, place: Callable[[int], str]) -> None:
    width = len(layout.kinds)
    for number, row in enumerate(rows):
        if len(row) > width and row[width] and layout.kinds[-1] in (NUMBER, GAP) and kind_of(row[width]) == NUMBER:
            raise LinksimError(
                f"{place(number)}: it has {len(row)} values, but the table has {width} column(s). If commas are "
                "decimal marks, save it with semicolons between the cells"
            )
        if 0 < len(row) < width and layout.delimiter == SPACES and layout.kinds[-1] == NUMBER and not body.notes:
            body.notes.append(
                f"At {place(number)} a value is missing, and spaces do not show which. It is taken to be the last."
            )
