"""Names of files in a block's parameters. Every sweep needs these, and few need the readers."""

import os
import re
from pathlib import Path
from typing import Any

_FILE_NAME = re.compile(r"(.*\.[A-Za-z][A-Za-z0-9]{1,4})(?::([^:/\\]+))?", re.DOTALL)
_NAME_WITH_CHOICE = re.compile(r"(.*?\.[A-Za-z][A-Za-z0-9]{1,4}):([^:/\\]+)", re.DOTALL)


def names_a_file(value: Any) -> bool:
    """Whether `value` is text such as "room.wav" or "data.mat:h"."""
    return isinstance(value, str) and bool(_FILE_NAME.fullmatch(value))


def split_name(name: str | os.PathLike[str]) -> tuple[Path, list[str]]:
    """The file, and the words after its colon."""
    found = _NAME_WITH_CHOICE.fullmatch(os.fspath(name))
    return (Path(found[1]), [word.strip() for word in found[2].split(",")]) if found else (Path(name), [])
