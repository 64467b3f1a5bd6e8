"""Data through the air: sending packets, collecting them, and saying what arrived."""

import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from hardware.cards import Card
from hardware.session import Folder, LiveRun, Session, Watch, samples_in
from hardware.sweeps import LONGEST_DELAY_S
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parameter, about
from linksim.io.atomic import write_atomically
from linksim.live.listening import Listener
from linksim.live.modem import HEADER, RATE, Modem, Packet

MOST_BYTES = 4_000_000
FILES = ("speaker.wav", "microphone.wav", "report.html", "received.txt", "received.bin")
_PATTERN, _TEXT, _BYTES = range(3)
_PATTERN_S, _LISTENING_S, _QUIET_S = 8, 120, 5
_RESENDS = 3


@dataclass(repr=False)
class Transfer:
    """What `ls.transfer` did. Print it for its figures.

    `data` is the text or bytes that arrived; it is None unless all of them did, with the right checksum. `ok` says so,
    or that a pattern arrived with no error, or that all was sent. `missing` lists packets by number. `ber` is that of a
    pattern after decoding, over the packets found; `channel_ber` is that before decoding, over the whole ones.

    >>> result = ls.transfer("Hello", ls.SimulatedCard())
    >>> result.ok, result.data, result.missing
    (True, 'Hello', [])
    """

    modem: Modem
    run: LiveRun
    mode: str
    ok: bool = False
    data: bytes | str | None = None
    packets: int = 0
    missing: list[int] = field(default_factory=list)
    resent: int = 0
    ber: float | None = None
    channel_ber: float | None = None
    evm: float | None = None
    drift_ppm: float | None = None
    bit_rate_hz: float | None = None
    _error_powers: list[tuple[float, float, bool]] = field(default_factory=list)  # Time, power, whether whole.
    _last: Packet | None = None

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The last packet's constellation and response, and each packet's EVM. `path` saves them as PNG, SVG or PDF."""
        from linksim.view.transfer import plot_transfer

        return plot_transfer(self, path)

    def __repr__(self) -> str:
        from linksim.view.transfer import transfer_text

        return transfer_text(self)


def transfer(
    data: bytes | str | None = None,
    card: Card | None = None,
    modem: Modem | None = None,
    *,
    mode: str = "loop",
    duration_s: float | None = None,
    repeats: int = 1,
    out: Folder = None,
    overwrite: bool = False,
    watch: Watch | None = None,
) -> Transfer:
    """Send text, up to 4 MB of bytes, or else a known pattern for `duration_s` (8 s), from speaker to microphone.

    In `mode` "loop" one card does both, and lost packets of data are sent again up to three times. "send" and "receive"
    are for two machines: the sender plays everything `repeats` times, and the receiver listens until it has it all, or
    the sender has stopped, or for `duration_s` (120 s) if none starts. The folder `out` gets the recording,
    report.html, and received.txt or received.bin if the data are whole. `watch` is as in `run_live`.

    >>> result = ls.transfer(None, ls.SimulatedCard(drift_ppm=100), duration_s=2)
    >>> result.ber, round(result.drift_ppm)
    (0.0, 100)
    """
    modem, mode = modem or Modem(), match_name("mode", mode, ("loop", "send", "receive"))
    if not isinstance(modem, Modem) or not isinstance(data, bytes | bytearray | str | None):
        raise LinksimError(
            f"give text, bytes or None, then a card, then ls.Modem(...); got {brief((data, card, modem))}"
        )
    if mode == "receive" and data is not None:
        raise LinksimError("a receiver sends nothing; leave the data out")
    repeats = Parameter("repeats", Annotated[int, about("", ge=1, le=100)], 1).check(repeats)
    length = samples_in((_LISTENING_S if mode == "receive" else _PATTERN_S) if duration_s is None else duration_s, RATE)
    contents = [] if mode == "receive" else _contents(data, modem, length)
    session = Session(card, RATE, out, FILES, overwrite, watch)
    result = Transfer(modem, session.run, mode)
    collector = _Collector(result, contents[0] if contents else None)
    rehearsal = _sounds(modem, [bytes(HEADER.size + modem._data_bytes)])  # This compiles the kernels.
    list(Listener(modem)(np.concatenate([*rehearsal, np.zeros(2 * RATE)])))

    def play(sounds: Iterable[np.ndarray]) -> None:
        for sound in sounds:
            for piece in np.array_split(sound, len(sound) // (4 * session.block) + 1):
                played, heard, *_ = session.exchange(piece)
                session.keep(speaker=played, microphone=heard)
                if mode != "send":
                    collector.hear(heard)

    with session:
        silence = np.zeros(session.lead + round(LONGEST_DELAY_S * RATE * (mode == "loop")) + RATE // 2)
        if mode == "receive":
            while not collector.is_done and session.run.duration_s < collector.patience_s(length / RATE):
                play([np.zeros(RATE // 4)])
        else:
            play([np.zeros(RATE // 4)])
            play(_sounds(modem, contents * repeats))
            play([silence])
        for _ in range(_RESENDS * (mode == "loop" and data is not None)):
            if (missing := collector.missing) and (
                collector.pieces or collector.listener.heard_training > len(missing) // 2
            ):
                result.resent += len(missing)
                play(_sounds(modem, [contents[number] for number in missing]))
                play([silence])
    collector.sum_up()
    if out is not None and session.run.duration_s:
        for name in FILES[3:]:
            Path(out, name).unlink(missing_ok=True)  # An earlier run's must not pass for this one's.
        if result.data is not None:
            is_text = isinstance(result.data, str)
            write_atomically(Path(out, FILES[3] if is_text else FILES[4]), collector.content)
        from linksim.view.transfer import write_transfer_report

        write_transfer_report(result, Path(out, "report.html"))
    return result


def _contents(data: bytes | bytearray | str | None, modem: Modem, length: int) -> list[bytes]:
    size = modem._data_bytes
    if data is None:
        count = max(round(length / modem._period), 1)
        kind, content = _PATTERN, modem._pattern * count
    else:
        kind, content = (_TEXT, data.encode(errors="replace")) if isinstance(data, str) else (_BYTES, bytes(data))
    if len(content) > MOST_BYTES:
        raise LinksimError(f"that is {len(content):,} bytes, and the limit is {MOST_BYTES:,}; send less")
    totals = len(content), zlib.crc32(content)
    return [
        HEADER.pack(kind, number, *totals) + content[start : start + size].ljust(size, b"\0")
        for number, start in enumerate(range(0, len(content) or 1, size))
    ]


def _sounds(modem: Modem, contents: list[bytes]) -> Iterator[np.ndarray]:
    tail = np.zeros(0)
    for content in [*contents, None]:
        sound = modem._sound(content)
        sound[: len(tail)] += tail
        sound, tail = np.split(sound, [modem._period])
        yield np.clip(sound, -1, 1)


class _Collector:
    """Gathers the packets of one content: the one that is being sent, or else the first that is heard."""

    def __init__(self, result: Transfer, first: bytes | None) -> None:
        self._result, self._modem, self.listener = result, result.modem, Listener(result.modem)
        self.pieces: dict[int, bytes] = {}
        self._identity = first and _identity(first)
        self._pattern = np.unpackbits(np.frombuffer(self._modem._pattern, np.uint8))
        self._pattern_errors: list[int] = []
        self._channel_errors: list[int] = []
        self._last_s: float | None = None
        self._first_s = 0.0

    def hear(self, sound: np.ndarray) -> None:
        for packet in self.listener(sound):
            result, data = self._result, packet.content[HEADER.size :]
            self._first_s = result.run.duration_s if self._last_s is None else self._first_s
            self._last_s, result._last, result.drift_ppm = result.run.duration_s, packet, self.listener.drift_ppm
            result._error_powers.append((self._last_s, packet.error_power, packet.is_whole))
            self._pattern_errors.append(int(np.sum(np.unpackbits(np.frombuffer(data, np.uint8)) != self._pattern)))
            if packet.is_whole:
                self._identity = self._identity or _identity(packet.content)
                self._channel_errors.append(packet.channel_errors)
                if _identity(packet.content) == self._identity:
                    self.pieces[HEADER.unpack_from(packet.content)[1]] = data

    @property
    def _count(self) -> int:
        return max(-(-min(self._identity[1], MOST_BYTES) // self._modem._data_bytes), 1) if self._identity else 0

    @property
    def missing(self) -> list[int]:
        return [number for number in range(self._count) if number not in self.pieces]

    @property
    def is_done(self) -> bool:
        return bool(self.pieces) and not self.missing

    def patience_s(self, first_s: float) -> float:
        return first_s if self._last_s is None else self._last_s + _QUIET_S

    @property
    def content(self) -> bytes:
        return b"".join(self.pieces[number] for number in sorted(self.pieces))[
            : self._identity[1] if self._identity else 0
        ]

    def sum_up(self) -> None:
        result = self._result
        result.packets = self._count
        if result.mode == "send":
            result.ok = not (result.run.interrupted or result.run.dropouts)
            return
        result.missing, kind = self.missing, self._identity[0] if self._identity else None
        result.ok = self.is_done and bool(self._identity) and zlib.crc32(self.content) == (self._identity or [0] * 3)[2]
        if result._error_powers:
            result.evm = float(np.sqrt(np.mean([power for _, power, _ in result._error_powers])))
            ber = float(np.mean(self._pattern_errors)) / len(self._pattern)
            result.ber = ber if kind == _PATTERN or (kind is None and ber < 0.4) else None
        if self._channel_errors:
            result.channel_ber = float(np.mean(self._channel_errors)) / self._modem._channel_bits
        if result.ok and self._last_s is not None:
            result.bit_rate_hz = 8 * len(self.content) / (self._last_s - self._first_s + self._modem._period / RATE)
            if kind != _PATTERN:
                result.data = self.content.decode(errors="replace") if kind == _TEXT else self.content


def _identity(content: bytes) -> tuple[int, int, int]:
    kind, _, length, checksum = HEADER.unpack_from(content)
    return kind, length, checksum


def packets_of(result: Transfer) -> tuple[list[tuple[float, float, bool]], Packet | None]:
    """Each packet's time, error power and whether it was whole; and the last packet."""
    return result._error_powers, result._last
