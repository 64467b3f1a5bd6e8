"""Text files as people really save them."""

import codecs
import re
import warnings
from pathlib import Path
from typing import TextIO

from linksim.core.errors import LinksimError

_AS_WINDOWS = "linksim.windows"
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def check_readable(path: Path) -> None:
    """Refuse a folder, and a file that is missing or closed to us."""
    try:
        if path.is_dir():
            raise LinksimError("this is a folder; name a file")
        if path.is_file() or not path.exists():  # Opening a pipe twice would lose its contents.
            path.open("rb").close()
    except FileNotFoundError:
        raise LinksimError("there is no such file; check the name and the folder") from None
    except OSError as error:
        raise LinksimError(f"cannot be read ({error.strerror}); check its name and permissions") from None


def open_text(path: Path) -> TextIO:
    """A file of numbers. Bytes that UTF-8 lacks can only be in headings, so they are read as Windows-1252."""
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = _marked_encoding(head)
    if encoding is None and 0 in head.rstrip(b"\0"):
        raise LinksimError("this is not a text file; is it the right one?")
    if encoding in (None, "utf-8"):
        return path.open(encoding="utf-8-sig", errors=_AS_WINDOWS)
    return path.open(encoding=encoding, errors="replace")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def looks_like_table(path: Path) -> bool:
    """Whether the file begins as text with several numbers, whatever its name."""
    try:
        with open_text(path) as file:
            text = file.read(1 << 15)
    except (LinksimError, UnicodeError):
        return False
    is_text = not re.search(r"[\0-\x08\x0e-\x19]", text) and sum(map(str.isascii, text)) > 0.7 * len(text)
    return is_text and len(re.findall(r"\d[ij)]?(?:[\s,;|\]\"]|$)", text)) > 1 + len(text) // 200


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines and no byte-order mark."""
    check_readable(path)
    with path.open("rb") as file:
        data = file.read(min(limit_bytes, path.stat().st_size or limit_bytes) + 1)
    if len(data) > limit_bytes:
        raise LinksimError(f"the file is larger than the limit of {limit_bytes >> 20} MB; is it the right one?")
    text = _decode(data, path)
    if "\0" in text:
        raise LinksimError("this is not a text file; is it the right one?")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return encoding


def _decode(data: bytes, path: Path) -> str:
    encoding = _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or 0 in data:
            raise LinksimError("this is not a text file, or it is damaged; save it as UTF-8") from None
        line = data[: error.start].count(b"\n") + 1
        warnings.warn(f"{path}: line {line} is not UTF-8, so the file is read as Windows-1252", stacklevel=2)
        return data.decode("cp1252", errors="replace")


def file_stamp(path: Path) -> tuple[Path, int, int] | None:
    """A key for a cache of what was read from `path`: it changes when the file does."""
    return (path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
