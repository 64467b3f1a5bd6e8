"""Opening the signals to be monitored: a table, or any recording."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, located, match_name
from linksim.io.formats import TABLES, container_in
from linksim.io.opening import Choices, open_recording, open_table
from linksim.io.table.columns import Column, Stored
from linksim.io.table.names import part_columns
from linksim.io.table.reading import Table
from linksim.io.table_samples import joined

MOST_SAMPLES = 20_000_000
_MOST_BYTES = 200 << 20
_MOST_COLUMNS = 64


@dataclass
class Series:
    columns: dict[str, np.ndarray]  # In the order of time. NaN is a gap.
    sample_rate_hz: float | None = None
    times: Stored | None = None  # As the file has them, and in its order.
    time_name: str = "time (s)"
    notes: list[str] = field(default_factory=list)
    reading: str = ""  # How a table was read.
    runs_backwards: bool = False  # The file has the newest row first.

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))

    def row_of(self, index: Any) -> Any:
        return self.length - 1 - index if self.runs_backwards else index

    def time_of(self, index: int) -> Any:
        if self.sample_rate_hz or self.times is None:
            return index / self.sample_rate_hz if self.sample_rate_hz else None
        time = self.times.read(self.row_of(index), 1).item()
        return time.decode() if isinstance(time, bytes) else None if np.isnan(time) else time


def read_series(path: Path, column: Any = None, **options: Any) -> Series:
    choices = Choices(**options)
    with located(str(path)):
        is_table = (path.is_file() or path.is_fifo()) and container_in(path, choices.format) in TABLES
        if is_table and path.stat().st_size > _MOST_BYTES:
            raise LinksimError(f"the file is larger than the limit of {_MOST_BYTES >> 20} MB; cut it")
        if is_table:
            return _table_series(open_table(path, choices, keeps_gaps=True), column, choices.sample_rate_hz, path.name)
    if column is not None and not str(column).isdecimal():
        raise LinksimError(f"{path}: its channels have no names; give column as a number from 0")
    if column is not None:
        options["channel"] = int(column)
    recording = open_recording(path, **options)
    with located(str(path)):
        _check_length(len(recording))
    samples = recording.read()
    notes = [note.replace("channel = 0", "column 0") for note in recording.notes]
    return Series({path.name: samples.astype(np.result_type(samples, float))}, recording.sample_rate_hz, notes=notes)


def _check_length(length: int) -> None:
    if length > MOST_SAMPLES:
        raise LinksimError(f"it has {length:,} samples, and the limit is {MOST_SAMPLES:,}; cut it")


def _table_series(table: Table, column: Any, sample_rate_hz: float | None, file_name: str) -> Series:
    _check_length(table.rows)
    series = Series({}, sample_rate_hz, notes=[*table.doubts, *table.notes], reading=table.reading)
    series.runs_backwards = table.runs_backwards
    for name, parts in _watched(table, column, file_name, series.notes).items():
        series.columns[name] = joined(parts)[:: -1 if table.runs_backwards else 1]
    counter = table.counter
    if table.dates is not None and not sample_rate_hz:
        series.times, series.time_name = table.dates, table.date_name
    elif counter is not None and not sample_rate_hz and not (table.is_indexed and table.sample_rate_hz):
        series.times, series.time_name = counter, f"{counter.title} {counter.unit}".strip()
    else:
        series.sample_rate_hz = sample_rate_hz or table.sample_rate_hz
    return series


def _watched(table: Table, wanted: Any, file_name: str, notes: list[str]) -> dict[str, list[Column]]:
    """By name, each signal's column, or those of its two parts."""
    named: dict[str, Column] = {}
    for own in table.signals:
        named[own.title if own.title not in named else f"{own.title} ({own.place + 1})"] = own
    if wanted is not None:
        named = _chosen(named, wanted, table)
    elif len(named) > _MOST_COLUMNS:
        raise LinksimError(f"it has {len(named)} signals, and the limit is {_MOST_COLUMNS}; choose one with column")
    else:
        notes += [
            f"'{name}' is left out, since its cells hold text such as {brief(cell)}."
            for name, cell in table.texts.items()
            if cell.lstrip("-+")[:1].isdigit()
        ]
    usable = {name: own for name, own in named.items() if not own.fault and own.present >= min(10, table.rows)}
    if not usable and (fault := next(filter(None, (own.fault for own in named.values())), "")):
        raise LinksimError(f"{fault}; correct it, or leave the cell empty")
    for name in (name for name in named if usable and name not in usable):
        reason = named[name].fault or f"it has only {named[name].present} value(s)"
        notes.append(f"'{name}' is left out: {reason}.")
    signals = list((usable or named).values())
    if len(named) == len(signals) == 2 and (parts := part_columns([own.name for own in signals])):
        return {file_name: [signals[place] for place in parts]}
    return {name: [own] for name, own in (usable or named).items()}


def _chosen(named: dict[str, Column], wanted: Any, table: Table) -> dict[str, Column]:
    if str(wanted).isdecimal() and int(wanted) < len(named):
        name = list(named)[int(wanted)]
        return {name: named[name]}
    if table.counter is not None:
        named = {table.counter.title: table.counter} | named
    if str(wanted) in table.texts and str(wanted) not in named:
        raise LinksimError(f"the column '{wanted}' holds text such as {brief(table.texts[wanted])}; choose another")
    name = match_name("column", str(wanted), named)
    return {name: named[name]}
