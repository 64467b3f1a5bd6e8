"""A list of taps, typed on a command line, measured, or saved by MATLAB, NumPy or a spreadsheet."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.core.numbers import MAX_NUMBERS, parse_numbers
from linksim.io.file_names import split_name
from linksim.io.formats import SOUND, TABLES, WORKBOOK, container_in
from linksim.io.opening import Choices, open_recording, open_table
from linksim.io.table.lines import pieces_of
from linksim.io.table.options import OPTION_NAMES, table_options
from linksim.io.table.reading import Table, parse_table
from linksim.io.table_samples import check_complete, joined, sample_columns, sample_rate_of
from linksim.io.text import check_readable

MAX_FILE_BYTES = 1 << 22


def read_taps(name: str | os.PathLike[str]) -> np.ndarray:
    """The taps in a file. After a colon may stand a variable, a sheet, a channel, "iq" for both, or "header=0"."""
    return read_taps_and_rate(name)[0]


def read_taps_and_rate(name: str | os.PathLike[str]) -> tuple[np.ndarray, float | None]:
    """The taps in a file, and their sample rate if it gives one."""
    taps, _, doubts, rate = taps_in(name)
    for doubt in doubts:
        warnings.warn(_after_colon(doubt, split_name(name)[0]), stacklevel=3)
    return taps, rate


def taps_in(name: str | os.PathLike[str], **options: Any) -> tuple[np.ndarray, str, list[str], float | None]:
    """The taps, how a table was read, the doubts about that, and the rate. `options` are a table's."""
    path, words = split_name(name)
    settings: dict[str, Any] = dict(word.replace(" ", "").split("=", 1) for word in words if "=" in word)
    choice = next((word for word in words if "=" not in word), None)
    channel = int(choice) if choice and choice.isdecimal() else None
    variable = settings.pop("variable", None if choice == "iq" or channel is not None else choice)
    try:
        with located(str(path)):
            check_readable(path)
            if unknown := settings.keys() - OPTION_NAMES:
                raise LinksimError(
                    f"{brief(min(unknown))} is no option; after the colon, give {', '.join(OPTION_NAMES)}"
                )
            settings |= {key: value for key, value in options.items() if value is not None}
            container = container_in(path, None, default="csv")
            if container in TABLES:
                if path.stat().st_size > MAX_FILE_BYTES:
                    raise LinksimError("the file is larger than the limit of 4 MB; is it the right one?")
                table = open_table(
                    path, Choices("csv" if container != WORKBOOK else None, variable=variable, **settings)
                )
                doubts = [f"{path}: {doubt}" for doubt in (*table.doubts, *table.notes)]
                rate = sample_rate_of(table, [])[0]
                return _table_taps(table, channel, choice == "iq"), table.reading, doubts, rate
        recording = open_recording(path, channel=channel, variable=variable, **settings)
    except LinksimError as error:
        message = re.sub(r"choose one with (variable|channel)", lambda found: _colon_remedy(found[1], path), str(error))
        raise LinksimError(message.replace(", or use what is there with allow_truncated", "")) from None
    with located(str(path)):
        if container == SOUND and recording.is_complex and choice != "iq":
            raise LinksimError(
                f'it has two channels; write "{path.name}:0" for the left one, or "{path.name}:iq" for I and Q'
            )
        _check_length(len(recording))
    taps = recording.read()
    with located(str(path)):
        return parse_numbers(taps), "", [], recording.sample_rate_hz


def _colon_remedy(option: str, path: Path) -> str:
    return f'put the {option} after a colon, as in "{path.name}:{"h" if option == "variable" else 0}"'


def _after_colon(doubt: str, path: Path) -> str:
    return re.sub(r"give (\w+) = (.*)\.$", lambda found: f'write "{path.name}:{found[1]}={found[2]}".', doubt)


def _check_length(length: int) -> None:
    if length > MAX_NUMBERS:
        raise LinksimError(f"it has {length} samples, and the limit is {MAX_NUMBERS} taps; cut its tail off")


def parse_taps(text: str, **options: Any) -> np.ndarray:
    """The taps that a user typed."""
    table = parse_table(pieces_of(text), table_options(**options))
    taps = _table_taps(table)
    for doubt in (*table.doubts, *table.notes):
        warnings.warn(doubt, stacklevel=2)
    return taps


def _table_taps(table: Table, channel: int | None = None, is_pair: bool = False) -> np.ndarray:
    columns = table.signals if is_pair and len(table.signals) == 2 else sample_columns(table, channel)
    if columns is None:
        raise LinksimError(
            f"there are {len(table.signals)} columns of numbers. Give one row or one column of taps, head two columns "
            "with real,imag, or choose one with channel"
        )
    _check_length(table.rows)
    for column in columns:
        check_complete(column)
        if re.search(r"(?<![a-z])dB", f"{column.name} {column.unit}"):
            raise LinksimError(f"{brief(column.title)} is in dB, but taps are amplitudes; save 10^(dB / 20)")
    return parse_numbers(joined(columns)[:: -1 if table.runs_backwards else 1])
