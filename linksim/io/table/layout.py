"""Where a table's data begin and end, what kind each column is, and what it is called."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.io.table.cells import DATE, GAP, NUMBER, TEXT, kind_of, number_in
from linksim.io.table.lines import Sample, cells_of, is_blank, is_comment
from linksim.io.table.names import is_unit, names_counter, names_time, seconds_in, stated_rate
from linksim.io.table.options import SPACES, Options

MOST_COLUMNS = 1024
SETTINGS = "settings"  # The kind of a column that holds an instrument's settings beside the first samples.
_TOTAL = re.compile(r"(grand )?totals?|sum(me)?|gesamt|mean|average", re.IGNORECASE)
Row = list[str]


@dataclass
class Layout:
    delimiter: str
    kinds: list[str]  # A column that was empty wherever it was sampled has the kind GAP.
    first: int  # The lines with data are first to end - 1, from 0.
    end: int
    names: list[str]
    units: list[str]
    heading: Row  # As the file has it; empty if there is none.
    sample_rate_hz: float | None
    footer_rows: int


def layout_of(sample: Sample, delimiter: str, options: Options) -> Layout:
    head, spread = (cells_of(lines, delimiter) for lines in (sample.head, sample.spread))
    body = _longest_run(head[options.header :]) + [row for row in spread if row]
    kinds = _kinds(body)
    if NUMBER not in kinds:
        raise LinksimError("there are no numbers in it; is it the right file?")
    side_rate = _mark_settings(kinds, head, sample.length)
    first = _first_row(head, sample.head, kinds, body) if options.header is None else options.header
    if options.header is None:
        first += _has_numbered_heading(head, first, kinds, options)
    heading, units, rate = _headings(sample.head[:first], head[:first], kinds, delimiter)
    if options.header is None and first and _is_nearly_data(head[first - 1], sample.head[first - 1], kinds):
        options.doubts.append(
            f"Line {first}, {brief(sample.head[first - 1])}, is no data. If it should be, correct it."
        )
    end, footer_rows = _end(sample, delimiter, kinds)
    # A column that the sample missed may have its first value far down.
    kinds += [GAP] * (min(len(heading), MOST_COLUMNS) - len(kinds))
    names = _names(heading, kinds, body, delimiter)
    units = [*(unit.strip("-") for unit in units), *[""] * len(kinds)][: len(kinds)]
    return Layout(delimiter, kinds, first, max(end, first), names, units, heading, rate or side_rate, footer_rows)


def _longest_run(rows: list[Row]) -> list[Row]:
    """Rows of text alone cut a short file into its settings, its data and its footer."""
    runs: list[list[Row]] = [[]]
    for row in filter(None, rows):
        kinds = set(map(kind_of, row[:80]))
        if TEXT in kinds and not kinds & {NUMBER, DATE}:
            runs.append([])
        else:
            runs[-1].append(row)
    return max(runs, key=lambda run: sum(kind_of(cell) in (NUMBER, DATE) for row in run for cell in row[:4]))


def _kinds(body: list[Row]) -> list[str]:
    lengths = sorted(map(len, body), reverse=True)
    width = lengths[len(lengths) // 100] if lengths else 0
    if width > MOST_COLUMNS:
        raise LinksimError(f"it has {width} columns, and the limit is {MOST_COLUMNS}; save each signal as a column")
    rows = body[:: -(-len(body) * width // 8000) or 1]
    counts = [Counter(kind_of(row[place]) for row in rows if place < len(row)) for place in range(width)]
    return [max((GAP, NUMBER, DATE, TEXT), key=lambda kind: own[kind] * (kind != GAP)) for own in counts]


def _mark_settings(kinds: list[str], head: list[Row], count: int) -> float | None:
    """Some oscilloscopes put names and values of their settings in columns of their own. Gives their sample rate."""
    rate = None
    for place in range(len(kinds) - 2):
        pairs = [row[place : place + 2] for row in head if len(row) > place + 2 and row[place]]
        is_known = any(re.fullmatch("record length|sample interval", pair[0], re.IGNORECASE) for pair in pairs)
        is_short = not any(any(row[place : place + 2]) for row in head[40:]) and count > 80 and len(pairs) > 1
        are_names = all(kind_of(pair[0]) == TEXT for pair in pairs)
        if (is_known or is_short) and are_names and kinds[place] in (TEXT, GAP) and NUMBER in kinds[place + 2 :]:
            kinds[place : place + 2] = SETTINGS, SETTINGS
            rate = rate or next(filter(None, (stated_rate("\t".join(pair)) for pair in pairs)), None)
    return rate


def _key(kinds: list[str]) -> int:
    return next(place for place, kind in enumerate(kinds) if kind in (NUMBER, DATE))


def _is_data(row: Row, kinds: list[str]) -> bool:
    key, found = _key(kinds), [kind_of(cell) for cell in row] + [GAP] * len(kinds)
    counts = Counter(own for own, kind in zip(found, kinds, strict=False) if kind in (NUMBER, DATE))
    if found[key] == GAP:
        return bool(counts[NUMBER]) and not counts[TEXT]
    is_broken_number = len(kinds) == 1 and found[key] == TEXT and not re.search(r"[^\W\d]{2}|^[^\W\d]", row[0])
    return (found[key] == kinds[key] and counts[TEXT] <= counts[NUMBER] + counts[DATE]) or (
        is_broken_number and any(map(str.isdigit, row[0]))
    )


def _first_row(head: list[Row], lines: list[str], kinds: list[str], body: list[Row]) -> int:
    shortest = sorted(map(len, body))[len(body) // 20]
    fitting = [number for number, row in enumerate(head) if _is_data(row, kinds)]
    if not fitting:
        raise LinksimError("no row of data was found in its first thousand lines; remove what stands above the data")
    # A title may be a lone number or date, but a heading then follows it.
    valued = [place for place, kind in enumerate(kinds) if kind in (NUMBER, DATE)]
    headings = [
        number
        for number, row in enumerate(head[: fitting[min(4, len(fitting) - 1)]])
        if len(kinds) > 1 and len(row) > valued[-1] and all(kind_of(row[place]) == TEXT for place in valued)
    ]
    if headings and head[headings[-1]] not in head[: fitting[0]]:
        fitting = [number for number in fitting if number > headings[-1]]
    is_lone = len(head[fitting[0]]) == 1 < shortest and not any(len(row) > 1 for row in head[: fitting[0]])
    first = fitting[1] if is_lone and len(fitting) > 2 else fitting[0]
    while first and lines[first - 1].strip() and not is_comment(lines[first - 1]):  # The first values may be gaps.
        row = head[first - 1]
        are_units = len(kinds) > 1 and set(row) - {""} == {"-"}
        is_filler = not row and not any(len(above) >= len(kinds) for above in head[max(first - 3, 0) : first - 1])
        if are_units or any(kind_of(row[at]) != GAP for at in valued if at < len(row)):
            break
        if (is_filler and len(kinds) > 1) or (TEXT in map(kind_of, row) and len(row) < shortest):
            break
        first -= 1
    return first


def _has_numbered_heading(head: list[Row], first: int, kinds: list[str], options: Options) -> bool:
    """pandas heads columns that have no names with 0, 1, 2, and their index with nothing."""
    row, below = head[first], [own for own in head[first + 1 :] if own]
    has_index = len(row) > 1 and not row[0]
    if any(head[:first]) or not below or row[has_index:] != [str(number) for number in range(len(row) - has_index)]:
        return False
    if has_index and all(own[0] for own in below):
        return True
    if not row or row == below[0] or (len(row) > 1 and [own[0] for own in below[:2]] == ["1", "2"][: len(below)]):
        return False
    cells = [own[place] for own in below for place in range(has_index, min(len(row), len(own)))]
    has_wholes = any(re.fullmatch(r"-?\d+", cell) for cell in cells)
    values = np.array([abs(number.value) for cell in cells if (number := number_in(cell))]).clip(0, 1e100)
    stands_apart = len(values) > 9 and values.min() > 4 * values.std() + len(row) - 1
    is_like_pandas = len(below) < 20 or any(len(cell) > 15 or cell.endswith((".0", ",0")) for cell in cells)
    is_heading = stands_apart or DATE in kinds or (not has_wholes and (is_like_pandas or len(row) > 1))
    text = f"The first row, {','.join(row[:6])},"
    if is_heading:
        options.doubt(f"{text} is read as the heading that pandas writes", "it holds data", f"header = {first}")
    else:
        options.doubt(f"{text} is read as data", "it is the heading that pandas writes", f"header = {first + 1}")
    return bool(is_heading)


def _is_nearly_data(row: Row, line: str, kinds: list[str]) -> bool:
    key = "".join(row[_key(kinds) :][:1])
    has_numbers = len(kinds) == 1 or NUMBER in map(kind_of, row)
    return (
        has_numbers and kind_of(key) in (TEXT, DATE) and bool(re.search(r"\d[-.,/]\d", key)) and not stated_rate(line)
    )


def _headings(lines: list[str], rows: list[Row], kinds: list[str], delimiter: str) -> tuple[Row, Row, float | None]:
    """The row of names, the row of units, and the sample rate that any line above the data states."""
    rates = [stated_rate(line) for line in lines]
    rate = next(filter(None, rates), None)
    texts = [_merged(row, line, kinds, delimiter) for row, line in zip(rows, lines, strict=True)]
    texts = [row for row, own in zip(texts, rates, strict=True) if row and not (own and len(row) <= max(len(kinds), 2))]
    if not texts:
        # NumPy writes its header as a comment.
        comment = next((line for line in reversed(lines) if not is_blank(line)), "")
        row = cells_of([comment.lstrip("#%/! ")], delimiter)[0]
        row = _merged(row, comment.lstrip("#%/! "), kinds, delimiter)
        fits = is_comment(comment) and len(row) == len(kinds) > 1 and NUMBER not in map(kind_of, row)
        return row if fits else [], [], rate
    signals = [place for place, kind in enumerate(kinds) if kind == NUMBER and (place or len(kinds) == 1)] or [0]

    def covers(row: Row) -> bool:
        return len(row) > signals[-1] and all(kind_of(row[place]) != GAP for place in signals)

    names, units = texts[-1], list[str]()
    for above in texts[-2:-4:-1]:
        if _are_units(names, len(kinds)) and covers(above):
            names, units = above, names
        elif not covers(names) and covers(above) and len(kinds) > 1:
            names = [upper or lower for upper, lower in itertools.zip_longest(above, names, fillvalue="")]
        else:
            break
    if "Increment" in names[len(kinds) :] and len(units) > (place := names.index("Increment")):  # As Rigol has it.
        return names[: len(kinds)], units, stated_rate(f"dt\t{units[place]}")
    is_title = len(names) == 1 < len(kinds) and not (len(kinds) == 2 and delimiter == SPACES)
    return [] if is_title else names, units, rate


def _merged(row: Row, line: str, kinds: list[str], delimiter: str) -> Row:
    """Between spaces, a name such as "Time (s)" falls apart."""
    if delimiter != SPACES or len(row) <= len(kinds):
        return row
    tries = (re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[\s])", line.strip()))
    return next((own for own in tries if len(own) == len(kinds)), [line.strip()])


def _are_units(row: Row, width: int) -> bool:
    cells = [cell for cell in row[:width] if cell]
    if (
        cells
        and (names_time(cells[0]) or names_counter(cells[0]))
        and not is_unit(cells[0])
        and not seconds_in(cells[0])
    ):
        return False
    return bool(cells) and 2 * sum(is_unit(cell) or cell == "-" for cell in cells) >= len(cells)


def _names(heading: Row, kinds: list[str], body: list[Row], delimiter: str) -> list[str]:
    lacking = len(kinds) - len(heading)
    if heading and lacking > 0:
        firsts = [row[0] for row in body[:3]]
        # R gives the rows' names no heading, and spaces cut a date from its time.
        has_labels = kinds[0] == TEXT or firsts in (["0", "1", "2"], ["1", "2", "3"])
        if kinds[lacking] == DATE or (has_labels and not (names_time(heading[0]) or names_counter(heading[0]))):
            return [*[""] * lacking, *heading]
        has_points = any("." in cell for row in body[:50] for cell in row[1:])
        if delimiter == "," and set(kinds[len(heading) :]) == {NUMBER} and not has_points:
            raise LinksimError(
                f"its heading has {len(heading)} names, but its rows have {len(kinds)} values. If commas are "
                "decimal marks, save it with semicolons between the cells"
            )
    return [*heading, *[""] * lacking][: len(kinds)]


def _end(sample: Sample, delimiter: str, kinds: list[str]) -> tuple[int, int]:
    """One past the last line of data, and the rows of text after it."""
    end, skipped = sample.length, 0
    for row in reversed(cells_of(sample.tail, delimiter)):
        is_total = any(_TOTAL.fullmatch(cell.rstrip(":")) for cell in row[:2])
        is_total |= bool(row) and kinds[0] == DATE and not row[0] and end == sample.length
        has_words = any(kind_of(cell) == TEXT and re.search(r"[^\W\d]{2}", cell) for cell in row[: _key(kinds) + 1])
        is_cut_date = bool(row) and kinds[0] == DATE and kind_of(row[0]) != DATE and len(row) == 1
        if row and not is_total and (_is_data(row, kinds) or not (has_words or is_cut_date)):
            break
        end, skipped = end - 1, skipped + bool(row)
    return end, skipped
