"""A sound file as a recording: one channel is a real signal, and two are I and Q."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from linksim.core.errors import LinksimError
from linksim.io.radios import frequency_in_auxi
from linksim.io.recording import Contents, as_samples, check_channel
from linksim.io.sound.decoding import next_block
from linksim.io.sound.reading import Sound


class _Frames:
    """Any stretch of a file. A lossy one is decoded in one run, which starts again only for an earlier stretch."""

    def __init__(self, sound: Sound) -> None:
        self._sound, self._dtype = sound, "float64" if sound.subtype in ("DOUBLE", "PCM_32") else "float32"
        self.length = sound.length if sound.can_seek else sum(map(len, sound.blocks(self._dtype)))
        self._rewind()

    def _rewind(self) -> None:
        self._blocks: Iterator[np.ndarray] = self._sound.blocks(self._dtype)
        self._first, self._block = 0, np.zeros((0, self._sound.channels), self._dtype)

    def read(self, start: int, count: int) -> np.ndarray:
        if self._sound.can_seek and count:
            with self._sound.opened() as sound:
                sound.seek(start)
                values = next_block(sound, count, self._dtype)[0]
        else:
            values = self._decoded(start, start + count)
        if len(values) < count:
            raise LinksimError(f"it is damaged after sample {start + len(values)}; copy it again")
        return values

    def _decoded(self, start: int, end: int) -> np.ndarray:
        if start < self._first:
            self._rewind()
        parts = [self._block[start - self._first : end - self._first]]
        while start < end > self._first + len(self._block) and (block := next(self._blocks, None)) is not None:
            self._first, self._block = self._first + len(self._block), block
            if start < self._first + len(block):
                parts.append(block[max(start - self._first, 0) : end - self._first])
        if end >= self.length:  # That closes the file.
            self._rewind()
        return np.concatenate(parts)


def sound_contents(path: Path, channel: int | None) -> Contents:
    sound = Sound(path)
    frames, notes = _Frames(sound), [f"{sound.note[0].upper()}{sound.note[1:]}."] if sound.note else []
    if channel is None and sound.channels == 2:
        count = min(4096, frames.length)
        places = range(0, frames.length - count + 1, max((frames.length - count) // 15, 4096))
        left, right = np.concatenate([frames.read(place, count) for place in places]).T
        if np.array_equal(left, right) or not (left.any() and right.any()):
            channel = int(right.any() and not left.any())
            notes.append(f"Its two channels hold one signal, so channel {channel} is read as a real one.")
        else:
            notes.append("Its two channels are read as I and Q; channel = 0 reads the left one alone.")
    elif sound.channels > 1 or channel:
        check_channel(channel, sound.channels)
    columns = slice(None) if channel is None and sound.channels == 2 else channel or 0
    return Contents(
        lambda start, count: as_samples(frames.read(start, count)[:, columns]),
        frames.length,
        float(sound.rate),
        frequency_in_auxi(sound.structure.auxi),
        damage=sound.cut,
        notes=notes,
    )
