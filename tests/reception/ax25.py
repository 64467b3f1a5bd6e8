"""An AX.25 deframer. Its frames check themselves, so it tells whether a receiver got a real signal right."""

import re
from binascii import crc_hqx

import numpy as np

_SHORTEST = 17 * 8  # Two addresses, a control byte and the checksum.


def frames_in(bits: np.ndarray, scrambled: bool) -> list[tuple[int, int]]:
    """The first and last bit of each frame whose checksum is right."""
    data = 1 ^ bits ^ np.roll(bits, 1)
    if scrambled:
        data = data ^ np.roll(data, 12) ^ np.roll(data, 17)
    text = (data + ord("0")).astype(np.uint8).tobytes()
    flags = [match.start() for match in re.finditer(b"(?=01111110)", text)]
    return [(start + 8, end) for start, end in zip(flags, flags[1:], strict=False) if _is_frame(text[start + 8 : end])]


def _is_frame(stuffed: bytes) -> bool:
    frame = np.frombuffer(stuffed.replace(b"111110", b"11111"), np.uint8) - ord("0")
    return len(frame) >= _SHORTEST and not len(frame) % 8 and crc_hqx(np.packbits(frame).tobytes(), 0xFFFF) == 0x1D0F
