"""Sound files, read and written a piece at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.io.atomic import check_writable, replacing
from linksim.io.text import check_readable
from linksim.io.wav import shortfall

MOST_CHANNELS = 8
_CHUNK = 1 << 16
_UNKNOWN_LENGTH = 1 << 62  # A stream that was cut off claims the most there can be.
_SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


class SoundFile:
    """WAV, FLAC, Ogg or MP3. `length` is what the header says, or 0; `damage` is a sentence, or empty."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as sound:
            self.rate, self.channels, self.subtype = sound.samplerate, sound.channels, sound.subtype
            self.length = sound.frames if sound.frames < _UNKNOWN_LENGTH else 0
            if not 1000 <= self.rate <= 1_000_000 or self.channels > MOST_CHANNELS:
                raise LinksimError(
                    f"it has {self.channels} channels at {self.rate} Hz; "
                    f"the limits are {MOST_CHANNELS} channels, and 1 kHz to 1 MHz"
                )
        self.damage = f"{path} was read as far as it goes: {reason}." if (reason := shortfall(path)) else ""

    def chunks(self, dtype: str = "float64") -> Iterator[np.ndarray]:
        """The file from its start, in pieces (channels, time)."""
        count = 0
        with self._opened() as sound:
            while len(chunk := sound.read(_CHUNK, dtype, always_2d=True)):
                if not (is_sound := np.abs(chunk) < 1e15).all():
                    place = count + int(np.argmin(is_sound.all(axis=1)))
                    raise LinksimError(f"it holds NaN or infinity at sample {place}; remove or replace such samples")
                count += len(chunk)
                yield np.ascontiguousarray(chunk.T)
            if not count:
                raise LinksimError("it holds no samples; is it the right file?")

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import soundfile  # It needs a system library that simulations can do without.

        with located(str(self.path)):
            check_readable(self.path)
            if not self.path.is_file():
                raise LinksimError("it is a pipe or a device, and sound is read twice; save it as a file first")
            try:
                with self.path.open("rb") as file, soundfile.SoundFile(file) as sound:
                    yield sound
            except RuntimeError as error:
                reason = getattr(error, "error_string", "").rstrip(".").lower()
                is_coded = self.path.suffix.lower() == ".gsm"
                remedy = "decode it first" if is_coded else "convert it to WAV, FLAC, Ogg or MP3"
                raise LinksimError(
                    f"it is no sound file that linksim reads, or is damaged ({reason}); {remedy}"
                ) from None


def mixing(channels: np.ndarray) -> tuple[np.ndarray, str]:
    """The weights that make one channel of these (channels, time), and what they do in words."""
    count, powers = len(channels), np.mean(channels**2, axis=1, dtype=float)
    if count > 1 and np.mean(channels.mean(axis=0, dtype=float) ** 2) < 0.1 * powers.mean() / count:
        return np.eye(count)[np.argmax(powers)], "reduced to its loudest channel, since the channels cancel"
    return np.full(count, 1 / count), f"mixed from {count} channels to one" * (count > 1)


def check_sound_name(path: Path) -> None:
    if path.suffix.lower() not in (".wav", ".flac"):
        raise LinksimError(f"{path}: sound is written as WAV or FLAC; end the name in .wav or .flac")


@contextmanager
def writing_sound(
    path: Path, rate: float, channels: int, subtype: str, length: int = 0
) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that appends (channels, time). The file appears when all is written; `length` is about its size."""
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
                yield lambda chunk: sound.write(chunk.T)
        except soundfile.LibsndfileError as error:
            raise OSError(0, error.error_string.rstrip(".").lower()) from None
