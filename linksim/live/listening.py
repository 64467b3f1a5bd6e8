"""Finding the modem's packets in a stream of sound."""

from collections.abc import Generator, Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.live.acoustic.bursts import RATE, Burst
from linksim.live.acoustic.modes import Mode, header_burst, read_header
from linksim.live.acoustic.receiver import Reception, receive, span_of
from linksim.live.acoustic.search import HOP, SPREAD, WINDOW, Sighting, find_header
from linksim.live.modem import Modem

_KEPT = RATE // 4  # Before the place of the search, for a response that starts early.
_WORKING_SHARE = 0.8  # Of real time.
_MOST_CREDIT_S = 0.1
_SIMULATED_STEP_S = 0.008


class Packet(NamedTuple):
    mode: Mode
    serial: int
    start_s: float
    end_s: float
    reception: Reception


class Listener:
    """Takes sound and gives packets. All sound before the sample `searched` has been dealt with.

    Work that does not fit into a call is left for the next ones. So a hard packet or a slow machine makes the packets
    late, but does not hold up the sound card. Unless in `real_time`, each step counts as equally long, which makes a
    simulation repeatable. `refusal` says why a header was of no use.
    """

    def __init__(self, modem: Modem, real_time: bool = False) -> None:
        self._modem, self._real_time, self._credit_s = modem, real_time, 0.0
        self._pieces, self._first, self._end = [np.zeros(_KEPT)], -_KEPT, 0
        self._needed, self._is_in_packet, self._steps = 0, False, self._work()
        self.searched, self.refusal = 0, ""

    @property
    def is_busy(self) -> bool:
        return self._is_in_packet or self._needed <= self._end

    def __call__(self, sound: np.ndarray) -> list[Packet]:
        self._pieces.append(sound)
        self._end += len(sound)
        self._credit_s = min(self._credit_s + _WORKING_SHARE * len(sound) / RATE, _MOST_CREDIT_S)
        packets = []
        while self._needed <= self._end and self._credit_s > 0:
            began = perf_counter()
            if packet := next(self._steps):
                packets.append(packet)
            self._credit_s -= perf_counter() - began if self._real_time else _SIMULATED_STEP_S
        return packets

    def _work(self) -> Iterator[Packet | None]:
        while True:
            sighting = find_header((yield from self._sound(self.searched, self.searched + WINDOW)))
            packet = None
            if sighting is None:
                self.searched += HOP
            else:
                self._is_in_packet, start = True, self.searched + sighting.start
                packet = yield from self._packet(start, sighting)
                # The next header may come a little early, if the card has slipped.
                self.searched = start + SPREAD if packet is None else round(packet.end_s * RATE) - SPREAD
                self._is_in_packet = False
            yield packet

    def _packet(self, start: int, sighting: Sighting) -> Generator[None, None, Packet | None]:
        header = header_burst(sighting.carrier_hz, sighting.is_long)
        heard = yield from self._receive(header, start, "turbo")
        if not heard.is_whole:
            return None
        try:
            mode, size, serial = read_header(heard.content, sighting.is_long, self._modem.modulation)
        except LinksimError as error:
            self.refusal = str(error)
            return None
        body, first = mode.body(size), start - header.band.tail
        body_start = first + header.samples + body.band.tail
        reception = yield from self._receive(body, body_start, self._modem.equalizer or "turbo")
        return Packet(mode, serial, first / RATE, (first + header.samples + body.samples) / RATE, reception)

    def _receive(self, burst: Burst, start: int, equalizer: str | Block) -> Generator[None, None, Reception]:
        before, after = span_of(burst)
        sound = yield from self._sound(start - before, start + after)
        return (yield from receive(burst, sound, equalizer))

    def _sound(self, start: int, stop: int) -> Generator[None, None, np.ndarray]:
        """Waits until these samples have been heard."""
        self._needed = stop
        yield
        # A backlog stays in its pieces, so that it is not copied again and again.
        count = np.searchsorted(np.cumsum([len(piece) for piece in self._pieces]), stop - self._first) + 1
        samples, kept = np.concatenate(self._pieces[:count]), self.searched - _KEPT
        sound = samples[start - self._first : stop - self._first]
        self._pieces[:count], self._first = [samples[kept - self._first :]], kept
        return sound
