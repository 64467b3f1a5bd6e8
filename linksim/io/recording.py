"""Samples in a file, read a piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.core.parameters import Parameter, about

CHUNK = 1 << 16
_LARGEST = 1e15
_POSITION = Annotated[int, about("", ge=0)]


class ChannelChoiceError(LinksimError):
    """None of the file's `count` channels was chosen."""

    count: int


@dataclass
class Contents:
    """What a format's reader found."""

    read: Callable[[int, int], np.ndarray]  # Takes a start and a count, which must lie within the file.
    length: int
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None
    damage: str = ""  # Why the file seems cut short.
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # Notes that deserve a warning.


class Recording:
    """An open file of samples, as `open_recording` returns it.

    Samples are read only on demand, so the file may be of any size. `read` and `chunks` give arrays (time,), and
    `len()` gives the number of samples. `sample_rate_hz` and `center_frequency_hz` are None if unknown. `notes` lists
    what was assumed about the file.

    >>> path = getfixture("tmp_path") / "capture.cf32"
    >>> ls.write_recording(path, np.arange(10) * 1j)
    >>> recording = ls.open_recording(path, sample_rate_hz=1e6)
    >>> [len(chunk) for chunk in recording.chunks(4)], recording.read(8)
    ([4, 4, 2], array([0.+8.j, 0.+9.j], dtype=complex64))
    """

    def __init__(self, path: Path, contents: Contents) -> None:
        self.path, self._contents, self.notes = path, contents, contents.notes
        self.sample_rate_hz, self.center_frequency_hz = contents.sample_rate_hz, contents.center_frequency_hz
        self.is_complex: bool = np.iscomplexobj(contents.read(0, 1))

    def __len__(self) -> int:
        return self._contents.length

    def __repr__(self) -> str:
        rate = f" at {self.sample_rate_hz:.10g} Hz" if self.sample_rate_hz else ""
        return f"<Recording {self.path.name}: {len(self)} {'complex' if self.is_complex else 'real'} samples{rate}>"

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """`count` samples from `start` on, or as many as there are. Integer formats are scaled to lie within +-1."""
        start = min(Parameter("start", _POSITION, 0).check(start), len(self))
        count = len(self) if count is None else Parameter("count", _POSITION, 0).check(count)
        with located(str(self.path)):
            try:
                samples = self._contents.read(start, min(count, len(self) - start))
            except LinksimError:
                raise
            except (OSError, RuntimeError, ValueError):
                raise LinksimError(f"it cannot be read from sample {start} on; it is damaged, or has changed") from None
            with np.errstate(invalid="ignore"):
                is_sound = np.abs(samples.view(samples.real.dtype)) < _LARGEST
            if not is_sound.all():
                position = int(np.argmin(is_sound)) // (2 if np.iscomplexobj(samples) else 1)
                raise LinksimError(
                    f"sample {start + position} is NaN, infinite or above 1e15; check that the format is right, "
                    "or remove such samples"
                )
        return samples

    def chunks(self, size: int = CHUNK, start: int = 0) -> Iterator[np.ndarray]:
        """The samples from `start` on, `size` at a time."""
        size = Parameter("size", Annotated[int, about("", ge=1)], 1).check(size)
        return (self.read(first, size) for first in range(start, len(self), size))


def as_samples(values: np.ndarray) -> np.ndarray:
    """Numbers of shape (time,), or (time, 2) for the two parts, as contiguous floating-point samples."""
    is_single = values.dtype.itemsize <= {"c": 8, "f": 4}.get(values.dtype.kind, 2)
    real, whole = (np.float32, np.complex64) if is_single else (np.float64, np.complex128)
    if values.ndim == 2:
        return np.array(values, real, order="C").view(whole)[:, 0]
    return np.array(values, whole if values.dtype.kind == "c" else real)


def check_channel(channel: int | None, count: int) -> None:
    """Refuse a channel that a file with `count` of them lacks, or a missing choice."""
    if channel is None or channel >= count:
        error = ChannelChoiceError(f"it has {count} channel(s); choose one with channel, from 0 to {count - 1}")
        error.count = count
        raise error
