"""Counting the frames of an MP3 file. Without a count in the file, libsndfile guesses one and stops there."""

import mmap
import struct
from typing import Any, BinaryIO, NamedTuple

# Layer III's bit rates in kbit/s and its sample rates, from ISO/IEC 11172-3 and 13818-3.
_BIT_RATES = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}
_RATES = {3: (44100, 48000, 32000, 0), 2: (22050, 24000, 16000, 0), 1: (0, 0, 0, 0), 0: (11025, 12000, 8000, 0)}
_SEARCHED = 1 << 16


class Frames(NamedTuple):
    cut: str
    header: bytes  # A frame that holds the true count, where the file lacks one. It goes before the byte `start`.
    start: int


def mp3_frames(file: BinaryIO) -> Frames | None:
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if (first := _next_frame(data, 0)) is None:
            return None
        offset: int | None = first
        count, is_cut = 0, False
        while offset is not None and not is_cut:
            end = offset + _size(data[offset : offset + 4])
            is_cut, count = end > len(data), count + (end <= len(data))
            offset = end if _size(data[end : end + 4]) else _next_frame(data, end)
        head = data[first : first + 4]
        place = first + _tag_place(head)
        tag = data[place : place + 12]
    has_tag = tag[:4] in (b"Xing", b"Info") and len(tag) == 12
    count -= has_tag
    promised = struct.unpack(">I", tag[8:])[0] if has_tag and tag[7] & 1 else 0
    if promised > count + 1:
        return Frames(f"its header promises {promised} frames, but there are {count}, so it is cut short", b"", 0)
    cut = "it ends within a frame, so it is cut short" if is_cut else ""
    if promised >= count:
        return Frames(cut, b"", 0)
    own = bytes([head[0], head[1] | 1, 0xB0 | head[2] & 0x0C, head[3]])
    header = (own.ljust(_tag_place(own), b"\0") + b"Xing" + struct.pack(">II", 1, count)).ljust(_size(own), b"\0")
    return Frames(cut, header, first + (_size(head) if has_tag else 0))


def _size(head: bytes) -> int:
    """Of the frame that begins so, or 0 if none does."""
    if len(head) < 4 or head[0] != 0xFF or head[1] & 0xE6 != 0xE2:
        return 0
    version = head[1] >> 3 & 3
    bit_rate, rate = _BIT_RATES[version == 3][head[2] >> 4], _RATES[version][head[2] >> 2 & 3]
    return (144_000 if version == 3 else 72_000) * bit_rate // rate + (head[2] >> 1 & 1) if bit_rate and rate else 0


def _tag_place(head: bytes) -> int:
    is_mono = head[3] >> 6 == 3
    return 4 + ((17 if is_mono else 32) if head[1] >> 3 & 3 == 3 else (9 if is_mono else 17))


def _next_frame(data: Any, offset: int) -> int | None:
    """Past any tags. It is a frame only if another follows it."""
    while (tag := data[offset : offset + 10])[:3] == b"ID3" and len(tag) == 10:
        offset += 10 + sum((byte & 127) << shift for byte, shift in zip(tag[6:], (21, 14, 7, 0), strict=True))
    end = offset + _SEARCHED
    while (offset := data.find(b"\xff", offset, end)) >= 0:
        size = _size(data[offset : offset + 4])
        if size and data[offset + size : offset + size + 2] == data[offset : offset + 2]:
            return offset
        offset += 1
    return None
