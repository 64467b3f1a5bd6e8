"""A sound file, read from its start to wherever it really ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.io.formats import refuse_foreign
from linksim.io.sound.containers import Structure, structure_of
from linksim.io.sound.decoding import BLOCK, next_block, opened
from linksim.io.text import check_readable

MOST_CHANNELS = 8
_UNKNOWN_LENGTH = 1 << 62  # A stream that was cut off claims the most there can be.
_PLAIN = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class Sound:
    """Any file that libsndfile decodes. `cut` says why it seems cut short, and `note` what else is odd."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.structure: Structure = structure_of(file)
        self.cut, self.note = self.structure.cut, self.structure.note
        with self.opened() as sound:
            self.rate, self.channels, self.subtype = sound.samplerate, sound.channels, sound.subtype
            self.length = sound.frames if sound.frames < _UNKNOWN_LENGTH else 0
            self.can_seek, is_flac = self.subtype.startswith(_PLAIN), sound.format == "FLAC"
            is_whole = not is_flac or _reaches_end(sound, self.length)
        if not is_whole:
            promised, self.can_seek = self.length, False
            self.length = sum(map(len, self.blocks("float32")))
            if self.length < promised:
                self.cut = f"its header promises {promised} samples, but there are {self.length}, so it is cut short"
            elif not promised:
                self.note = "its header has no length, as when a recorder is killed; all that is there is read"

    @contextmanager
    def opened(self) -> Iterator[Any]:
        try:
            with opened(self.path, self.structure) as sound:
                yield sound
        except RuntimeError as error:
            refuse_foreign(self.path)
            reason = getattr(error, "error_string", "").rstrip(".").lower()
            remedy = "decode it first" if self.path.suffix.lower() == ".gsm" else "copy it again, or convert it to WAV"
            raise LinksimError(
                f"it is no sound file that linksim reads, or is cut short ({reason}); {remedy}"
            ) from None

    def blocks(self, dtype: str) -> Iterator[np.ndarray]:
        """(time, channels), always in the same pieces, so that every pass gives the same samples."""
        count = 0
        with self.opened() as sound:
            while True:
                block, has_failed = next_block(sound, max(BLOCK // max(self.channels // MOST_CHANNELS, 1), 1), dtype)
                count += len(block)
                if len(block):
                    yield block
                if has_failed and self.can_seek and not self.cut:
                    raise LinksimError(f"it is damaged after sample {count}; copy it again")
                if has_failed or not len(block):
                    return


def _reaches_end(sound: Any, length: int) -> bool:
    try:
        return length > 0 and sound.seek(length - 1) >= 0 and len(next_block(sound, 1, "float32")[0]) == 1
    except RuntimeError:
        return False


class SoundFile:
    """Sound to listen to. `length` may be a little off in a lossy file. `damage` is a sentence, or empty."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with located(str(path)):
            check_readable(path)
            if not path.is_file():
                raise LinksimError("it is a pipe or a device, and sound is read twice; save it as a file first")
            self._sound = sound = Sound(path)
            if not 1000 <= sound.rate <= 1_000_000 or sound.channels > MOST_CHANNELS:
                raise LinksimError(
                    f"it has {sound.channels} channels at {sound.rate} Hz; "
                    f"the limits are {MOST_CHANNELS} channels, and 1 kHz to 1 MHz"
                )
        self.rate, self.channels, self.subtype, self.length = sound.rate, sound.channels, sound.subtype, sound.length
        self.damage = f"{path} was read as far as it goes: {sound.cut}." if sound.cut else ""
        self.damage = self.damage or (f"{path}: {sound.note}." if sound.note else "")

    def chunks(self, dtype: str = "float64") -> Iterator[np.ndarray]:
        """The file from its start, in pieces (channels, time)."""
        count = 0
        with located(str(self.path)):
            for chunk in self._sound.blocks(dtype):
                with np.errstate(invalid="ignore"):
                    is_sound = np.abs(chunk) < 1e15
                if not is_sound.all():
                    place = count + int(np.argmin(is_sound.all(axis=1)))
                    raise LinksimError(f"it holds NaN or infinity at sample {place}; remove or replace such samples")
                count += len(chunk)
                yield np.ascontiguousarray(chunk.T)
            if not count:
                raise LinksimError("it holds no samples; is it the right file?")


def mixing(channels: np.ndarray) -> tuple[np.ndarray, str]:
    """The weights that make one channel of these (channels, time), and what they do in words."""
    count, powers = len(channels), np.mean(channels**2, axis=1, dtype=float)
    if count > 1 and np.mean(channels.mean(axis=0, dtype=float) ** 2) < 0.1 * powers.mean() / count:
        return np.eye(count)[np.argmax(powers)], "reduced to its loudest channel, since the channels cancel"
    return np.full(count, 1 / count), f"mixed from {count} channels to one" * (count > 1)
