"""Tracks that go to disk as they come. Each is a whole WAV file at every moment, so a crash loses next to nothing."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from linksim.core.errors import LinksimError

MOST_SAMPLES = 10**9  # A WAV file ends at 4 GB.


class Recorder:
    """Keeps tracks in `folder`, or else in memory."""

    def __init__(self, folder: Path | None, rate: float) -> None:
        self._folder, self._rate = folder, round(rate)
        self._files: dict[str, BinaryIO] = {}
        self._pieces: dict[str, list[np.ndarray]] = {}

    def add(self, name: str, samples: np.ndarray) -> None:
        if self._folder is None:
            self._pieces.setdefault(name, []).append(samples.astype(np.float32))
            return
        try:
            if name not in self._files:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._files[name] = (self._folder / f"{name}.wav").open("wb", buffering=0)
                self._files[name].write(self._header(0))
            file = self._files[name]
            file.write(samples.astype("<f4").tobytes())
            size = file.tell() - len(self._header(0))
            file.seek(0)
            file.write(self._header(size))
            file.seek(0, 2)
        except OSError as error:
            raise LinksimError(
                f"cannot write to the folder {self._folder} ({error.strerror}); choose a writable one with room"
            ) from None

    def close(self) -> dict[str, np.ndarray]:
        """The tracks that stayed in memory."""
        for file in self._files.values():
            file.close()
        return {name: np.concatenate(pieces, dtype=float) for name, pieces in self._pieces.items()}

    def _header(self, size: int) -> bytes:
        layout = struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, 1, self._rate, 4 * self._rate, 4, 32, 0)
        counts = struct.pack("<4sII4sI", b"fact", 4, size // 4, b"data", size)
        return struct.pack("<4sI4s", b"RIFF", 50 + size, b"WAVE") + layout + counts
