"""Opening a recording, whatever its format."""

import os
import warnings
from pathlib import Path
from typing import Annotated, Any

from linksim.core.errors import LinksimError, located
from linksim.core.parameters import Declared, about
from linksim.io.arrays import npy_contents
from linksim.io.formats import SOUND, TABLES, TEXT, WORKBOOK, container_in, container_of, signed_container
from linksim.io.radios import facts_in_name, sdriq_contents
from linksim.io.raw import COMMON_FORMATS, raw_contents, require_sample_type, sample_type
from linksim.io.recording import Contents, Recording
from linksim.io.sigmf_files import META, sigmf_contents
from linksim.io.sound.samples import sound_contents
from linksim.io.table.options import OPTION_NAMES, table_options
from linksim.io.table.reading import Table, read_table
from linksim.io.table_samples import table_contents
from linksim.io.text import check_readable
from linksim.io.variables import variable_contents


class Choices(Declared):
    """What `open_recording` takes besides the path."""

    format: str | None = None
    sample_rate_hz: Annotated[float | None, about("", gt=0)] = None
    channel: Annotated[int | None, about("", ge=0)] = None
    variable: str | None = None
    allow_truncated: bool = False
    delimiter: Any = None
    decimal: Any = None
    header: Any = None


def open_recording(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> Recording:
    """Open a file of samples, to read it whole or in pieces.

    It opens SigMF, raw samples, sound, NPY, NPZ, MAT and tables, which docs/files.md describes, and returns a
    `Recording`.

    - `path`: the file.
    - `format`: "cf32", "ci16", "cu8", "wav" and so on. By default it is found from the file.
    - `sample_rate_hz`: overrides the file's sample rate.
    - `channel`: which of several channels to read, counted from 0.
    - `variable`: which array or sheet to read.
    - `allow_truncated`: accept a file that is cut short, which is otherwise refused.
    - `delimiter`, `decimal` and `header`: a table's delimiter, decimal mark and number of header lines. By default they
      are found from the file, with a warning if it could be read in two ways.

    >>> path = getfixture("tmp_path") / "capture.csv"
    >>> _ = path.write_text("1+2i\\n-0.5-1i\\n")
    >>> ls.open_recording(path).read()
    array([ 1. +2.j, -0.5-1.j])
    """
    choices = Choices(format, sample_rate_hz, channel, variable, allow_truncated, delimiter, decimal, header)
    path = Path(f"{path}{META}" if not Path(path).exists() and Path(f"{path}{META}").exists() else path)
    with located(str(path)):
        check_readable(path)
        contents = _contents(path, choices)
        if contents.damage and not (choices.allow_truncated and contents.length):
            raise LinksimError(f"{contents.damage}; copy it again, or use what is there with allow_truncated")
        if not contents.length:
            raise LinksimError("it holds no samples; was the recording stopped before it was saved?")
    if contents.damage:
        contents.notes.append(f"Only {contents.length} samples are used: {contents.damage}.")
    for doubt in contents.doubts:
        contents.notes.append(doubt)
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    if choices.sample_rate_hz and contents.sample_rate_hz not in (None, choices.sample_rate_hz):
        contents.notes.append(
            f"The file says {contents.sample_rate_hz:.10g} Hz; {choices.sample_rate_hz:.10g} Hz is used."
        )
    contents.sample_rate_hz = choices.sample_rate_hz or contents.sample_rate_hz
    return Recording(path, contents)


def open_table(path: Path, choices: Choices, keeps_gaps: bool = False) -> Table:
    is_workbook = container_in(path, choices.format) == WORKBOOK
    if choices.variable is not None and not is_workbook:
        raise LinksimError("variable picks an array or a sheet, and text has none; remove it")
    options = table_options(choices.delimiter, choices.decimal, choices.header)
    return read_table(path, options, is_workbook=is_workbook, sheet=choices.variable, keeps_gaps=keeps_gaps)


def _contents(path: Path, choices: Choices) -> Contents:
    if path.is_file() and not path.stat().st_size:
        raise LinksimError("the file is empty; was the recording stopped before it was saved?")
    named = facts_in_name(path.name)
    container = container_in(path, choices.format)
    if container in TABLES:
        return table_contents(open_table(path, choices), choices.channel)
    if not path.is_file():
        raise LinksimError("it is a pipe or a device, and a recording is read more than once; save it as a file first")
    if given := [name for name in OPTION_NAMES if getattr(choices, name) is not None]:
        raise LinksimError(f"{given[0]} is for tables, and this is none; remove it")
    if container in ("mat", "npz"):
        return variable_contents(path, container, choices.variable, choices.channel)
    if choices.variable is not None:
        raise LinksimError("variable picks an array of a MAT or NPZ file, and this is none; remove it")
    if container:
        readers = {"sigmf": sigmf_contents, SOUND: sound_contents, "npy": npy_contents, "sdriq": sdriq_contents}
        contents = readers[container](path, choices.channel)
    else:
        contents = _bare_contents(path, choices, named.format)
    if named.sample_rate_hz and not contents.sample_rate_hz:
        contents.sample_rate_hz = named.sample_rate_hz
        contents.notes.append(f"Its name gives a sample rate of {named.sample_rate_hz:.10g} Hz.")
    if contents.center_frequency_hz is None:
        contents.center_frequency_hz = named.center_frequency_hz
    return contents


def _bare_contents(path: Path, choices: Choices, usual: str | None) -> Contents:
    name = choices.format or (path.suffix[1:] if sample_type(path.suffix[1:]) else usual)
    if not name:
        raise LinksimError(f"its name does not say how the samples are stored; give format: {COMMON_FORMATS}")
    if signed_container(path) or path.suffix.lower() == META or container_of(path.suffix) == TEXT:
        raise LinksimError(f"this file does not hold bare {name} samples, and says what it holds; leave format out")
    if choices.channel:
        raise LinksimError("bare samples have one channel; leave channel out")
    return raw_contents(path, require_sample_type(name), 0, path.stat().st_size)
