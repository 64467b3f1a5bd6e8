"""Writing tables as CSV."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from linksim.io.atomic import write_or_stand_in


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write `columns` of `rows`. None becomes an empty cell."""
    text = io.StringIO()
    lines = [columns, *([row[column] for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in line] for line in lines)
    write_or_stand_in(path, text.getvalue().encode())


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    # A spreadsheet would run such text as a formula.
    return "'" + value if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
