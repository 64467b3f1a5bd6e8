"""A SigMF archive: a tar file, perhaps compressed, or a zip file."""

import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from linksim.core.errors import LinksimError

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_META_BYTES = 1 << 26
_MOST_UNPACKED_BYTES = 1 << 34
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
)


@dataclass
class Archive:
    """The metadata, and where the samples lie: in the archive, or in an unpacked copy that lives as long as this."""

    path: Path
    metadata: str = ""
    offset: int = 0
    size: int = -1


def open_archive(path: Path) -> Archive:
    found = Archive(path)
    try:
        with path.open("rb") as file:
            head = file.read(262)
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as zipped:
                members = ((own.filename, own.file_size, None, zipped.open(own)) for own in zipped.infolist())
                _take(found, members)
        else:
            is_plain = not head.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh"))
            with tarfile.open(path, "r:" if is_plain else "r:*") as tar:
                files = (own for own in tar if own.isfile())
                _take(
                    found,
                    (
                        (own.name, own.size, own.offset_data if is_plain else None, tar.extractfile(own))
                        for own in files
                    ),
                )
    except LinksimError:
        raise
    except _DAMAGE:
        raise LinksimError("the archive is cut short, or is no tar or zip file; copy it again") from None
    if not found.metadata or found.size < 0:
        raise LinksimError(f"it holds no recording, with a {META} and a {DATA} file; is it the right file?")
    return found


def _take(found: Archive, members: Iterable[tuple[str, int, int | None, IO[bytes] | None]]) -> None:
    """Each member is a name, a size, its offset unless it is compressed, and its contents."""
    for name, size, offset, file in members:
        if Path(name).name.startswith("._") or file is None or not name.endswith((META, DATA)):
            continue
        if (found.metadata or size > MAX_META_BYTES) if name.endswith(META) else found.size >= 0:
            raise LinksimError(f"it holds several recordings; unpack it, and name one {META} file")
        if name.endswith(META):
            found.metadata = file.read().decode("utf-8-sig", errors="replace")
        elif offset is not None:
            if offset + size > found.path.stat().st_size:
                raise EOFError
            found.offset, found.size = offset, size
        else:
            found.path, found.size = _unpacked(found, file, size), size


def _unpacked(owner: Archive, file: IO[bytes], size: int) -> Path:
    if size > min(_MOST_UNPACKED_BYTES, shutil.disk_usage(tempfile.gettempdir()).free):
        raise LinksimError(
            f"unpacked, its samples take {size / 1e9:.1f} GB, which is over 16 GB or more than "
            f"{tempfile.gettempdir()} has room for; unpack it yourself"
        )
    folder = Path(tempfile.mkdtemp(prefix="linksim-"))
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    with (folder / "samples").open("wb") as copy:
        shutil.copyfileobj(file, copy)
    if (folder / "samples").stat().st_size < size:
        raise EOFError
    return folder / "samples"
