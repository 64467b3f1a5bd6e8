"""A table as a recording: which of its columns are the samples, and at which rate."""

import re

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.io.recording import Contents, check_channel
from linksim.io.table.columns import Column
from linksim.io.table.names import names_time, part_columns, seconds_in, unit_in_name, value_column
from linksim.io.table.reading import Table
from linksim.io.table.timing import rate_of


def table_contents(table: Table, channel: int | None) -> Contents:
    columns, notes = sample_columns(table, channel), [table.reading, *table.notes]
    if columns is None and len(table.signals) == 2 and not any(own.is_complex for own in table.signals):
        columns = table.signals
        notes.append("Its two columns are read as I and Q; channel = 0 reads the first alone.")
    if columns is None:
        names = brief([column.title for column in table.signals])
        raise LinksimError(
            f"there are {len(table.signals)} columns, {names}. Head two of them with I,Q, or choose one with channel"
        )
    length, damage = table.rows, ""
    if length > 1 and not table.runs_backwards and (cut := _cut_at(columns)):
        length, damage = length - 1, f"{cut}: a value is missing from the last row, so it may be cut short"
    for column in columns:
        check_complete(column, allows_gap=bool(damage))

    def read(start: int, count: int) -> np.ndarray:
        if table.runs_backwards:
            return joined(columns, table.rows - start - count, count)[::-1].copy()
        return joined(columns, start, count)

    rate, doubts = sample_rate_of(table, notes)
    return Contents(read, length, rate, damage=damage, notes=notes, doubts=[*table.doubts, *doubts])


def _cut_at(columns: list[Column]) -> str:
    """The last row's place, if it alone lacks values."""
    lacking = [column for column in columns if column.first_gap]
    are_last = all(own.present == len(own) - 1 and np.isnan(own.read(len(own) - 1)[0]) for own in lacking)
    return lacking[0].first_gap if lacking and are_last else ""


def sample_columns(table: Table, channel: int | None) -> list[Column] | None:
    """The column of the samples, or the two of their parts, where that is clear."""
    if table.rows == 1 and (cell := next((own for own in table.texts.values() if re.search(r"\d", own)), "")):
        raise LinksimError(f"{brief(cell)} is not a number; leave only the values, with commas or spaces between them")
    signals, names = table.signals, [column.name for column in table.signals]
    if channel is not None:
        check_channel(channel, len(signals))
        return [signals[channel]]
    if parts := part_columns(names):
        if any(signals[place].is_complex for place in parts):
            raise LinksimError("it has two columns of complex numbers; choose one with channel")
        return [signals[place] for place in parts]
    place = 0 if len(signals) == 1 else value_column(names)
    return None if place is None else [signals[place]]


def joined(columns: list[Column], start: int = 0, count: int | None = None) -> np.ndarray:
    parts = [column.read(start, count) for column in columns]
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def check_complete(column: Column, allows_gap: bool = False) -> None:
    """Samples and taps may have no gaps."""
    if column.fault:
        raise LinksimError(f"{column.fault}; correct it")
    if column.first_gap and not allows_gap:
        raise LinksimError(
            f"{column.first_gap}: a value is missing, or is not a number; give a finite one, or 0 if there is none"
        )
    if column.first_bracket:
        raise LinksimError(
            f"{column.first_bracket} may mean a negative number; write it with a minus sign, or without the brackets"
        )


def sample_rate_of(table: Table, notes: list[str]) -> tuple[float | None, list[str]]:
    """As the file states it, or from its times. With it come any doubts."""
    counter, steps, stated = table.counter, table.steps, table.sample_rate_hz
    if stated:
        notes.append(f"It states a sample rate of {stated:.7g} Hz.")
    if counter is None or steps is None:
        return stated, []
    unit = unit_in_name(counter.name) or counter.unit
    if not unit and (start := abs(counter.read(0, 1)[0])) > 1e11:  # No clock has counted so many seconds since 1970.
        unit = "ms" if start < 1e14 else "us" if start < 1e17 else "ns"
    is_timed = names_time(counter.name) or seconds_in(unit) or (counter.name.lower() in ("", "x") and not steps.counts)
    if not is_timed or not (seconds := seconds_in(unit or "s")):
        return stated, []
    rate, doubts = rate_of(steps, seconds)
    if stated and rate and abs(rate / stated - 1) > 0.02 and not steps.counts:
        doubts.append(f"It states {stated:.7g} Hz, which is used. Its times give {rate:.7g} Hz.")
    if rate and not stated:
        notes.append(f"Its times, taken in {unit.strip('()[]_/ ') or 's'}, give a sample rate of {rate:.7g} Hz.")
    return stated or rate, doubts
