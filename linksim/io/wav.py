"""WAV and other sound files: one channel is a real signal, and two are I and Q."""

import struct
from pathlib import Path

import numpy as np

from linksim.core.errors import LinksimError
from linksim.io.recording import Contents, as_samples, check_channel

SOUND_ENDINGS = ("wav", "wave", "rf64", "w64", "flac", "aif", "aiff", "ogg", "mp3")


def sound_contents(path: Path, channel: int | None) -> Contents:
    import soundfile  # It needs a system library that simulations can do without.

    try:
        with path.open("rb") as file:
            info = soundfile.info(file)
    except RuntimeError as error:
        reason = getattr(error, "error_string", "").rstrip(".").lower()
        raise LinksimError(
            f"it is no sound file, or is cut short ({reason}); copy it again, or if it has no header, give format"
        ) from None
    dtype = "float64" if info.subtype in ("DOUBLE", "PCM_32") else "float32"

    def frames(start: int, count: int) -> np.ndarray:
        with path.open("rb") as file:
            values = soundfile.read(file, count, start, dtype=dtype, always_2d=True)[0]
        if len(values) < count:
            raise LinksimError(f"it ends at sample {start + len(values)}, before its header says; copy it again")
        return values

    notes = []
    if channel is None and info.channels == 2:
        places = np.linspace(0, max(info.frames - 4096, 0), 16).astype(int)
        left, right = np.concatenate([frames(int(place), min(4096, info.frames)) for place in places]).T
        if np.array_equal(left, right) or not (left.any() and right.any()):
            channel = int(right.any() and not left.any())
            notes.append(f"Its two channels hold one signal, so channel {channel} is read as a real one.")
        else:
            notes.append("Its two channels are read as I and Q; channel = 0 reads the left one alone.")
    elif info.channels > 1 or channel:
        check_channel(channel, info.channels)
    columns = slice(None) if channel is None and info.channels == 2 else channel or 0
    return Contents(
        lambda start, count: as_samples(frames(start, count)[:, columns]),
        info.frames,
        float(info.samplerate),
        damage=shortfall(path),
        notes=notes,
    )


def shortfall(path: Path) -> str:
    """libsndfile reads a WAV file that is cut short without a word."""
    with path.open("rb") as file:
        if file.read(12)[:4] != b"RIFF":
            return ""
        while len(header := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", header)
            if name == b"data":
                present = path.stat().st_size - file.tell()
                is_open_ended = size >= 0x7FFF0000  # What a program writes when it cannot know the length.
                cut = f"its header promises {size} bytes of samples, but there are {present}, so it is cut short"
                return cut if present < size and not is_open_ended else ""
            file.seek(size + size % 2, 1)
    return ""
