"""The rule for outputs: a file that the user did not name is replaced only if linksim wrote it."""

import itertools
import os
from pathlib import Path

SOFTWARE = "linksim"
# Pages of the first release have no generator's name, but they all have this style.
_PAGE_MARKS = (b'<meta name="generator" content="linksim">', b"color: #222; background: #fff; max-width: 72rem;")
_MARKS = (*_PAGE_MARKS, b"Software\0linksim", b"linksim (libsndfile")
_ARCHIVE_MARK = b"\x07\0linksim"  # A zip file ends with its comment.


def is_linksims(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(2048)
            file.seek(max(file.seek(0, os.SEEK_END) - len(_ARCHIVE_MARK), 0))
            return any(mark in head for mark in _MARKS) or file.read() == _ARCHIVE_MARK
    except OSError:
        return False


def own_name(path: Path) -> Path:
    """`path`, or if someone else's file has that name, the same with a number."""
    numbered = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2))
    names = itertools.chain([path], numbered)
    return next(name for name in names if not os.path.lexists(name) or (name.is_file() and is_linksims(name)))
