"""Writing sound a piece at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from linksim.core.errors import LinksimError
from linksim.io.atomic import check_writable, replacing
from linksim.io.ownership import SOFTWARE

_SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


def check_sound_name(path: Path) -> None:
    if path.suffix.lower() not in (".wav", ".flac"):
        raise LinksimError(f"{path}: sound is written as WAV or FLAC; end the name in .wav or .flac")


@contextmanager
def writing_sound(
    path: Path, rate: float, channels: int, subtype: str, length: int = 0, is_signed: bool = False
) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that appends (channels, time). The file appears when all is written; `length` is about its size.

    A file that `is_signed` names linksim as its maker, so that a later run may replace it.
    """
    check_sound_name(path)
    check_writable(path)
    file_format, subtype = path.suffix[1:].upper(), subtype if subtype in _SAMPLE_BYTES else "PCM_16"
    if file_format == "FLAC" and _SAMPLE_BYTES[subtype] > 3:
        subtype = "PCM_24"
    if file_format == "WAV" and length * channels * _SAMPLE_BYTES[subtype] > 0xFFF00000:
        file_format = "RF64"
    with replacing(path) as file, encoding(file, round(rate), channels, subtype, file_format, is_signed) as write:
        yield lambda chunk: write(chunk.T)


class _Watched:
    """libsndfile cannot pass an error on, and ignores one as it closes a FLAC file. So errors are kept here."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.error = file, cast(OSError | None, None)

    def _tried(self, action: Callable[..., int], *arguments: Any) -> int:
        try:
            return 0 if self.error else action(*arguments)
        except OSError as error:
            self.error = error
            return 0

    def write(self, data: bytes) -> int:
        self._tried(self._file.write, data)
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._tried(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._tried(self._file.tell)

    def check(self) -> None:
        if self.error:
            raise self.error


@contextmanager
def encoding(
    file: BinaryIO, rate: int, channels: int, subtype: str, file_format: str, is_signed: bool = False
) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that appends (time, channels) to `file`. Any failure is an OSError."""
    import soundfile

    def write(chunk: np.ndarray) -> None:
        sound.write(chunk)
        watched.check()

    watched = _Watched(file)
    try:
        with soundfile.SoundFile(watched, "w", rate, channels, subtype, format=file_format) as sound:
            if is_signed:
                sound.software = SOFTWARE
            yield write
    except soundfile.LibsndfileError as error:
        raise watched.error or OSError(0, error.error_string.rstrip(".").lower()) from None
    watched.check()
