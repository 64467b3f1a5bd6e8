"""Writing files so that a crash leaves the old one or the new one, never a part."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from linksim.core.errors import LinksimError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, in one step, if the block ends without an error."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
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


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step."""
    with replacing(path) as file:
        file.write(data)


def write_copies(contents: dict[Path, bytes], remedy: str) -> None:
    """Write files for a user to edit. If one is there already and differs, none is written."""
    try:
        for path, data in contents.items():
            if path.exists() and (path.is_dir() or path.read_bytes() != data):
                raise LinksimError(f"{path} exists and differs from a fresh copy; move it, or {remedy}")
        for path, data in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, data)
    except OSError as error:
        raise LinksimError(f"cannot write {path} ({error.strerror}); {remedy}") from None


def check_writable(path: Path) -> None:
    """Refuse before long work what could not be written after it."""
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise LinksimError(f"cannot write {path}; name a file in a folder that exists and is writable")


def check_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse before long work to replace the files `names`."""
    for name in names:
        if (folder / name).is_dir() or ((folder / name).exists() and not overwrite):
            raise LinksimError(f"{folder / name} exists. Choose another folder, or replace it with overwrite")


def check_apart(target: Path, *sources: Path) -> None:
    if target.exists() and any(source.exists() and source.samefile(target) for source in sources):
        raise LinksimError(f"{target} is the input too, and would be lost; give the output another name")
