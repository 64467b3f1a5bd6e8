"""Finding the columns of numbers in a spreadsheet, with their gaps and times."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.io.cells import holds_cells, is_comment, named_columns, stated_rate

_MOST_COLUMNS = 64
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GAP = re.compile(r"|#.*|n/?a|nan|null|none|[-.?\u2013\u2014]+", re.IGNORECASE)
_CLOCK = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d+:\d\d.*|\d{4}-(\d\d|[QW]\d+)|\d*[- ]?[A-Za-z]{3,9}[- .,]+\d.*"
)
_TIME_NAME = re.compile(
    r"(t|n|k|i|no|nr|id|index|sample|time\w*|date\w*|datum|zeit\w*|temps|tiempo|seconds?|year|day|hour|epoch)(?![a-z]).*",
    re.IGNORECASE,
)


@dataclass
class Series:
    columns: dict[str, np.ndarray]  # NaN is a gap.
    sample_rate_hz: float | None = None
    times: list[Any] | None = None  # As the file has them.
    time_name: str = "time (s)"
    notes: list[str] = field(default_factory=list)

    def time_of(self, index: int) -> Any:
        if self.sample_rate_hz:
            return index / self.sample_rate_hz
        return self.times[index] if self.times else None


def read_spreadsheet(text: str) -> Series | None:
    """None if it holds complex numbers, I and Q, or one long row, which are a recording's forms."""
    lines = text.rstrip().split("\n")
    body = [line for line in lines if holds_cells(line)]
    sample = body[len(body) // 2 :][:200]
    if len(body) < 3 or any(re.search(r"\d[ij]\)?(\s|,|;|$)", line) for line in sample):
        return None
    rows = _rows(lines, sample)
    filled = [cells for _, cells in rows if any(cells)]
    middle = filled[len(filled) // 4 :][:2000]
    has_comma = _has_decimal_commas([cell for cells in middle for cell in cells])
    width = Counter(map(len, middle)).most_common(1)[0][0]
    if width > _MOST_COLUMNS:
        raise LinksimError(f"it has {width} columns, and the limit is {_MOST_COLUMNS}; save each signal as a column")
    kinds = [_column_kind([cells[at] for cells in middle if at < len(cells)], has_comma) for at in range(width)]
    numeric = [at for at, kind in enumerate(kinds) if kind == "number"]
    if not numeric:
        raise LinksimError("no column holds numbers; is it the right file?")
    key = kinds.index("clock") if "clock" in kinds else numeric[0]

    def is_data(cells: list[str]) -> bool:
        kind = _kind(cells[key], has_comma) if key < len(cells) else "gap"
        own = [_kind(cells[at], has_comma) for at in numeric if at < len(cells)]
        return (
            "text" not in own
            and (kind == kinds[key] or (kind == "gap" and "number" in own))
            and 2 * len(cells) >= width
        )

    places = [at for at, (_, cells) in enumerate(rows[:500]) if is_data(cells)]
    headings = [
        at for at, (_, cells) in enumerate(rows[:100]) if len(cells) >= width and _is_heading(cells, numeric, has_comma)
    ]
    headings = [at for at in headings if sum(place < at for place in places) < 5]
    first = next((at for at in places if at > max(headings, default=-1)), len(rows))
    while first and headings and first - 1 > headings[-1] and any(cells := rows[first - 1][1]):
        if width > 1 and all(_kind(cell, has_comma) == "gap" for cell in cells):  # Dashes in place of units.
            break
        first -= 1  # The first value is a gap.
    last = next((at for at in range(len(rows) - 1, first, -1) if is_data(rows[at][1])), first)
    named = next((at for at in reversed(headings) if at - 1 not in headings), None)
    while named is not None and named + 1 in headings and not all(rows[named][1][at] for at in numeric):
        named += 1  # That row was a title, or spans several columns.
    names = [(rows[named][1][at] if named is not None else "") or f"column {at + 1}" for at in range(width)]
    heading = rows[named][1] if named is not None else None
    # In a single column, an empty line is an empty cell, unless the file has one after every row.
    keeps_blanks = width == 1 and len(filled) > 0.6 * len(rows)
    table = [
        (number, cells)
        for number, cells in rows[first : last + 1]
        if (keeps_blanks or len(cells) > 1 or any(cells)) and cells != heading
    ]
    values = {at: np.array([_value(number, cells, at, has_comma) for number, cells in table]) for at in numeric}
    series = Series({}, next(filter(None, map(stated_rate, lines[:100])), None))
    if skipped := sum(any(cells) for _, cells in rows[last + 1 :]):
        series.notes.append(f"The last {skipped} row(s) hold no samples, and are left out.")
    for at, kind in enumerate(kinds):
        if kind == "text" and at < len(cells := middle[0]) and re.match(r"[-+]?\d", cells[at]):
            series.notes.append(f"'{names[at]}' is left out, since its cells hold text such as {brief(cells[at])}.")
    counters = [at for at in numeric[:-1][:2] if _is_time(values[at], names[at])]
    has_others = len(numeric) > 1 or (width > 1 and "clock" not in kinds)
    if not counters and has_others and _TIME_NAME.fullmatch(names[at := numeric[-1]]):
        counters = [at] * _is_time(values[at], names[at])
    if counters == numeric:
        raise LinksimError(f"only its times, in {brief(names[key])}, are numbers; save it again with the signal")
    if heading and width == 2 and not counters and len(named_columns([heading], width) or ()) == 2:
        return None
    if "clock" in kinds:
        clocks = [at for at, kind in enumerate(kinds) if kind == "clock"]
        series.times = [" ".join(cells[at] for at in clocks if at < len(cells)) for _, cells in table]
        series.time_name, series.sample_rate_hz = names[key], None
        if len(series.times) > 2 and re.match(r"\d{4}-", series.times[0]) and series.times[0] > series.times[-1]:
            series.notes.append("Its dates run backwards. Before and after mean the order of the rows, not of time.")
    elif counters:
        series.times = [None if np.isnan(time) else float(time) for time in values[counters[-1]]]
        series.time_name, series.sample_rate_hz = names[counters[-1]], None
    for at in numeric:
        if at not in counters:
            series.columns[names[at] if names[at] not in series.columns else f"{names[at]} ({at + 1})"] = values[at]
    return series


def _rows(lines: list[str], sample: list[str]) -> list[tuple[int, list[str]]]:
    """Line numbers and cells, without comments."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in sample]
    mark = next((mark for mark in ";\t|," if sum(mark in line for line in bare) > 0.5 * len(bare)), None)
    if mark == "," and all(re.fullmatch(r"\s*[-+\u2212]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in sample):
        wholes = [int(re.sub(r"\D", "", line.partition(",")[0])) for line in sample]
        titles = [line for line in lines[:20] if re.search("[A-Za-z]{1}", line) and not re.match(r"\s*[-+]?\d", line)]
        if not ((np.diff(wholes) > 0).all() or (titles and "," in titles[-1])):  # One column with decimal commas.
            mark = ";"
    if mark is None and sum(len(line.split()) > 1 for line in bare) < 0.5 * len(bare):
        mark = ";"
    kept = [(number, line) for number, line in enumerate(lines, 1) if not is_comment(line)]
    try:
        split = (
            line.split()
            if mark is None
            else next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
            if '"' in line
            else line.split(mark)
            for _, line in kept
        )
        return [
            (number, [cell.strip() for cell in cells] or [""]) for (number, _), cells in zip(kept, split, strict=True)
        ]
    except csv.Error as error:
        raise LinksimError(f"it is no table ({error}); is it the right file?") from None


def _has_decimal_commas(cells: list[str]) -> bool:
    """A comma before exactly three digits may be a thousands mark, so the other numbers decide."""
    numbers = [
        cell
        for cell in cells
        if re.fullmatch(r"[-+\u2212]?[\d.,\s']+([eE][-+]?\d+)?\s?%?", cell) and not _CLOCK.fullmatch(cell)
    ]
    commas = sum(bool(re.search(r",\d*([eE].*|\s?%)?$", cell)) for cell in numbers)
    grouped = sum(bool(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell)) for cell in numbers)
    return commas > grouped or (commas > 0 and not any("." in cell for cell in numbers) and commas == len(numbers))


def _cleaned(cell: str, has_comma: bool) -> str:
    cell = re.sub(r"[\s'%$\u20ac\u00a3]", "", cell).replace("\N{MINUS SIGN}", "-")
    cell = f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell
    if has_comma and "," in cell:
        return cell.replace(".", "").replace(",", ".")
    return re.sub(r",(?=\d{3}(\D|$))", "", cell)


def _kind(cell: str, has_comma: bool) -> str:
    if _NUMBER.fullmatch(cell):
        return "number"
    if _GAP.fullmatch(cell):
        return "gap"
    if _CLOCK.fullmatch(cell) and not re.fullmatch(r"\d{1,3}(\.\d{3})+,\d*", cell):
        return "clock"
    return "number" if _NUMBER.fullmatch(_cleaned(cell, has_comma)) else "text"


def _column_kind(cells: list[str], has_comma: bool) -> str:
    counts = Counter(_kind(cell, has_comma) for cell in cells)
    return max(("text", "number", "clock"), key=lambda kind: counts[kind])


def _is_heading(cells: list[str], numeric: list[int], has_comma: bool) -> bool:
    kinds = [_kind(cells[at], has_comma) for at in numeric]
    return "text" in kinds and "number" not in kinds


def _value(number: int, cells: list[str], at: int, has_comma: bool) -> float:
    cell = cells[at] if at < len(cells) else ""
    if not _NUMBER.fullmatch(cell) and _GAP.fullmatch(cell):
        return np.nan
    if (
        not (_NUMBER.fullmatch(text := cell) or _NUMBER.fullmatch(text := _cleaned(cell, has_comma)))
        or abs(float(text)) > 1e100
    ):
        raise LinksimError(f"line {number}: {brief(cell)} is not a usable number; correct it, or leave the cell empty")
    return float(text)


def _is_time(values: np.ndarray, name: str) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    is_even = steps.size and np.mean(np.abs(steps - np.median(steps)) <= 0.2 * np.median(steps)) > 0.8
    return bool(
        steps.size
        and (steps >= 0).all()
        and steps.any()
        and ((is_even and np.median(steps) > 0) or _TIME_NAME.fullmatch(name))
    )
