"""Samples as text, of any length. They are checked and copied to a binary scratch file, which is then read."""

import itertools
import re
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.io.cells import (
    cells_of,
    count_headings,
    holds_cells,
    is_value,
    named_columns,
    number_in,
    separator_of,
    stated_rate,
    values_in,
)
from linksim.io.recording import Contents, check_channel
from linksim.io.text import open_text

_LONGEST_LINE = 1 << 16
_HEAD_LINES = 400
_BATCH_LINES = 1 << 14
_TIME = re.compile(r"(t|time|seconds?)[ _]*(?:[(\[]?([mun\u00b5]?)s(?:ec(?:onds?)?)?[)\]]?)?", re.IGNORECASE)
_UNITS = {"": 1.0, "m": 1e-3, "u": 1e-6, "\u00b5": 1e-6, "n": 1e-9}


def text_contents(path: Path, channel: int | None) -> Contents:
    scratch = tempfile.TemporaryFile()  # noqa: SIM115  # It lives as long as the recording.
    length, is_complex = 0, False

    def read(start: int, count: int) -> np.ndarray:
        scratch.seek(16 * start)
        samples = np.frombuffer(scratch.read(16 * count), complex)
        return (samples if is_complex else samples.real).copy()

    weakref.finalize(read, scratch.close)
    with open_text(path) as file:
        table = _Table(file, channel)
        for samples in table.batches():
            scratch.write(samples.astype(complex).tobytes())
            length, is_complex = length + len(samples), is_complex or bool(samples.imag.any())
    return Contents(read, length, table.sample_rate_hz, notes=table.notes)


