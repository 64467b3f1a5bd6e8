"""Text files as people really save them."""

import codecs
import warnings
from pathlib import Path

from linksim.core.errors import LinksimError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines and no byte-order mark."""
    if path.is_dir():
        raise LinksimError("this is a folder; name a file")
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise LinksimError("there is no such file; check the name and the folder") from None
    except OSError as error:
        raise LinksimError(f"cannot be read ({error.strerror}); check its permissions") from None
    if len(data) > limit_bytes:
        raise LinksimError(f"the file is larger than the limit of {limit_bytes >> 20} MB; is it the right one?")
    text = _decode(data, path)
    if "\0" in text:
        raise LinksimError("this is not a text file; is it the right one?")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or 0 in data:
            raise LinksimError("this is not a text file, or it is damaged; save it as UTF-8") from None
        line = data[: error.start].count(b"\n") + 1
        warnings.warn(f"{path}: line {line} is not UTF-8, so the file is read as Windows-1252", stacklevel=2)
        return data.decode("cp1252", errors="replace")
