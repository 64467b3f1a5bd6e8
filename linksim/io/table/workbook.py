"""One sheet of an Excel or OpenDocument workbook, as text for the table reader."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from linksim.core.errors import LinksimError, match_name
from linksim.io.table.lines import Pieces, pieces_of

WORKBOOK_ENDINGS = ("xlsx", "xlsm", "xlsb", "xls", "ods")
_MOST_UNPACKED_BYTES = 500 << 20
_MOST_CELLS = 20_000_000


def sheet_text(path: Path, sheet: str | None) -> tuple[Pieces, str, list[str]]:
    """The cells with tabs between them, the sheet's name, and the other sheets. By default the first with a table."""
    from python_calamine import CalamineWorkbook

    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = list(book.sheet_names)
            chosen = names if sheet is None else [match_name("sheet", sheet, names)]
            sheets = {name: book.get_sheet_by_name(name) for name in chosen}
            filled = [name for name, own in sheets.items() if own.height and _numbers_in(own)]
            if not filled:
                raise LinksimError("there are no numbers in it; is it the right file?")
            name = next((name for name in filled if _numbers_in(sheets[name]) >= 10), filled[0])
            text = "".join(_lines(sheets[name]))
    except (LinksimError, KeyboardInterrupt):
        raise
    except BaseException as error:  # The library's panics are no Exceptions.
        reason = " ".join(str(error).split())[:80]
        raise LinksimError(
            f"it is no workbook, or is damaged or locked by a password ({reason}); save it again as xlsx or CSV"
        ) from None
    return pieces_of(text), name, [other for other in filled if other != name]


def _check_size(path: Path) -> None:
    """The library fills a rectangle up to the furthest cell, however empty it is."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise LinksimError("unpacked, it is larger than the limit of 500 MB; save the sheet as CSV")
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            with archive.open(name) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
            width = sum((letter - 64) * 26**power for power, letter in enumerate(corner[1][::-1])) if corner else 0
            if corner and width * int(corner[2]) > _MOST_CELLS:
                raise LinksimError(
                    f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, beyond the limit of 2e7 cells; "
                    "delete what lies far from the table, or save it as CSV"
                )


def _numbers_in(sheet: Any) -> int:
    cells = (cell for row in sheet.to_python(nrows=1000) for cell in row)
    return sum(bool(re.match(r"\W?\d", str(cell))) for cell in cells)


def _lines(sheet: Any) -> Iterator[str]:
    """One for each row from the sheet's first, so that a line's number is the row's."""
    for row in sheet.iter_rows():
        yield "\t".join(map(_text, row)) + "\n"


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent keeps 1.234 from being taken for a thousand.
        return repr(cell).removesuffix(".0") + ("e0" if re.search(r"\.\d{3}$", repr(cell)) else "")
    if isinstance(cell, datetime.timedelta):
        return _text(cell.total_seconds())
    return " ".join(str(cell).replace('"', "'").split())