class _Table:
    def __init__(self, file: TextIO, channel: int | None) -> None:
        self._file, self._head = file, []
        self.notes: list[str] = []
        for line in itertools.islice(self._lines(), _HEAD_LINES):
            self._head.append(line)
            if len(line) == _LONGEST_LINE:
                break
        rates = list(map(stated_rate, self._head))
        self.sample_rate_hz = next(filter(None, rates), None)
        rows = [(i, cells_of(line)) for i, line in enumerate(self._head) if holds_cells(line) and rates[i] is None]
        rows = [row for row in rows if row[1]]
        skipped = count_headings([cells for _, cells in rows])
        if not any(cells for _, cells in rows[skipped:]):
            raise LinksimError("it holds no numbers; is it the right file?")
        self._start, self._first = rows[skipped]
        self._time: tuple[int, float] | None = None
        self._columns = self._choose(
            [cells for _, cells in rows[:skipped]], [cells for _, cells in rows[skipped:]], channel
        )

    def _lines(self) -> Iterator[str]:
        return iter(lambda: self._file.readline(_LONGEST_LINE), "")

    def _choose(self, headings: list[list[str]], rows: list[list[str]], channel: int | None) -> list[int] | None:
        """The column of the samples, or the two of their parts. None if they stand in one row."""
        width = len(self._first)
        named = named_columns(headings, width)
        if len(rows) == 1 and not named:
            return None
        for column, name in itertools.chain.from_iterable(map(enumerate, headings)):
            if (found := _TIME.fullmatch(name)) and width > 1:
                self._time = column, _UNITS[(found[2] or "").lower()]
        values = [i for i, cell in enumerate(self._first) if is_value(cell) and i != (self._time or [None])[0]]
        if (
            len(values) > 1
            and len(rows) > 2
            and _counts_up([cells[values[0]] for cells in rows if len(cells) == width])
        ):
            named = None if named == values[:1] else named
            self.notes += ["Its first column counts up, so it is left out."] * (not named)
            values = values[1:]
        if channel is not None:
            check_channel(channel, len(values))
            return [values[channel]]
        if named or len(values) == 1:
            return named or values
        is_whole = all(re.fullmatch(r"\d+(e[-+]?\d+)?", cells[-1], re.IGNORECASE) for cells in rows if cells)
        if len(values) != 2 or (is_whole and separator_of(self._head[self._start]) == ","):
            raise LinksimError(
                f"there are {width} columns, beginning {brief(self._first)}. Head two of them with I,Q, or choose one "
                "with channel; if commas are decimal marks, use points"
            )
        self.notes.append("Its two columns are read as I and Q.")
        return values

    def batches(self) -> Iterator[np.ndarray]:
        lines = itertools.chain(self._head[self._start :], self._lines())
        if self._columns is None:
            yield from _row(lines)
            return
        number, count, times = self._start + 1, 0, list[float]()
        columns = self._columns + ([self._time[0]] if self._time else [])
        while batch := _some(lines):
            table = self._parse(batch, number, columns)
            number, count = number + len(batch), count + len(table)
            times = [*(times[:1] or table[:1, -1].real), *(table[-1:, -1].real if len(table) else times[1:])]
            if len(self._columns) == 2 and table[:, :2].imag.any():
                raise LinksimError("it has two columns of complex numbers; choose one with channel")
            yield table[:, 0] + 1j * table[:, 1] if len(self._columns) == 2 else table[:, 0]
        if self._time and not self.sample_rate_hz and times[-1] > times[0]:
            self.sample_rate_hz = float(f"{(count - 1) / (times[-1] - times[0]) / self._time[1]:.7g}")
            self.notes.append(f"Its column of times gives a sample rate of {self.sample_rate_hz:.7g} Hz.")

    def _parse(self, lines: list[str], number: int, columns: list[int]) -> np.ndarray:
        text = "".join(lines)
        try:  # Plain lines, which most are, go ten times quicker.
            with warnings.catch_warnings(action="ignore"):
                plain = text.replace("i", "j").splitlines()
                table = np.loadtxt(plain, complex, None, separator_of(self._head[self._start]), ndmin=2)
            if table.shape[1] == len(self._first) and np.isfinite(table).all() and not re.search(r"\([\d.\s]+\)", text):
                return table[:, columns]
        except ValueError:
            pass
        rows = []
        for offset, line in enumerate(lines):
            if holds_cells(line) and (cells := cells_of(line)):
                with located(f"line {number + offset}"):
                    rows.append(_finite(values_in(cells, columns, self._first)))
        return np.array(rows, complex).reshape(-1, len(columns))


def _some(lines: Iterator[str]) -> list[str]:
    batch, size = list[str](), 0
    while len(batch) < _BATCH_LINES and size < 1 << 22 and (line := next(lines, "")):
        batch.append(line)
        size += len(line)
    return batch


def _row(pieces: Iterator[str]) -> Iterator[np.ndarray]:
    """The values of one line, which comes in pieces."""
    rest, has_ended = "", False
    for piece in pieces:
        if has_ended and holds_cells(piece):
            raise LinksimError("it has several long rows; save the samples as one row, or in columns")
        if not has_ended:
            text, has_ended, rest = rest + piece, len(piece) < _LONGEST_LINE or piece.endswith("\n"), ""
            if not has_ended:
                cut = [
                    found.start() for found in re.finditer(separator_of(text) or r"(?<![-+ ]) +(?![-+]? )", text[:-3])
                ]
                if not cut:
                    raise LinksimError("a line is too long for a number; is it the right file?")
                text, rest = text[: cut[-1]], text[cut[-1] + 1 :]
            yield np.array(_finite([number_in(cell) for cell in cells_of(text)]))
    if rest:
        yield np.array(_finite([number_in(cell) for cell in cells_of(rest)]))


def _finite(values: list[complex]) -> list[complex]:
    if not np.isfinite(values).all():
        raise LinksimError("a value is NaN or infinite; remove or replace it")
    return values


def _counts_up(cells: list[str]) -> bool:
    try:
        steps = np.diff([float(cell) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 1 and bool((steps > 0).all() and np.ptp(steps) < 0.2 * steps.mean())
