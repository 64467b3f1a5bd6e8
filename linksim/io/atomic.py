"""Writing files so that a crash leaves the old one or the new one, never a part."""

import os
from contextlib import suppress
from pathlib import Path

from linksim.core.errors import LinksimError


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise LinksimError(
            f"cannot write {path} ({error.strerror}); check that the folder exists, is writable and has room, "
            "and that no other program holds the file open"
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
