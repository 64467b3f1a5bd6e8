"""Data through the air: sending packets, collecting them, and saying what arrived."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from hardware.cards import Card, SimulatedCard
from hardware.session import Folder, LiveRun, Session, Watch, samples_in
from hardware.sweeps import LONGEST_DELAY_S
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parameter, about
from linksim.io.atomic import write_atomically
from linksim.live.acoustic.bursts import CODE_RATES, RATE
from linksim.live.acoustic.modes import LABEL, Mode
from linksim.live.acoustic.receiver import rehearse
from linksim.live.collecting import BYTES, MOST_BYTES, PATTERN, TEXT, Arrival, Collector, pattern
from linksim.live.listening import Listener, Packet
from linksim.live.modem import Modem, has_settings, modes_of, settled
from linksim.live.sending import Ladder, Sender

FILES = ("speaker.wav", "microphone.wav", "report.html", "received.txt", "received.bin")
_PATTERN_S, _LISTENING_S, _QUIET_S = 8, 120, 4
_FADE_S, _RINGING_S = 0.1, 0.5
_LATEST_S = LONGEST_DELAY_S + 1  # A header that has not come by then is lost.
_TRIAL_BYTES = 1500


@dataclass(repr=False)
class Transfer:
    """What arrived in a `transfer` through the air, and how well.

    Print it for its figures.

    - `data`: the text or bytes that arrived. It is None unless all of them did, with the right checksum.
    - `ok`: whether the data arrived whole, or a test pattern arrived with no error. For a sender alone, whether all was
      sent.
    - `missing`: the numbers of the packets that did not arrive.
    - `ber`: a test pattern's bit error rate after decoding, over the packets that were found.
    - `channel_ber`: the bit error rate before decoding, over the packets that decoded correctly.
    - `modem`: the settings of the last packet.
    - `bit_rate_hz`: the bits per second achieved from the start of the first packet to the end of the last. Lost
      packets and the waits for them count in that time.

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
    _arrivals: list[Arrival] = field(default_factory=list)
    _last_mode: Mode | None = None
    _last: Packet | None = None

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The equalizer at work on the last packet, and each packet's EVM. `path` saves them as PNG, SVG or PDF."""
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
    """Send data as sound from a speaker to a microphone.

    - `data`: text, or up to 4 MB of bytes. None sends a known test pattern, to measure the BER.
    - `modem`: a `Modem` with the settings to keep fixed.
    - `mode`: with "loop", one card sends and receives. "send" and "receive" are for two machines.
    - `duration_s`: the length of the test pattern, by default 8 s. For a receiver, how long to wait for a sender, by
      default 120 s.
    - `repeats`: how many times a sender plays everything.
    - `out`: a folder that gets the recording and report.html, and received.txt or received.bin if the data arrived
      whole.
    - `card`, `overwrite` and `watch`: as in `run_live`.

    It returns a `Transfer`. In "loop" mode, lost packets of data are sent again with ever more robust settings, and
    three times with the most robust. A test pattern keeps one set of settings, which is first found by trial if you
    gave none. A receiver listens until it has everything or the sender has stopped.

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
    kind, content = _content_of(data)
    session = Session(card, RATE, out, FILES, overwrite, watch, listens=mode != "send", plays=mode != "receive")
    result, modes = Transfer(modem, session.run, mode), modes_of(modem, mode != "loop")
    _rehearse(modem, modes, mode)
    station, ladder, sender = _Station(session, None if mode == "send" else modem), Ladder(modes), None
    with session:
        if mode == "receive":
            station.listen(length / RATE)
        else:
            station.play(np.zeros(round(_FADE_S * RATE)))
            if kind == PATTERN and mode == "loop" and not has_settings(modem):
                station.send(Sender(kind, pattern(_TRIAL_BYTES), ladder, 1, awaits=True, resends=True))
            if kind == PATTERN:
                packets = max(round(length / RATE / ladder.mode.packet_s), 1)
                content = pattern(ladder.mode.data_bytes) * min(packets, MOST_BYTES // ladder.mode.data_bytes)
            awaits = mode == "loop"
            sender = Sender(kind, content, ladder, repeats, awaits, resends=awaits and kind != PATTERN)
            station.send(sender)
    received = _sum_up(result, station.collector, sender, ladder.mode)
    if out is not None and session.run.duration_s:
        for name in FILES[3:]:
            Path(out, name).unlink(missing_ok=True)  # An earlier run's must not pass for this one's.
        if result.data is not None and received is not None:
            write_atomically(Path(out, FILES[3] if isinstance(result.data, str) else FILES[4]), received)
        from linksim.view.transfer import write_transfer_report

        write_transfer_report(result, Path(out, "report.html"))
    return result


def _content_of(data: bytes | bytearray | str | None) -> tuple[int, bytes]:
    if data is None:
        return PATTERN, b""
    kind, content = (TEXT, data.encode(errors="replace")) if isinstance(data, str) else (BYTES, bytes(data))
    if len(content) > MOST_BYTES:
        raise LinksimError(f"that is {len(content):,} bytes, and the limit is {MOST_BYTES:,}; send less")
    return kind, content


def _rehearse(modem: Modem, modes: list[Mode], mode: str) -> None:
    """Compile the kernels before the card starts. A receiver must be ready for any sender."""
    if mode == "receive":
        modes = [
            replace(modes_of(Modem(modulation))[0], code=code)
            for modulation, code in zip(("bpsk", "qpsk", "16qam", "4pam"), CODE_RATES, strict=True)
        ]
    for each in {(each.modulator.bits_per_symbol, each.code): each for each in modes}.values():
        each.sound(bytes(LABEL.size), 0)
        if mode != "send":
            rehearse(each.body(LABEL.size), modem.equalizer or "turbo")


class _Station:
    """Plays and records, and hands the packets that it hears to the collector and the sender."""

    def __init__(self, session: Session, listening: Modem | None) -> None:
        real_time = not isinstance(session.card, SimulatedCard) or session.card.real_time
        self._session, self._listener = session, listening and Listener(listening, real_time)
        self._piece, self._time = 4 * session.block, 0
        self._sender: Sender | None = None
        self.collector = Collector()

    def play(self, sound: np.ndarray) -> None:
        for piece in np.array_split(sound, -(-len(sound) // self._piece)):
            played, heard, *_ = self._session.exchange(piece)
            self._session.keep(speaker=played, microphone=heard)
            self._time += len(piece)
            for packet in self._listener(heard) if self._listener else ():
                self.collector.add(packet)
                if self._sender:
                    self._sender.hear(packet)

    def send(self, sender: Sender) -> None:
        self._sender, self.collector = sender, Collector(sender.identity)
        while not sender.is_done:
            sound = sender.next_sound(self._time)
            self.play(np.zeros(self._piece) if sound is None else sound)
            if self._listener:
                sender.stop_waiting(self._listener.searched - self._session.lead - round(_LATEST_S * RATE))
        if not self._listener:
            self.play(np.zeros(self._session.lead + round(_RINGING_S * RATE)))

    def listen(self, first_s: float) -> None:
        """Until all has come, or nothing has for a while."""
        assert self._listener
        while not self.collector.is_complete:
            last = self.collector.last
            patience_s = last.end_s + last.mode.packet_s + _QUIET_S if last else first_s  # One header may be missed.
            if self._time / RATE >= patience_s and not self._listener.is_busy:
                break
            self.play(np.zeros(self._piece))
        if self._listener.refusal:
            self._session.note(f"A packet was skipped, since {self._listener.refusal}.")


def _sum_up(result: Transfer, collector: Collector, sender: Sender | None, mode: Mode) -> bytes | None:
    """Fill in the result, and give the content if it is whole."""
    arrivals, content = collector.arrivals, collector.content()
    result._arrivals, result._last = arrivals, collector.last
    if collector.last or sender:
        result._last_mode = mode = collector.last.mode if collector.last else mode
        result.modem = settled(result.modem, mode)
    result.packets, missing = collector.count(mode.data_bytes)
    if result.mode == "send":
        result.ok = not (result.run.interrupted or result.run.dropouts)
        return None
    result.missing, result.resent = missing, sender.resent if sender else 0
    kind = collector.identity[0] if collector.identity else None
    whole = [arrival for arrival in arrivals if arrival.is_whole]
    if arrivals:
        counted = whole or arrivals
        lengths_s = [arrival.end_s - arrival.start_s for arrival in counted]
        result.drift_ppm = float(np.average([arrival.drift_ppm for arrival in counted], weights=lengths_s))
        shown = arrivals if kind == PATTERN else counted
        result.evm = float(np.sqrt(np.mean([arrival.error_power for arrival in shown])))
    if bits := sum(arrival.bits for arrival in arrivals):
        ber = sum(arrival.pattern_errors for arrival in arrivals) / bits
        result.ber = ber if kind == PATTERN or (kind is None and ber < 0.4) else None
    if whole:
        result.channel_ber = float(np.mean([arrival.channel_ber for arrival in whole]))
    if content is not None and (sender or result.mode == "receive"):  # A trial alone is no transfer.
        result.ok = True
        result.bit_rate_hz = 8 * len(content) / (sender.air_s if sender else arrivals[-1].end_s - arrivals[0].start_s)
        if kind != PATTERN:
            result.data = content.decode(errors="replace") if kind == TEXT else content
    return content


def packets_of(result: Transfer) -> tuple[list[Arrival], Packet | None, Mode | None]:
    """The figures of each packet that was heard, the last of them, and the mode in which the transfer ended."""
    return result._arrivals, result._last, result._last_mode
