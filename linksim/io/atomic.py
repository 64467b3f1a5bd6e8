"""Writing files so that a crash leaves the old one or the new one, never a part."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from linksim.core.errors import LinksimError

_PATIENCE_S = 3.0  # Windows refuses to replace an open file, and a virus scanner or an indexer soon lets go.


class HeldOpenError(LinksimError):
    """Another program keeps a file from being replaced."""


def _retried(action: Callable[[], object], patience_s: float) -> None:
    deadline, pause = time.monotonic() + patience_s, 0.01
    while True:
        try:
            action()
            return
        except PermissionError:
            if time.monotonic() + pause > deadline:
                raise
            time.sleep(pause)
            pause = min(2 * pause, 0.25)


def _held_open(path: Path) -> HeldOpenError:
    return HeldOpenError(f"cannot replace {path}; close the program that holds it open, or check its permissions")


@contextmanager
def replacing(path: Path, is_urgent: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, in one step, if the block ends without an error."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            _retried(lambda: partial.replace(path), 0.05 if is_urgent else _PATIENCE_S)
        except PermissionError:
            raise _held_open(path) from None
    except OSError as error:
        raise LinksimError(
            f"cannot write {path} ({error.strerror or error}); check that the folder exists, is writable and has room"
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step."""
    with replacing(path) as file:
        file.write(data)


def stand_in(path: Path) -> Path:
    """Where the newer contents of `path` go while it is held open."""
    return path.with_name(f"{path.stem}.new{path.suffix}")


def newest(path: Path) -> Path:
    return stand_in(path) if stand_in(path).is_file() else path


def write_or_stand_in(path: Path, data: bytes, is_urgent: bool = False) -> None:
    """For the outcome of long work, which a file that is open in a spreadsheet must not cost."""
    try:
        with replacing(path, is_urgent) as file:
            file.write(data)
    except HeldOpenError:
        write_atomically(stand_in(path), data)
        if not is_urgent:
            warnings.warn(f"{path} is open in another program, so the new one is {stand_in(path).name}", stacklevel=2)
    else:
        remove(stand_in(path))


def remove(path: Path) -> None:
    try:
        _retried(lambda: path.unlink(missing_ok=True), _PATIENCE_S)
    except PermissionError:
        raise _held_open(path) from None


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
