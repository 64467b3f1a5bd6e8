"""Training symbols in front of the payload, and their removal."""

import os
import re
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from linksim.core.antennas import in_turn
from linksim.core.errors import LinksimError, brief, plain_name
from linksim.core.numbers import matching_precision, parse_numbers
from linksim.core.parameters import Parameter, Parsed, about
from linksim.core.random import RandomStreams, derive_seed
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed_silence, wire_at
from linksim.core.traits import FRAMING, Traits
from linksim.core.wire import Wire
from linksim.io.file_names import names_a_file
from linksim.modem.sources import PRBS

MAX_TRAINING = 1_000_000


MAX_BURSTS = 100_000
_SEQUENCE = re.compile(r"(zadoff_chu|m_sequence)_(\d{1,7})")


def _parse_training(value: Any) -> Any:
    """A count, the name of a sequence, or the symbols."""
    if isinstance(value, os.PathLike) or names_a_file(value):
        from linksim.io.taps import read_taps  # It loads the reader of every format.

        return read_taps(value)
    if isinstance(value, str):
        if not (found := _SEQUENCE.fullmatch(plain_name(value))):
            raise LinksimError(f"unknown sequence {brief(value)}; give {_TRAINING_FORMS}")
        length = int(found[2])
        if found[1] == "m_sequence" and length not in (lengths := [2**order - 1 for order in (5, 6, 7, 9, 10, 11, 15)]):
            raise LinksimError(f"there are m-sequences of {', '.join(map(str, lengths))} symbols, but none of {length}")
        return f"{found[1].replace('_', '-')}-{_SEQUENCE_LENGTH.check(length)}"
    return parse_numbers(value, MAX_TRAINING) if np.ndim(value) or isinstance(value, list) else _COUNT.check(value)


_TRAINING_FORMS = 'a count, the symbols as a list or a file, "zadoff-chu-63" or "m-sequence-63", with any length'
_COUNT = Parameter("it", Annotated[int, about("", ge=0, le=MAX_TRAINING)], 0)
_SEQUENCE_LENGTH = Parameter("its length", Annotated[int, about("", ge=2, le=MAX_TRAINING)], 2)
TRAINING = Parsed(_parse_training, _TRAINING_FORMS)
Bursts = Annotated[int, about("Bursts in a frame, each with known symbols before it.", ge=1, le=MAX_BURSTS)]
Pilots = Annotated[
    int | None,
    about("Known symbols before each burst but the first. Default: the whole training.", ge=1, le=MAX_TRAINING),
]


def training_length(training: Any) -> int:
    """Of a count, a sequence's name, or symbols."""
    if isinstance(training, str):
        return int(training.rpartition("-")[2])
    return training if isinstance(training, int) else len(training)


