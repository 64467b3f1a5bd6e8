"""What a sound file's own structure shows: whether it is cut short, or longer than its header says.

libsndfile trusts the header. Where that is wrong, it is given the file's samples behind a corrected one.
"""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from linksim.io.sound.mp3 import mp3_frames

_OPEN_ENDED = 0x7FFF0000  # A program that cannot know the length writes this or more.
_MOST_CHUNKS = 1000
_KILLED = "its header counts only {} of {} bytes of samples, as when a recorder is killed; all are read"


@dataclass
class Structure:
    cut: str = ""  # Why the file seems cut short.
    note: str = ""
    header: bytes = b""  # It takes the place of all before `start`.
    start: int = 0
    end: int | None = None
    auxi: bytes = b""


def structure_of(file: BinaryIO) -> Structure:
    size, head = file.seek(0, os.SEEK_END), _at(file, 0, 40)
    if head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE":
        return _wav(file, size, head)
    if head[:4] == b"FORM":
        return _aiff(file, size)
    if head[:4] == b"OggS":
        return _ogg(file, size)
    if head[:4] == b".snd" and len(head) > 12:
        start, promised = struct.unpack_from(">II", head, 4)
        if promised + 4096 < size - start < _OPEN_ENDED:
            return Structure(note=_KILLED.format(promised, size - start), header=head[:8] + b"\xff" * 4, start=12)
        return Structure(cut=_shortfall(promised, size - start) if promised < _OPEN_ENDED else "")
    for mark, first, layout, alignment in ((b"riff", 40, "<4s12xQ", 8), (b"caff", 8, ">4sq", 1)):
        for name, start, promised in _chunks(file, first, layout, alignment) if head[:4] == mark else ():
            if name == b"data" and mark == b"caff" and start < 1 << 20:
                return _caf(file, start, promised, size)
            if name == b"data":
                return Structure(cut=_shortfall(promised, size - start))
    if head[:3] == b"ID3" or head[:1] == b"\xff":
        frames = mp3_frames(file)
        return Structure(frames.cut, "", frames.header, frames.start) if frames else Structure()
    return Structure()


def _at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _shortfall(promised: int, present: int) -> str:
    cut = f"its header promises {promised} bytes of samples, but there are {max(present, 0)}, so it is cut short"
    return cut if present < promised else ""


def _chunks(file: BinaryIO, offset: int, layout: str, alignment: int = 2) -> Iterator[tuple[bytes, int, int]]:
    """Each one's name, where its contents start, and the size that it claims."""
    length, size = struct.calcsize(layout), file.seek(0, os.SEEK_END)
    for _ in range(_MOST_CHUNKS):
        if offset + length > size:
            return
        name, claimed = struct.unpack(layout, _at(file, offset, length))
        claimed = max(claimed - (length if alignment == 8 else 0), 0)  # Wave64 counts the chunk's own header.
        yield name, offset + length, claimed
        offset += length + claimed + -claimed % alignment


def _is_more_sound(file: BinaryIO, offset: int, size: int, layout: str) -> bool:
    """Whether what follows the samples is neither further chunks, nor a tag, nor padding."""
    rest = _at(file, offset, 4096)
    if size - offset < 8 or (size - offset < 4096 and not any(rest)) or re.match(rb"\0?(ID3|TAG|APETAG)", rest):
        return False
    for start in (offset, offset + 1):
        for name, contents, claimed in _chunks(file, start, layout):
            if re.fullmatch(rb"[\w ]{4}", name) and contents + claimed <= size + 1:
                return False
            break
    return True


def _wav(file: BinaryIO, size: int, head: bytes) -> Structure:
    found, form, promised, whole = Structure(), b"", None, struct.unpack_from("<I", head, 4)[0]
    for name, start, claimed in _chunks(file, 12, "<4sI"):
        if name == b"ds64" and claimed >= 16 and start + 16 <= size:
            whole, promised = struct.unpack("<QQ", _at(file, start, 16))
        elif name == b"fmt ":
            form = _at(file, start, min(claimed + claimed % 2, 1024))
        elif name == b"auxi":
            found.auxi = _at(file, start, min(claimed, 1 << 16))
        elif name == b"data" and len(form) >= 16 and not found.start:
            is_open = promised is None and claimed >= _OPEN_ENDED and claimed > size - start
            promised, present = claimed if promised is None else promised, size - start
            is_sized = promised > 0 and whole + 8 >= size - 1 and whole < 1 << 62
            if not is_open and promised > present:
                found.cut = _shortfall(promised, present)
            elif not is_open and (is_sized or not _is_more_sound(file, start + promised, size, "<4sI")):
                continue
            elif not is_open:
                found.note = _KILLED.format(promised, present)
            found.header, found.start = _wav_header(form, present), start
            break
    return found


def _wav_header(form: bytes, size: int) -> bytes:
    chunk = b"fmt " + struct.pack("<I", len(form)) + form
    if size < 0xFFF00000:
        return (
            struct.pack("<4sI4s", b"RIFF", 12 + len(chunk) + size, b"WAVE") + chunk + struct.pack("<4sI", b"data", size)
        )
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 48 + len(chunk) + size, size, 0, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunk + b"data\xff\xff\xff\xff"


def _caf(file: BinaryIO, start: int, promised: int, size: int) -> Structure:
    cut = _shortfall(promised, size - start)
    if not cut and not _is_more_sound(file, start + max(promised, 4), size, ">4sq"):
        return Structure()
    note = _KILLED.format(max(promised - 4, 0), size - start - 4) if promised and not cut else ""
    return Structure(cut, note, _at(file, 0, start - 8) + struct.pack(">q", size - start), start)


def _aiff(file: BinaryIO, size: int) -> Structure:
    for name, start, promised in _chunks(file, 12, ">4sI"):
        if name != b"SSND":
            continue
        present = size - start
        if promised > present:
            return Structure(cut=_shortfall(promised, present) if promised < 0x7F000000 else "")
        if start > 1 << 20 or size >= 1 << 32 or not _is_more_sound(file, start + max(promised, 8), size, ">4sI"):
            break
        header = bytearray(_at(file, 0, start))
        header[4:8], header[-4:] = struct.pack(">I", size - 8), struct.pack(">I", present)
        return Structure(note=_KILLED.format(max(promised - 8, 0), present - 8), header=bytes(header), start=start)
    return Structure()


def _ogg(file: BinaryIO, size: int) -> Structure:
    """The last page of a stream says that it is."""
    offset, is_last = 0, False
    while (page := _at(file, offset, 27 + 255))[:4] == b"OggS" and len(page) > 27:
        if is_last and page[5] & 2:
            return Structure(note="several streams follow each other in it, and only the first is read", end=offset)
        end = offset + 27 + page[26] + sum(page[27 : 27 + page[26]])
        if end > size:
            break
        offset, is_last = end, bool(page[5] & 4)
    if is_last:
        return Structure()
    if size - offset > 1 << 16:
        return Structure(cut=f"it is damaged from byte {offset} on, and so cut short", end=offset)
    return Structure(cut="its last page is missing, so it is cut short", end=offset)
