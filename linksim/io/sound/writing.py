"""Writing sound a piece at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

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
    import soundfile

    check_sound_name(path)
    check_writable(path)
    file_format, subtype = path.suffix[1:].upper(), subtype if subtype in _SAMPLE_BYTES else "PCM_16"
    if file_format == "FLAC" and _SAMPLE_BYTES[subtype] > 3:
        subtype = "PCM_24"
    if file_format == "WAV" and length * channels * _SAMPLE_BYTES[subtype] > 0xFFF00000:
        file_format = "RF64"
    with replacing(path) as file:
        try:
            with soundfile.SoundFile(
                file.fileno(), "w", round(rate), channels, subtype, format=file_format, closefd=False
            ) as sound:
                if is_signed:
                    sound.software = SOFTWARE
                yield lambda chunk: sound.write(chunk.T)
        except soundfile.LibsndfileError as error:
            raise OSError(0, error.error_string.rstrip(".").lower()) from None
