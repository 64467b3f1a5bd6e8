"""A table's numbers, converted a block of lines at a time and kept in a scratch file."""

import bisect
import tempfile
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.io.table.cells import GAP, LONGEST_CELL, kind_of, number_in
from linksim.io.table.marks import Marks

Place = Callable[[int], str]  # Names a row of the current block as the user finds it, such as "line 12".
_LARGEST = 1e100


class Scratch:
    """Arrays, in memory while they are few."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115  # It lives as long as the table.
        weakref.finalize(self, self._file.close)

    def put(self, values: np.ndarray) -> int:
        try:
            offset = self._file.seek(0, 2)
            self._file.write(values.tobytes())
            self._file.flush()
        except OSError as error:
            raise LinksimError(
                f"its numbers cannot be copied to {tempfile.gettempdir()} ({error.strerror}); make room there"
            ) from None
        return offset

    def get(self, offset: int, dtype: np.dtype, start: int, count: int) -> np.ndarray:
        self._file.seek(offset + start * dtype.itemsize)
        return np.frombuffer(self._file.read(count * dtype.itemsize), dtype)


class Stored:
    """One column's values, of any type."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._starts, self._parts = scratch, [0], list[tuple[int, np.dtype]]()

    def __len__(self) -> int:
        return self._starts[-1]

    def append(self, values: np.ndarray) -> None:
        self._parts.append((self._scratch.put(values), values.dtype))
        self._starts.append(len(self) + len(values))

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        end = len(self) if count is None else min(start + count, len(self))
        values = np.empty(max(end - start, 0), np.result_type(*{dtype for _, dtype in self._parts} or [float]))
        part, place = bisect.bisect(self._starts, start) - 1, start
        while place < end:
            length = min(self._starts[part + 1], end) - place
            values[place - start :][:length] = self._scratch.get(*self._parts[part], place - self._starts[part], length)
            part, place = part + 1, place + length
        return values


class Column(Stored):
    """Numbers, with NaN for a gap. What is wrong with them is only an error once the column is used."""

    def __init__(self, scratch: Scratch, place: int, thousands: str) -> None:
        super().__init__(scratch)
        self.place, self.thousands, self.marks = place, thousands, Marks()
        self.name, self.unit, self.title = "", "", ""
        self.fault = ""  # The first cell that is no number.
        self.first_gap = self.first_bracket = ""
        self.present, self.is_complex = 0, False

    def add(self, cells: Sequence[str], place: Place) -> None:
        text = "\n".join(cells)
        self.marks.note(text)
        values = None if self.thousands and self.thousands in text else _quickly(text)
        if values is None:
            values = np.array([self._value(cell, row, place) for row, cell in enumerate(cells)])
        if values.dtype.kind == "c" and not values.imag.any():
            values = values.real
        is_gap = np.isnan(values)
        if (is_huge := np.maximum(np.abs(values.real), np.abs(values.imag)) > _LARGEST).any():
            self._refuse(cells[row := int(np.argmax(is_huge))], place(row))
            values[is_huge] = np.nan
        if is_gap.any() and not self.first_gap:
            self.first_gap = place(int(np.argmax(is_gap)))
        self.present += len(values) - int(is_gap.sum())
        self.is_complex |= values.dtype.kind == "c"
        self.append(values)

    def _value(self, cell: str, row: int, place: Place) -> complex:
        if not (self.thousands and self.thousands in cell) and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if not cell or not (number := number_in(cell)):
            if cell and not self.fault and kind_of(cell) != GAP:
                self._refuse(cell, place(row))
            return np.nan
        if number.in_brackets and not self.first_bracket:
            self.first_bracket = f"{place(row)}: {cell.strip()}"
        if self.thousands and number.open_mark == self.thousands:
            return float(round(1000 * number.value.real))
        return number.value

    def _refuse(self, cell: str, place: str) -> None:
        self.fault = self.fault or f"{place}: {brief(cell.strip()[:LONGEST_CELL])} is not a usable number"


def _quickly(text: str) -> np.ndarray | None:
    """Most columns hold nothing but what Python reads."""
    if "_" in text:
        return None
    cells = text.replace(",", ".").split("\n")
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        pass
    if text.count("i") + text.count("j") != len(cells) or "\ni" in text or "\nj" in text or len(cells[0]) < 2:
        return None
    try:
        return np.fromiter(map(complex, text.replace("i", "j").split("\n")), complex, len(cells))
    except ValueError:
        return None
