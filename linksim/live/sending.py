"""Which bytes the modem sends next, and in which mode."""

import zlib
from collections import deque
from typing import NamedTuple

import numpy as np

from linksim.live.acoustic.bursts import RATE
from linksim.live.acoustic.modes import LABEL, SERIALS, Mode
from linksim.live.listening import Packet

_MOST_IN_FLIGHT = 3
_RESENDS = 3  # In the last mode.
_MOST_EASY_PASSES = 5  # A packet that takes more was nearly lost.
_FIRST_PATIENCE = 6
_GAP_DB = 2  # The turbo equalizer gets going from about so far above Shannon's limit.


class Ladder:
    """Steps down through `modes` when packets are lost, and back up after many easy ones."""

    def __init__(self, modes: list[Mode]) -> None:
        self._modes, self._rungs = modes, [0]  # Those that it came down by.
        self._easy, self._patience, self._is_trying = 0, _FIRST_PATIENCE, False

    @property
    def mode(self) -> Mode:
        return self._modes[self._rungs[-1]]

    def is_last(self, mode: Mode) -> bool:
        return mode is self._modes[-1]

    def learn(self, mode: Mode, packet: Packet | None) -> None:
        """From a packet sent in `mode`, which is None if not even its header was heard."""
        if mode is not self.mode:
            return
        if packet and packet.reception.is_whole and packet.reception.passes <= _MOST_EASY_PASSES:
            self._easy, self._is_trying = self._easy + 1, self._is_trying and self._easy < _FIRST_PATIENCE
            if self._easy >= self._patience and len(self._rungs) > 1:
                self._rungs.pop()
                self._easy, self._is_trying = 0, True
            return
        if self._is_trying:
            self._patience *= 3
        if not self.is_last(mode):
            # If the mode has worked, a bang is the likely cause, and the packet says little about the room.
            self._rungs.append(self._rungs[-1] + 1 if self._easy else self._next_rung(packet))
        self._easy, self._is_trying = 0, False

    def _next_rung(self, packet: Packet | None) -> int:
        """The next that the packet's response should allow. It skips no long mode, since those measure better."""
        for rung in range(self._rungs[-1] + 1, len(self._modes)):
            if self._modes[rung].is_long or (packet and _should_pass(self._modes[rung], packet)):
                break
        return rung


def _should_pass(mode: Mode, packet: Packet) -> bool:
    errors = packet.reception.error_spectrum
    errors = np.interp(np.linspace(*mode.band.edges_hz), np.linspace(*packet.mode.band.edges_hz, len(errors)), errors)
    return bool(1 / errors.mean() - 1 > (2**mode.bits_per_symbol - 1) * 10 ** (_GAP_DB / 10))


class _Flight(NamedTuple):
    serial: int
    span: range
    mode: Mode
    start: int


class Sender:
    """Cuts `content` into packets. It sends lost ones again if it `resends`; `awaits` says that it hears of them."""

    def __init__(self, kind: int, content: bytes, ladder: Ladder, repeats: int, awaits: bool, resends: bool) -> None:
        self._kind, self._content, self._ladder = kind, content, ladder
        self._awaits, self._resends = awaits, resends
        self.identity = kind, len(content), zlib.crc32(content)
        self._waiting, self._lost = deque([range(len(content))] * repeats), deque[range]()
        self._flights, self._arrived = deque[_Flight](), np.zeros(len(content), bool)
        self._serial, self._failures, self._was_heard = 0, 0, False
        self.resent, self._times = 0, list[int]()

    @property
    def is_done(self) -> bool:
        has_given_up = self._failures > _RESENDS
        return has_given_up or not (self._waiting or self._lost or self._flights)

    @property
    def air_s(self) -> float:
        """From the start of its first packet to the end of its last, with all the waiting in between."""
        return (self._times[-1] - self._times[0]) / RATE

    def next_sound(self, now: int) -> np.ndarray | None:
        """The packet to play from the sample `now`, unless it has to wait for news."""
        while self._lost and len(self._lost[0]) and self._arrived[self._lost[0].start : self._lost[0].stop].all():
            self._lost.popleft()  # A repeat has brought it.
        spans, mode = self._lost or self._waiting, self._ladder.mode
        if not spans or len(self._flights) == _MOST_IN_FLIGHT:
            return None
        self.resent += spans is self._lost
        whole = spans.popleft()
        span, rest = whole[: mode.data_bytes], whole[mode.data_bytes :]
        if rest:
            spans.appendleft(rest)
        label = LABEL.pack(self._kind, span.start, *self.identity[1:])
        sound = mode.sound(label + self._content[span.start : span.stop], self._serial)
        if self._awaits:
            self._flights.append(_Flight(self._serial, span, mode, now))
        self._serial, self._times = (self._serial + 1) % SERIALS, [(self._times or [now])[0], now + len(sound)]
        return sound

    def hear(self, packet: Packet) -> None:
        if any(flight.serial == packet.serial for flight in self._flights):
            self._was_heard = True
            while self._flights[0].serial != packet.serial:
                self._land(None)
            self._land(packet)

    def stop_waiting(self, before: int) -> None:
        """Packets that were started before this sample would have been heard by now."""
        while self._flights and self._flights[0].start < before:
            self._land(None)

    def _land(self, packet: Packet | None) -> None:
        _, span, mode, _ = self._flights.popleft()
        if packet and packet.reception.is_whole:
            self._arrived[span.start : span.stop], self._failures = True, 0
        elif self._resends:
            self._failures += self._ladder.is_last(mode) or not self._was_heard
            if self._lost and self._lost[-1].stop == span.start:
                span = range(self._lost.pop().start, span.stop)
            self._lost.append(span)
        if self._resends:
            self._ladder.learn(mode, packet)
