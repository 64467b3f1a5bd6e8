"""Which format a file has, by its first bytes and its name."""

import re
import zipfile
from pathlib import Path

from linksim.core.errors import LinksimError, plain_name
from linksim.io.raw import sample_type
from linksim.io.table.workbook import WORKBOOK_ENDINGS
from linksim.io.text import looks_like_table

SOUND, TEXT, WORKBOOK = "wav", "csv", "xlsx"
TABLES = (TEXT, WORKBOOK)
_SOUND_ENDINGS = ("wav", "wave", "rf64", "w64", "flac", "aif", "aiff", "aifc", "au", "caf", "ogg", "oga", "opus", "mp3")
_CONTAINERS = {
    **dict.fromkeys(("sigmf", "sigmf_meta", "sigmf_data"), "sigmf"),
    **dict.fromkeys(_SOUND_ENDINGS, SOUND),
    **dict.fromkeys(("csv", "tsv", "txt"), TEXT),
    **dict.fromkeys(WORKBOOK_ENDINGS, WORKBOOK),
    **{name: name for name in ("npy", "npz", "mat", "sdriq")},
}
_SIGNATURES = {b"RIFF": SOUND, b"RF64": SOUND, b"fLaC": SOUND, b"\x93NUMPY": "npy", b"MATLAB ": "mat"}
# Bare samples may begin so by chance, so these count only where the name says nothing else.
_WEAK_SIGNATURES = {
    **dict.fromkeys((b"OggS", b"ID3", b"caff", b"riff.", b".snd"), SOUND),
    b"\xd0\xcf\x11\xe0": WORKBOOK,
}
_TOUCHSTONE_START = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s|![^\r\n]*+)*+(?:\[version\]\s*2|#\s*[kmg]?hz\s+[syzgh]\s+(?:ma|db|ri)\b)", re.IGNORECASE
)
_FFMPEG = "convert it with: ffmpeg -i FILE out.wav"
_NUMPY = "and save the samples with numpy.save"
# What it is, its first bytes, its endings, and how to convert it.
_FOREIGN = (
    ("MP4 or M4A sound", rb"....ftyp", "m4a|mp4|mov|3gp|aac", _FFMPEG),
    ("Matroska or WebM sound", rb"\x1a\x45\xdf\xa3", "webm|mkv|mka", _FFMPEG),
    ("Windows Media sound", rb"\x30\x26\xb2\x75", "wma|wmv", _FFMPEG),
    ("AMR sound", rb"#!AMR", "amr", _FFMPEG),
    ("an Audacity project", None, "aup3?", "export it from Audacity as WAV"),
    ("Octave's own text format", rb"# Created by Octave", None, "save it there with: save -v7 FILE"),
    ("HDF5", rb"\x89HDF", "h5|hdf5?|nc", f"read it with h5py, {_NUMPY}"),
    ("Parquet or Feather", rb"PAR1|ARROW1", "parquet|feather", "read it with pandas, and save it with to_csv"),
    ("a Python pickle", None, "pkl|pickle|pt|pth", f"load it in Python if you trust it, {_NUMPY}"),
    ("LabVIEW's TDMS", rb"TDSm", "tdms", f"read it with npTDMS, {_NUMPY}"),
    ("an oscilloscope's own waveform format", rb":WFMP|.{0,20}WAVEDESC|..:WFM#", "wfm|isf|trc", "export it as CSV"),
    ("JSON", rb'\s*(?:\[\s*)?\{\s*"', None, "read it with pandas, and save it with to_csv"),
    (
        "a web page or XML",
        rb"(?i:\s*<(?:\?xml|!doctype|html|table))",
        None,
        "save its table as CSV",
    ),
    ("a Numbers document", None, "numbers", "export it from Numbers as CSV or Excel"),
    ("a document", rb"%PDF|\{\\rtf", "pdf|docx?|odt|rtf", "copy its table into a spreadsheet, and save that as CSV"),
    ("a picture", rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]", "png|jpe?g|bmp|fig", "save the numbers behind it as CSV"),
    (
        "an archive",
        rb"\x1f\x8b\x08|\xfd7zXZ|BZh.1AY|7z\xbc|Rar!|\x28\xb5\x2f\xfd|PK\x03\x04",
        None,
        "unpack it",
    ),
)


def container_of(name: str) -> str | None:
    """The kind of file that a format's name or an ending stands for, unless it is bare samples."""
    return _CONTAINERS.get(plain_name(name).lstrip("."))


def signed_container(path: Path) -> str | None:
    head = _head(path)
    return next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), None)


def container_in(path: Path, format: str | None, default: str | None = None) -> str | None:
    """The kind of this file, or None for bare samples. A format that linksim does not read is refused by name."""
    if format:
        return container_of(format)
    if not path.is_file():
        return container_of(path.suffix) or default
    if signed := signed_container(path):
        return signed
    head, named = _head(path), container_of(path.suffix)
    if named == "sigmf" or re.search(r"\.sigmf\.(tar\.)?(gz|xz|bz2|zip)$", path.name.lower()):
        return "sigmf"
    if sample_type(path.suffix[1:]):
        return None
    if found := next((kind for mark, kind in _WEAK_SIGNATURES.items() if head.startswith(mark)), _zipped(path)):
        return found
    refuse_foreign(path)
    if named == TEXT or (named in (None, WORKBOOK, "mat") and looks_like_table(path)):
        return TEXT
    return named or (default if b"\0" not in head else None)


def is_touchstone(path: Path) -> bool:
    """Whether the name, or else the option line, is that of a file of S-parameters."""
    if re.fullmatch(r"\.s\d{1,2}p", path.suffix.lower()):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_TOUCHSTONE_START.match(file.read(1 << 14)))
    except OSError:  # Its reader says why.
        return False


def refuse_foreign(path: Path) -> None:
    if is_touchstone(path):
        raise LinksimError(
            "it is a Touchstone file, which holds a channel's S-parameters and no samples or taps; "
            f'use the block {{ block = "touchstone", path = "{path.name}" }}, or the command linksim wireline'
        )
    head, ending = _head(path).removeprefix(b"\xef\xbb\xbf"), path.suffix[1:].lower()
    for name, signature, endings, remedy in _FOREIGN:
        if name == "an archive" and container_of(ending) in (WORKBOOK, "npz"):
            continue  # Its own reader says that it is damaged.
        if (signature and re.match(signature, head, re.DOTALL)) or (endings and re.fullmatch(endings, ending)):
            raise LinksimError(f"it is {name}, which linksim does not read; {remedy.replace('FILE', path.name)}")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def _zipped(path: Path) -> str | None:
    if not _head(path).startswith(b"PK"):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return None
    if any(name.startswith("xl/") for name in names) or b"opendocument.spread" in _head(path) or path.suffix == ".ods":
        return WORKBOOK
    if any(name.endswith(".sigmf-meta") for name in names):
        return "sigmf"
    return "npz" if names and all(name.endswith(".npy") for name in names) else None
