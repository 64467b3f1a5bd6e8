"""A canceller's inputs, whether files or arrays, as streams of one rate and length."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.signals import SAMPLES, as_signal
from linksim.io.sound.reading import MOST_CHANNELS, SoundFile
from linksim.modem.resampling import resampled

_CHUNK = 1 << 16


class SoundArray:
    """An array that reads like a `SoundFile`."""

    path, subtype, damage = None, "FLOAT", ""

    def __init__(self, samples: Any, rate: float, name: str) -> None:
        samples = as_signal(samples, SAMPLES, name)
        self._samples, self.rate, self.is_flat = np.atleast_2d(samples), rate, samples.ndim == 1
        self.channels, self.length = self._samples.shape
        if np.iscomplexobj(samples) or not samples.size or self.channels > MOST_CHANNELS:
            raise LinksimError(
                f"{name} must be real sound of shape (time,) or (channels, time), with {MOST_CHANNELS} channels at "
                f"most; it is {samples.dtype} of shape {samples.shape}. If time comes first, transpose it"
            )

    def chunks(self) -> Iterator[np.ndarray]:
        return (self._samples[:, start : start + _CHUNK].astype(float) for start in range(0, self.length, _CHUNK))


Track = SoundFile | SoundArray


def open_track(source: Any, rate: float, name: str) -> Track:
    return SoundFile(Path(source)) if isinstance(source, str | os.PathLike) else SoundArray(source, rate, name)


class Reader:
    """A track at `rate`, in pieces of any length, and then silence. It starts `shift` samples late, or early."""

    def __init__(self, track: Track, rate: float, shift: int = 0) -> None:
        self._chunks = resampled(track.chunks(), track.rate, rate)
        self._waiting = np.zeros((track.channels, max(shift, 0)))
        self.missing = 0  # The samples of silence given so far.
        self.read(max(-shift, 0))

    def read(self, count: int) -> np.ndarray:
        pieces = [self._waiting]
        while sum(piece.shape[1] for piece in pieces) < count and (chunk := next(self._chunks, None)) is not None:
            pieces.append(chunk)
        samples, self._waiting = np.hsplit(np.hstack(pieces), [count])
        self.missing += count - samples.shape[1]
        return np.pad(samples, ((0, 0), (0, count - samples.shape[1])))
