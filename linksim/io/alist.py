"""Sparse check matrices in MacKay's alist format."""

import re
from pathlib import Path

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.io.text import read_text

MAX_COLUMNS = 65536
_MAX_FILE_BYTES = 1 << 24


def read_alist(path: Path) -> tuple[tuple[int, int], np.ndarray, np.ndarray]:
    """The shape (checks, bits), and the check and the bit of each one, row by row. Zeros may pad the lists."""
    with located(str(path)):
        text = re.sub(r"[#%].*", "", read_text(path, _MAX_FILE_BYTES)).replace(",", " ")
        words = text.split()
        if re.search(r"[^0-9\s]|[0-9]{10}", text):
            wrong = next(word for word in words if not re.fullmatch(r"[0-9]{1,9}", word))
            raise LinksimError(
                f"an alist file holds whole numbers alone, but this has {brief(wrong)}; is it the right file?"
            )
        numbers = np.fromiter(map(int, words), np.int64, len(words))
        if len(numbers) < 6 or not numbers[:2].all():
            raise LinksimError("it is too short for an alist file; is it the right one?")
        columns, rows = numbers[:2]
        if max(columns, rows) > MAX_COLUMNS:
            raise LinksimError(
                f"the matrix is {rows} by {columns}, and the limit is {MAX_COLUMNS} bits; use a shorter code"
            )
        by_column, by_row, entries = np.split(numbers[4:], [columns, columns + rows])
        entries, ones = entries[entries > 0] - 1, by_column.sum()
        if len(by_row) != rows or by_row.sum() != ones or len(entries) != 2 * ones:
            raise LinksimError(
                f"its degrees promise {2 * ones} entries, but there are {len(entries)}; it is cut short or damaged"
            )
        first = np.sort(entries[:ones] * columns + np.repeat(np.arange(columns), by_column))
        second = np.sort(np.repeat(np.arange(rows), by_row) * columns + entries[ones:])
        if not np.diff(first).all() or entries[ones:].max(initial=0) >= columns or not np.array_equal(first, second):
            raise LinksimError("its lists of columns and of rows disagree, so it is damaged; copy it again")
    if rows > columns:  # Some programs write the transpose.
        first, rows, columns = np.sort(first % columns * rows + first // columns), columns, rows
    return (int(rows), int(columns)), first // columns, first % columns
