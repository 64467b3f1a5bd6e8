"""Putting the modem's packets together, and keeping the figures of each."""

import zlib
from typing import NamedTuple

import numpy as np

from linksim.live.acoustic.modes import LABEL, Mode
from linksim.live.listening import Packet
from linksim.modem.sources import PRBS

MOST_BYTES = 4_000_000
PATTERN, TEXT, BYTES = range(3)


class Arrival(NamedTuple):
    """What is kept of each packet."""

    mode: Mode
    start_s: float
    end_s: float
    is_whole: bool
    error_power: float
    channel_ber: float
    drift_ppm: float
    bits: int
    pattern_errors: int  # If it were the pattern.


def pattern(size: int) -> bytes:
    return np.packbits(PRBS(15)(8 * size)).tobytes()


class Collector:
    """Gathers one content: that of `identity` (kind, length and CRC), or else the first of which a packet is whole."""

    def __init__(self, identity: tuple[int, int, int] | None = None) -> None:
        self.identity, self.arrivals = identity, list[Arrival]()
        self.last: Packet | None = None
        self.is_complete = False
        self._pieces: dict[int, bytes] = {}

    def add(self, packet: Packet) -> None:
        heard, self.last = packet.reception, packet
        data = heard.content[LABEL.size :]
        differences = np.frombuffer(data, np.uint8) ^ np.frombuffer(pattern(len(data)), np.uint8)
        self.arrivals.append(
            Arrival(
                packet.mode,
                packet.start_s,
                packet.end_s,
                heard.is_whole,
                heard.error_power,
                heard.channel_ber,
                heard.drift_ppm,
                8 * len(data),
                int(np.unpackbits(differences).sum()),
            )
        )
        kind, start, length, checksum = LABEL.unpack_from(heard.content)
        if heard.is_whole and start + len(data) <= length <= MOST_BYTES:
            self.identity = self.identity or (kind, length, checksum)
            if self.identity == (kind, length, checksum):
                self._pieces[start] = max(data, self._pieces.get(start, b""), key=len)
                self.is_complete = not self._gaps()

    def _gaps(self) -> list[range]:
        gaps, reached = [], 0
        for start, data in [*sorted(self._pieces.items()), (self.identity[1] if self.identity else 0, b"")]:
            if start > reached:
                gaps.append(range(reached, start))
            reached = max(reached, start + len(data))
        return gaps

    def count(self, size: int) -> tuple[int, list[int]]:
        """How many packets there are, and the numbers of the missing ones, if those hold `size` bytes."""
        missing = {start for gap in self._gaps() for start in gap[::size]}
        if self.identity and not self._pieces:
            missing.add(0)  # Even an empty content takes a packet.
        starts = sorted(missing | self._pieces.keys())
        return len(starts), [number for number, start in enumerate(starts) if start in missing]

    def content(self) -> bytes | None:
        """None unless all of it has arrived, with the right checksum."""
        if not (self.is_complete and self.identity):
            return None
        content = bytearray(self.identity[1])
        for start, data in self._pieces.items():
            content[start : start + len(data)] = data
        return bytes(content) if zlib.crc32(content) == self.identity[2] else None
