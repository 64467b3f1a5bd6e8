"""Whether the mark in 1,234 or 1.234 is decimal or stands between thousands. All other numbers show it themselves."""

import itertools
import re

from linksim.io.table.cells import number_in
from linksim.io.table.options import MARK_NAMES, Options

_OPEN = re.compile(r"^[^\w.,\n]{0,4}([1-9]\d{0,2}([.,])\d{3})[^\w.,\n]{0,4}$", re.MULTILINE)
_WHOLE = re.compile(r"^[^\w.,\n]{0,4}([1-9]\d{0,17})[^\w.,\n]{0,4}$", re.MULTILINE)
_MARKED = re.compile(r"^[^.,\n]*[.,].*$", re.MULTILINE)
_KEPT = 300


class Marks:
    """What one column's cells have shown."""

    def __init__(self) -> None:
        self.decimal: set[str] = set()
        self.open: dict[str, list[str]] = {}  # By mark, the first cells that could be either.
        self.wholes: list[int] = []

    def note(self, text: str) -> None:
        """`text` has a cell on each line."""
        if not self.decimal and len(self.wholes) < _KEPT:
            self.wholes += map(int, _WHOLE.findall(text)[:_KEPT])
        if not any(mark in text for mark in set(MARK_NAMES) - self.decimal):
            return
        for cell, mark in _OPEN.findall(text)[:_KEPT]:
            if len(self.open.setdefault(mark, [])) < _KEPT:
                self.open[mark].append(cell)
        for found in itertools.islice(_MARKED.finditer(_OPEN.sub("", text)), _KEPT):
            if (number := number_in(found[0])) and number.decimal:
                self.decimal.add(number.decimal)

    def thousands(self, elsewhere: set[str], delimiter: str, options: Options) -> str:
        """The mark between thousands, or "". `elsewhere` are the decimal marks of the whole table."""
        for mark, cells in self.open.items():
            proven = {options.decimal} if options.decimal else self.decimal or elsewhere
            if proven and mark not in proven:
                return mark
            if not proven and self._guess(mark, cells, delimiter, options):
                return mark
        return ""

    def _guess(self, mark: str, cells: list[str], delimiter: str, options: Options) -> bool:
        if (mark == "." and delimiter == ",") or max(self.wholes, default=0) >= 1000:
            return False
        is_thousands = delimiter == ","
        if self.wholes and len(self.wholes) + len(cells) >= 10:
            # A program that drops the zeros of 20.000 would drop that of 20.040 too.
            least = min(float(cell.replace(",", ".")) for cell in cells)
            is_thousands = max(self.wholes) > 1000**0.5 * least or len(set(cells)) > 50
        is_usual = not is_thousands and (delimiter == ";") == (mark == ",")
        if not is_usual:
            readings = [cells[0].replace(",", "."), cells[0].replace(mark, "")]
            decimal = mark if is_thousands else ".,".replace(mark, "")
            options.doubt(
                f"{cells[0]!r} is read as {readings[is_thousands]}",
                f"it means {readings[not is_thousands]}",
                f"decimal = {MARK_NAMES[decimal]}",
            )
        return is_thousands
