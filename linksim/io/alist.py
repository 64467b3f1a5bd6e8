"""Sparse check matrices in MacKay's alist format."""

import re
from pathlib import Path

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.io.text import read_text

MAX_COLUMNS = 16384
_MAX_FILE_BYTES = 1 << 24


def read_alist(path: Path) -> np.ndarray:
    """The matrix (checks, bits) as booleans. Lists may be padded with zeros or not."""
    with located(str(path)):
        words = re.sub(r"[#%].*", "", read_text(path, _MAX_FILE_BYTES)).replace(",", " ").split()
        if wrong := next((word for word in words if not re.fullmatch(r"[0-9]{1,9}", word)), None):
            raise LinksimError(
                f"an alist file holds whole numbers alone, but this has {brief(wrong)}; is it the right file?"
            )
        numbers = np.array(words, np.int64)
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
        first, second = np.zeros((2, rows, columns), bool)
        if entries[:ones].max(initial=0) < rows and entries[ones:].max(initial=0) < columns:
            first[entries[:ones], np.repeat(np.arange(columns), by_column)] = True
            second[np.repeat(np.arange(rows), by_row), entries[ones:]] = True
        if first.sum() != ones or not np.array_equal(first, second):
            raise LinksimError("its lists of columns and of rows disagree, so it is damaged; copy it again")
    return first if rows <= columns else first.T  # Some programs write the transpose.
