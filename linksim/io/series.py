"""Opening the signals to be monitored: a spreadsheet, or any recording."""

from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, located, match_name
from linksim.io.opening import container_of, open_recording
from linksim.io.spreadsheet import Series, read_spreadsheet
from linksim.io.text import read_text

MOST_SAMPLES = 20_000_000
_MOST_BYTES = 100 << 20


def read_series(path: Path, column: Any = None, **options: Any) -> Series:
    if container_of(options.get("format") or path.suffix) == "csv":
        with located(str(path)):
            series = read_spreadsheet(read_text(path, _MOST_BYTES))
            if series and column is not None:
                names = list(series.columns)
                is_number = str(column).isdecimal() and int(column) < len(names)
                name = names[int(column)] if is_number else match_name("column", column, names)
                series.columns = {name: series.columns[name]}
        if series:
            if (rate := options.get("sample_rate_hz")) is not None:
                if not rate > 0:
                    raise LinksimError(f"sample_rate_hz must be above 0, not {rate}")
                series.sample_rate_hz, series.time_name = rate, "time (s)"
            return series
    if column is not None and not str(column).isdecimal():
        raise LinksimError(f"{path}: its channels have no names; give column as a number from 0")
    recording = open_recording(path, channel=None if column is None else int(column), **options)
    if len(recording) > MOST_SAMPLES:
        raise LinksimError(f"{path}: it has {len(recording):,} samples, and the limit is {MOST_SAMPLES:,}; cut it")
    samples = recording.read()
    notes = [note.replace("channel = 0", "column 0") for note in recording.notes]
    return Series({path.name: samples.astype(np.result_type(samples, float))}, recording.sample_rate_hz, notes=notes)
