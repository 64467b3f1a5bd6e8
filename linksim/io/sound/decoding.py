"""libsndfile, reading straight on through a file whose header may have been corrected."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from linksim.io.sound.containers import Structure

BLOCK = 1 << 16


class _Mended(io.RawIOBase):
    def __init__(self, file: BinaryIO, structure: Structure) -> None:
        self._file, self._header, self._start, self._place = file, structure.header, structure.start, 0
        self._size = len(self._header) + (structure.end or file.seek(0, os.SEEK_END)) - self._start

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = min(max(offset + (0, self._place, self._size)[whence], 0), 1 << 62)
        return self._place

    def readinto(self, buffer: Any) -> int:
        end = min(self._place + len(buffer), self._size)
        data = self._header[self._place : end]
        if (rest := end - self._place - len(data)) > 0:
            self._file.seek(self._start + self._place + len(data) - len(self._header))
            data += self._file.read(rest)
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


@contextmanager
def opened(path: Path, structure: Structure) -> Iterator[Any]:
    import soundfile  # It needs a system library that simulations can do without.

    class Sequential(soundfile.SoundFile):
        def seekable(self) -> bool:
            """The library would seek after every read, which restarts a decoder and changes its output."""
            return False

    with path.open("rb") as file, Sequential(_Mended(file, structure)) as sound:
        yield sound


def next_block(sound: Any, count: int, dtype: str) -> tuple[np.ndarray, bool]:
    """Up to `count` frames as (time, channels), and whether the decoder failed after them."""
    block = np.full((count, sound.channels), np.nan, dtype)
    try:
        return sound.read(count, out=block), False
    except RuntimeError:
        return block[: np.count_nonzero(~np.isnan(block[:, 0]))], True