class Training(Role, name="training"):
    r"""Send known training symbols before the data.

    Later blocks get these symbols on their `training` port. `length` chooses them:

    - A count gives a fixed pseudo-random draw from the constellation, the same in every stream and frame.
    - A Zadoff-Chu sequence of length $N$ is $\exp(-j \pi n (n + c) / N)$, where $c$ is 1 for odd $N$ and 0 for even.
    - An m-sequence uses two opposite constellation points of about unit power.
    - Symbols of your own are sent as they are.

    Symbols (..., time) become symbols (..., length + time). With `bursts`, the first `pilots` training symbols are also
    repeated before each later burst.

    Several antennas all send training at once, and their sequences are orthogonal. A draw from the constellation is
    repeated with the signs of a Hadamard matrix, and shuffled. Any other sequence is shifted cyclically from antenna
    to antenna.

    >>> framed = ls.PSK(2) >> ls.Training(3)
    >>> framed([0, 1])[3:]
    array([ 1., -1.])
    """

    length: Annotated[Any, TRAINING, about("The number of training symbols, or the symbols.")] = 100
    sequence: Annotated[int, about("Which pseudo-random sequence.", ge=0)] = 0
    bursts: Bursts = 1
    pilots: Pilots = None

    takes = SAMPLES

    def check(self) -> None:
        if not training_length(self.length):
            raise LinksimError("length must be at least 1")
        if self.pilots and self.bursts == 1:
            raise LinksimError("pilots stand between bursts; give bursts too")
        if (self.pilots or 0) > training_length(self.length):
            raise LinksimError(
                f"pilots repeat the training's start, so there can be {training_length(self.length)} at most"
            )
        if self.bursts * (self.pilots or training_length(self.length)) > 4 * MAX_TRAINING:
            raise LinksimError(f"the bursts hold more than {4 * MAX_TRAINING} known symbols; use fewer")

    @property
    def ports(self) -> tuple[str, ...]:
        return ("constellation", "frame_length") if self.bursts > 1 else ("constellation",)

    @property
    def traits(self) -> Traits:
        return Traits(
            place="transmitter", sends_symbols=True, linear=self.bursts == 1, mixes_antennas=wire_at(self).antennas > 1
        )

    @cached_property
    def symbols(self) -> np.ndarray:
        """The training symbols, of the first antenna if there are several."""
        return self._rows[0]

    @cached_property
    def _rows(self) -> np.ndarray:
        """(antennas, length)"""
        antennas, sequence = wire_at(self).antennas, self._sequence
        if antennas == 1:
            return sequence[None]
        if (self.pilots or self.delay) < antennas:
            raise LinksimError(
                f"{antennas} transmit antennas need at least {antennas} training symbols or pilots; use more"
            )
        if not isinstance(self.length, int):
            return np.array([np.roll(sequence, row * (self.delay // antennas)) for row in range(antennas)])
        parts = np.split(sequence, [self.pilots or 0])  # The pilots are orthogonal by themselves too.
        return np.hstack([_with_hadamard_signs(part, antennas, self.require("constellation").points) for part in parts])

    @property
    def _sequence(self) -> np.ndarray:
        if isinstance(self.length, np.ndarray):
            return self.length
        if isinstance(self.length, str) and self.length.startswith("zadoff"):
            numbers = np.arange(self.delay)
            return np.exp(-1j * np.pi * (numbers * (numbers + self.delay % 2) % (2 * self.delay)) / self.delay)
        points = self.require("constellation").points
        if isinstance(self.length, str):
            bits = PRBS(self.delay.bit_length())(self.delay)
            return points[np.argmin(np.abs(np.abs(points) - 1).round(9))] * (1 - 2.0 * bits)
        draws = RandomStreams(derive_seed("training", self.sequence), 1).uniform(self.length)[0]
        return points[(draws * len(points)).astype(int)]

    @property
    def delay(self) -> int:
        return training_length(self.length)

    @cached_property
    def _starts(self) -> np.ndarray:
        """The payload's symbols with which the later bursts begin."""
        if self.bursts == 1:
            return np.zeros(0, int)
        payload = self.require("frame_length")
        starts = -(-payload // self.bursts) * np.arange(1, self.bursts)
        if starts[-1] >= payload:
            raise LinksimError(
                f"the frame's {payload} symbols do not fill {self.bursts} bursts; make bits a multiple of them"
            )
        return starts

    def describe(self, wire: Wire) -> Wire:
        known = None
        if self._starts.size:
            if wire.preamble:
                raise LinksimError("known symbols between bursts would break the chain of phase steps; use psk")
            pilots, payload = self.symbols[: self.pilots], np.full(self._starts[0], np.nan)
            known = np.append(self.symbols, np.tile(np.append(payload, pilots), len(self._starts)))
        is_complex = wire.is_complex or np.iscomplexobj(self.symbols)
        return wire.but(
            training=self.symbols,
            antenna_training=self._rows if wire.antennas > 1 else None,
            known_symbols=known,
            preamble=wire.preamble + self.delay,
            is_complex=is_complex,
        )

    def advice(self, wire: Wire) -> str:
        power = float(np.mean(np.abs(self.symbols) ** 2))
        if isinstance(self.length, np.ndarray) and not 0.45 < power < 2.2:
            return f"its symbols have a mean power of {power:.3g}, and the payload's have 1; they are sent as they are"
        if np.iscomplexobj(self.symbols) and wire.constellation is not None and np.isrealobj(wire.constellation.points):
            return (
                "complex symbols make this real link complex, so linear equalizers meet the noise of both axes and "
                "lose a little. An m-sequence would keep it real"
            )
        return ""

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._unsent = self._own = matching_precision(self._rows if len(self._rows) > 1 else self.symbols, dtype)
        self._position = 0

    def process(self, signal: np.ndarray) -> np.ndarray:
        unsent = self._unsent if signal.size else self._unsent[..., :0]
        self._unsent = self._unsent[..., unsent.shape[-1] :]
        starts, self._position = self._starts - self._position, self._position + signal.shape[-1]
        if (starts := starts[(starts >= 0) & (starts < signal.shape[-1])]).size:
            pilots = self._own[..., : self.pilots]
            signal = np.insert(
                signal.astype(pilots.dtype), np.repeat(starts, pilots.shape[-1]), np.tile(pilots, len(starts)), axis=-1
            )
        return np.concatenate([np.broadcast_to(unsent, (len(signal), *unsent.shape)), signal], axis=-1)

    def flush(self) -> np.ndarray:
        return feed_silence(self, 0)


def _with_hadamard_signs(symbols: np.ndarray, antennas: int, points: np.ndarray) -> np.ndarray:
    """The start of `symbols`, repeated with other signs on each antenna, and then shuffled in time.

    The rows are orthogonal, and at other delays they correlate only as random symbols do. Symbols that do not fill a
    repeat get the signs one by one.
    """
    repeats = 1 << (antennas - 1).bit_length()
    period, left = divmod(len(symbols), repeats)
    symbols = np.append(np.tile(symbols[:period], repeats), symbols[len(symbols) - left :])
    columns = np.append(np.repeat(np.arange(repeats), period), np.arange(left))
    is_negative = np.bitwise_count(np.arange(antennas)[:, None] & columns) % 2 == 1
    values, places = np.unique(symbols, return_inverse=True)
    opposite = np.array([points[np.argmin(np.abs(points + value - 2 * points.mean()))] for value in values])
    # In long runs of one sign pattern the antennas would look alike, and a rule with a short memory could not learn.
    order = np.argsort(RandomStreams(derive_seed("training order"), 1).uniform(len(symbols))[0], kind="stable")
    return np.where(is_negative, opposite[places], symbols)[:, order]


def known_on_antennas(wire: Wire) -> np.ndarray | None:
    """`known_symbols` for each transmit antenna: (transmit, time), with NaN for the payload."""
    if wire.known_symbols is None or (rows := wire.antenna_training) is None:
        return None
    is_known, times = np.isfinite(wire.known_symbols), np.arange(len(wire.known_symbols))
    into_run = times - 1 - np.maximum.accumulate(np.where(is_known, -1, times))  # Pilots repeat the training's start.
    return np.where(is_known, rows[:, np.minimum(into_run, rows.shape[1] - 1)], np.nan)


def with_training_of(wire: Wire, sent: Wire) -> Wire:
    """`wire` with the training symbols of the transmitter's wire `sent`, gathered if the antennas have been."""
    training, rows, known = sent.training, sent.framing.antenna_training, sent.known_symbols
    if rows is not None and wire.training is not None and len(wire.training) == rows.size:
        on_antennas = known_on_antennas(sent)
        training, known = in_turn(rows), None if on_antennas is None else in_turn(on_antennas)
    return wire.but(
        training=training,
        antenna_training=None if wire.framing.antenna_training is None else rows,
        known_symbols=None if wire.known_symbols is None else known,
    )


def known_energy(sender: Any, wire: Wire) -> Fraction:
    """Of all known symbols of a frame, in payload symbols. A draw from the constellation counts by its mean."""
    if wire.training is None or isinstance(sender.parameters.get("length", 0), int):
        return Fraction(sender.delay + later_known(wire))
    known = wire.training if wire.known_symbols is None else wire.known_symbols
    return Fraction(float(np.nansum(np.abs(known) ** 2))).limit_denominator(1000)


def later_known(wire: Wire) -> int:
    """How many known symbols stand between the bursts."""
    if wire.known_symbols is None or wire.training is None:
        return 0
    return int(np.isfinite(wire.known_symbols).sum()) - len(wire.training)


class Deframe(Role, name="deframe"):
    """Drop everything that is not payload.

    That is the delay of all earlier blocks, the training symbols, and any known symbols between bursts. Values
    (..., time) become values (..., payload).

    >>> (ls.PSK(2) >> ls.Training(3) >> ls.Delay(1) >> ls.Deframe())([0, 1, 1])
    array([ 1., -1.])
    """

    ports = ("signal_delay", "preamble")
    traits = Traits(place="receiver", completes=(FRAMING,), linear=True, memoryless=True, rearranges=True)

    @property
    def delay(self) -> int:
        return -(self.told.signal_delay + self.told.preamble)

    def describe(self, wire: Wire) -> Wire:
        return wire.but(signal_delay=0, preamble=0, training=None, known_symbols=None, taps=None, channel_span=None)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._to_drop, wire = -self.delay, wire_at(self)
        known = np.zeros(0) if wire.known_symbols is None else wire.known_symbols
        self._is_known = np.repeat(np.isfinite(known), int(wire.samples_per_symbol))[wire.preamble :]

    def process(self, signal: np.ndarray) -> np.ndarray:
        dropped = min(self._to_drop, signal.shape[1])
        self._to_drop -= dropped
        signal = signal[:, dropped:]
        is_known, self._is_known = np.split(self._is_known, [signal.shape[1]])
        return np.delete(signal, np.flatnonzero(is_known), axis=1) if is_known.any() else signal
