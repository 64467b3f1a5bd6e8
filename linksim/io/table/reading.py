"""Reading a table from text or a workbook, and saying how it was read."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from linksim.core.errors import LinksimError, brief
from linksim.io.table.body import Body, read_body
from linksim.io.table.cells import DATE, NUMBER, TEXT
from linksim.io.table.columns import Column, Stored
from linksim.io.table.dates import direction_of
from linksim.io.table.delimiters import delimiter_of
from linksim.io.table.layout import Layout, layout_of
from linksim.io.table.lines import PIECE, Pieces, Sample, cells_of, is_blank, pieces_of, sample_of
from linksim.io.table.lists import as_column
from linksim.io.table.names import names_counter, names_time, part_columns
from linksim.io.table.options import DELIMITER_NAMES, MARK_NAMES, NO_DELIMITER, Options
from linksim.io.table.printed import plain_list
from linksim.io.table.timing import Steps, steps_of
from linksim.io.table.turning import turned
from linksim.io.table.workbook import sheet_text
from linksim.io.text import open_text, read_text

_MOST_PIPED_BYTES = 100 << 20
_CALENDAR = re.compile("month|monat|quarter|week|day|tag|hour|minute|second", re.IGNORECASE)  # After a year or a day.


@dataclass
class Table:
    rows: int
    signals: list[Column]  # The columns of numbers that neither count nor time the rows, in the file's order.
    counter: Column | None = None  # That which times the rows, or else counts them.
    steps: Steps | None = None  # The counter's.
    dates: Stored | None = None  # As the file spells them, in UTF-8.
    date_name: str = ""
    runs_backwards: bool = False
    sample_rate_hz: float | None = None  # If the file states it.
    texts: dict[str, str] = field(default_factory=dict)  # The columns of text by name, each with one of its cells.
    reading: str = ""  # How it was read, in one line.
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def is_indexed(self) -> bool:
        """Whether the counter only numbers the rows."""
        return self.counter is not None and bool(self.steps and self.steps.counts) and not names_time(self.counter.name)


def read_table(
    path: Path, options: Options, *, is_workbook: bool = False, sheet: str | None = None, keeps_gaps: bool = False
) -> Table:
    """With `keeps_gaps`, an empty row counts where nothing else numbers the rows."""
    if not is_workbook:
        pieces = _file_pieces(path) if path.is_file() else pieces_of(read_text(path, _MOST_PIPED_BYTES))
        return parse_table(pieces, options, keeps_gaps)
    pieces, name, others = sheet_text(path, sheet)
    options.delimiter = "\t"
    table = parse_table(pieces, options, keeps_gaps, name)
    if others:
        options.doubt(f"The sheet '{name}' is read", f"you mean '{others[0]}'", f"variable = {others[0]}")
    return table


def _file_pieces(path: Path) -> Pieces:
    def pieces() -> Iterator[str]:
        with open_text(path) as file:
            while piece := file.read(PIECE):
                yield piece

    return pieces


def parse_table(pieces: Pieces, options: Options, keeps_gaps: bool = False, sheet: str = "") -> Table:
    place: Callable[[int], str] = ("row {}" if sheet else "line {}").format
    form, delimiter = f"sheet '{sheet}'" if sheet else "", None
    if len(text := next(pieces(), "")) < PIECE:
        pieces = pieces_of(plain_list(text))
    if listed := as_column(pieces, options):
        (pieces, above), options.delimiter = listed, None
        place, form = lambda line: f"value {line - above}", form or "a list"
    sample = sample_of(pieces)
    if listed and not any(re.search(r"\s|\..*,|,.*[,.]", line) for line in sample.head[above:]):
        delimiter = NO_DELIMITER
    delimiter = delimiter or delimiter_of(sample, options)
    marks_delimiter = ";" if listed else delimiter  # In a list, a comma that is left can only be a decimal mark.
    if options.header is None and (across := turned(sample, delimiter)):
        pieces, sample, delimiter = across, sample_of(across), "\t"
        place, form = "column {}".format, "signals along the rows"
    layout = layout_of(sample, delimiter, options)
    keeps_blanks = keeps_gaps and _blanks_are_gaps(sample, layout)
    body = read_body(pieces, layout, {}, keeps_blanks, place)
    proven = set[str]().union(*(column.marks.decimal for column in body.columns))
    if listed:
        proven = proven or {mark for column in body.columns for mark in column.marks.open}
    thousands = {column.place: column.marks.thousands(proven, marks_delimiter, options) for column in body.columns}
    if any(thousands.values()):
        body = read_body(pieces, layout, thousands, keeps_blanks, place)
    table = _with_roles(body, layout, sample)
    table.doubts = options.doubts
    if layout.footer_rows:
        table.notes.append(f"The last {layout.footer_rows} row(s) hold no samples, and are left out.")
    table.reading = _reading(table, layout, form, body)
    return table


def _blanks_are_gaps(sample: Sample, layout: Layout) -> bool:
    """Not where a column times the rows, and not where an empty line follows every row."""
    lines = sample.head[layout.first :]
    firsts = [row[0] for row in cells_of(lines[:12], layout.delimiter) if row]
    is_numbered = len(layout.kinds) > 1 and (
        DATE in layout.kinds
        or any(map(names_time, layout.names))
        or (len(firsts) > 2 and firsts[0].isdecimal() and firsts[1:3] == [str(int(firsts[0]) + k) for k in (1, 2)])
    )
    return not is_numbered and sum(map(is_blank, lines)) < 0.4 * len(lines)


def _with_roles(body: Body, layout: Layout, sample: Sample) -> Table:
    table = Table(body.rows, [], dates=body.dates, sample_rate_hz=layout.sample_rate_hz, notes=body.notes)
    for column in body.columns:
        column.name, column.unit = layout.names[column.place], layout.units[column.place]
        column.title = column.name or f"column {column.place + 1}"
    example = next(filter(None, cells_of(sample.head[layout.first :][:20], layout.delimiter)), [])
    table.texts = {
        layout.names[at] or f"column {at + 1}": example[at] if at < len(example) else ""
        for at, kind in enumerate(layout.kinds)
        if kind == TEXT
    }
    parts = part_columns(layout.names) or []
    columns = [own for own in body.columns if own.present or layout.kinds[own.place] == NUMBER or own.place in parts]
    counters: list[tuple[Column, Steps]] = []
    for number, column in enumerate(columns):
        is_named = column.name != "" and (names_time(column.name) or names_counter(column.name))
        # A lone column of numbers is the signal, unless its name says otherwise.
        is_alone = len(columns) == 1 and not (len(layout.kinds) > 1 and body.dates is None and is_named)
        may_count = not is_alone and column.place not in parts and (is_named or not column.fault)
        is_leading = number == len(counters) < 2 and number < len(columns) - 1
        steps = steps_of(column.read, body.rows) if may_count else None
        is_copy = bool(steps) and any(steps == other for _, other in counters) and number < len(columns) - 1
        is_index = bool(steps and layout.heading and not column.name and number == 0)
        if steps and (is_named or is_index or is_copy or (is_leading and _counts_evenly(steps, body.rows))):
            counters.append((column, steps))
        elif not (counters and number < len(columns) - 1 and _CALENDAR.fullmatch(column.name)):
            table.signals.append(column)
    if not table.signals:
        raise LinksimError(f"only its times, in {brief(columns[0].title)}, are numbers; save it again with the signal")
    if counters:
        table.counter, table.steps = max(counters, key=lambda own: (names_time(own[0].name), not own[1].counts))
        table.runs_backwards = table.steps.direction < 0
        if table.counter.fault:
            table.notes.append(f"At {table.counter.fault}, so that row has no time.")
    if body.dates is not None:
        table.date_name = next(filter(None, layout.names[layout.kinds.index(DATE) :][:2]), "time")
        count = min(body.rows, 400)
        ends = [body.dates.read(start, count) for start in {0: 0, body.rows - count: 0}]
        directions = [direction_of([label.decode() for label in labels if label]) for labels in ends]
        if table.texts and 2 * len(set(ends[0].tolist())) <= count + 1 > 10:
            table.notes.append(
                f"Each time stands in several rows, which are read as one signal. If {brief(next(iter(table.texts)))} "
                "tells several apart, save each as a column."
            )
        table.runs_backwards = sum(directions) < 0 or (table.runs_backwards and not any(directions))
    return table


def _counts_evenly(steps: Steps, rows: int) -> bool:
    """With no name to go by. A few taps may well rise evenly."""
    return steps.is_even and (steps.counts or (rows > 5 and steps.shortest > 0))


def _reading(table: Table, layout: Layout, form: str, body: Body) -> str:
    name = DELIMITER_NAMES.get(layout.delimiter, "space" if layout.delimiter == " " else repr(layout.delimiter))
    facts = [form or ("one column" if layout.delimiter == NO_DELIMITER else f"{name}-separated")]
    marks = {mark for own in body.columns for mark in {*own.marks.decimal, *own.marks.open} - {own.thousands}}
    facts += [f"decimal {MARK_NAMES[mark]}" for mark in sorted(marks)]
    facts += sorted({f"{MARK_NAMES[own.thousands]} between thousands" for own in body.columns if own.thousands})
    facts.append(f"{layout.first} header line{'s' * (layout.first != 1)}" if layout.first else "no header")
    if table.dates is not None or table.counter is not None:
        label = table.counter.title if table.counter is not None and table.dates is None else table.date_name
        is_index = table.dates is None and table.is_indexed
        facts.append(f"{'index' if is_index else 'time'} in {brief(label)}{', newest first' * table.runs_backwards}")
    return f"Read {table.rows:,} row{'s' * (table.rows != 1)}: {', '.join(facts)}."
