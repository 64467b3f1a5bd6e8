"""Opening a recording, whatever its format."""

import os
from pathlib import Path
from typing import Annotated

from linksim.core.errors import LinksimError, located, plain_name
from linksim.core.parameters import Declared, about
from linksim.io.arrays import mat_contents, npy_contents
from linksim.io.raw import COMMON_FORMATS, raw_contents, require_sample_type, sample_type
from linksim.io.recording import Contents, Recording
from linksim.io.sigmf_files import META, sigmf_contents
from linksim.io.text import check_readable
from linksim.io.text_samples import text_contents
from linksim.io.wav import SOUND_ENDINGS, sound_contents

_CONTAINERS = {
    **dict.fromkeys(("sigmf", "sigmf_meta", "sigmf_data"), "sigmf"),
    **dict.fromkeys(SOUND_ENDINGS, "wav"),
    **dict.fromkeys(("csv", "tsv", "txt"), "csv"),
    **{"npy": "npy", "mat": "mat"},
}
_SIGNATURES = {b"RIFF": "wav", b"RF64": "wav", b"fLaC": "wav", b"\x93NUMPY": "npy", b"MATLAB": "mat"}


class _Options(Declared):
    format: str | None = None
    sample_rate_hz: Annotated[float | None, about("", gt=0)] = None
    channel: Annotated[int | None, about("", ge=0)] = None
    variable: str | None = None
    allow_truncated: bool = False


def container_of(name: str) -> str | None:
    """The kind of file that a format's name or an ending stands for, unless it is bare samples."""
    return _CONTAINERS.get(plain_name(name).lstrip("."))


def open_recording(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
) -> Recording:
    """Open SigMF, raw samples, WAV, NPY, MAT or CSV, to read in pieces. docs/recordings.md describes each.

    The file's ending gives the format, unless `format` does: "cf32", "ci16", "cu8", "wav" and so on. `sample_rate_hz`
    overrides the file's. `channel` picks one of several, from 0, and `variable` an array of a MAT file. A file that is
    cut short is refused, unless `allow_truncated` is set.

    >>> path = getfixture("tmp_path") / "capture.csv"
    >>> _ = path.write_text("1+2i\\n-0.5-1i\\n")
    >>> ls.open_recording(path).read()
    array([ 1. +2.j, -0.5-1.j])
    """
    options, path = _Options(format, sample_rate_hz, channel, variable, allow_truncated), Path(path)
    if not path.exists() and Path(f"{path}{META}").exists():
        path = Path(f"{path}{META}")
    with located(str(path)):
        check_readable(path)
        contents = _contents(path, options)
        if contents.damage and not (options.allow_truncated and contents.length):
            raise LinksimError(f"{contents.damage}; copy it again, or use what is there with allow_truncated")
        if not contents.length:
            raise LinksimError("it holds no samples; was the recording stopped before it was saved?")
    if contents.damage:
        contents.notes.append(f"Only {contents.length} samples are used: {contents.damage}.")
    if options.sample_rate_hz and contents.sample_rate_hz not in (None, options.sample_rate_hz):
        contents.notes.append(
            f"The file says {contents.sample_rate_hz:.10g} Hz; {options.sample_rate_hz:.10g} Hz is used."
        )
    contents.sample_rate_hz = options.sample_rate_hz or contents.sample_rate_hz
    return Recording(path, contents)


def _contents(path: Path, options: _Options) -> Contents:
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise LinksimError("the file is empty; was the recording stopped before it was saved?")
    signed = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), None)
    name = options.format or signed or path.suffix[1:]
    container = container_of(name)
    if options.variable is not None and container != "mat":
        raise LinksimError("variable picks an array of a MAT file, and this is none; remove it")
    if container == "mat":
        return mat_contents(path, options.variable, options.channel)
    if container:
        readers = {"sigmf": sigmf_contents, "wav": sound_contents, "npy": npy_contents, "csv": text_contents}
        return readers[container](path, options.channel)
    if not (options.format or sample_type(name)):
        raise LinksimError(f"its name does not say how the samples are stored; give format: {COMMON_FORMATS}")
    if signed or path.suffix.lower() == META or container_of(path.suffix) == "csv":
        raise LinksimError(f"this file does not hold bare {name} samples, and says what it holds; leave format out")
    if options.channel:
        raise LinksimError("bare samples have one channel; leave channel out")
    return raw_contents(path, require_sample_type(name), 0, path.stat().st_size)
