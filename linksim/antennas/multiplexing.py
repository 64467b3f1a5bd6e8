"""Spatial multiplexing: a stream of symbols dealt out to several antennas, and gathered again."""

from fractions import Fraction
from typing import Annotated

import numpy as np

from linksim.core.antennas import MAX_ANTENNAS, in_turn
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed_silence, wire_at
from linksim.core.traits import SYMBOLS, UNIT_GAIN, Traits
from linksim.core.wire import Wire, is_mixed, span_of, upsampled
from linksim.modem.framing import known_on_antennas


class SpatialMultiplexing(Role, name="spatial_multiplexing"):
    r"""Send different symbols from several antennas at once.

    $$
    x_t[n] = s[n N + t]
    $$

    The symbols $s$ are dealt out in turn to the $N$ `antennas`. Each antenna's symbols keep their unit power here. The
    channel divides them by $\sqrt{N}$, so the total transmitted power does not grow with $N$.

    Symbols (time,) become symbols (antennas, time / antennas). List it straight after the modulator. A link adds
    `spatial_demultiplexing` to its receivers, and an MMSE detector to those that do not separate the antennas.

    >>> ls.SpatialMultiplexing(2)([1.0, 2.0, 3.0, 4.0])
    array([[1., 3.],
           [2., 4.]])
    """

    antennas: Annotated[int, about("The number of transmit antennas.", ge=1, le=MAX_ANTENNAS)] = 2

    takes = SAMPLES
    traits = Traits(place="transmitter", mixes_antennas=True, sends_symbols=True)

    @property
    def rate(self) -> Fraction:
        return Fraction(1, self.antennas)

    def describe(self, wire: Wire) -> Wire:
        is_filtered = wire.taps is not None and wire.taps.tolist() != [1]
        if wire.antennas > 1 or wire.samples_per_symbol != 1 or wire.moving_taps or is_filtered:
            raise LinksimError(
                "spatial_multiplexing takes one stream of plain symbols; put it straight after the modulator"
            )
        if wire.preamble:
            raise LinksimError(
                "spatial_multiplexing cannot follow training or reference symbols; use a modulator such as psk, and "
                "put the training after it"
            )
        return wire.retimed(self.rate, 0).but(
            antennas=self.antennas,
            transmit_antennas=self.antennas,
            samples_per_symbol=wire.samples_per_symbol,
            sample_rate_hz=wire.sample_rate_hz,
            bandwidth=wire.bandwidth,
        )

    def inverse(self) -> list[Block]:
        return [SpatialDemultiplexing()]

    def backlog(self, length: int) -> int:
        return self.antennas - 1

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups = Groups(self.antennas)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._groups(symbols[:, 0]).mT)


class SpatialDemultiplexing(Role, name="spatial_demultiplexing"):
    r"""Gather the separated antennas' symbols back into one stream.

    $$
    y[n N + t] = x_t[n]
    $$

    It undoes `spatial_multiplexing` with $N$ antennas, and a link adds it after the detector. Each symbol's error
    variance goes along. Symbols (antennas, time) become symbols (time x antennas,).

    >>> ls.SpatialDemultiplexing()([[1.0, 3.0], [2.0, 4.0]])
    array([1., 2., 3., 4.])
    """

    takes = SAMPLES
    traits = Traits(place="receiver", needs=(SYMBOLS, UNIT_GAIN), mixes_antennas=True, rearranges=True, memoryless=True)

    @property
    def rate(self) -> int:
        return wire_at(self).antennas

    def describe(self, wire: Wire) -> Wire:
        if wire.constellation is not None and wire.antennas != wire.transmit_antennas:
            raise LinksimError(
                f"{wire.transmit_antennas} antenna(s) sent symbols, but {wire.antennas} signal(s) arrive here; the "
                "detector or equalizer must give one output for each transmit antenna"
            )
        if is_mixed(wire):
            raise LinksimError("the antennas' symbols are still mixed here; list mimo_detector or an equalizer first")
        training, known = wire.antenna_training, known_on_antennas(wire)
        taps = None if wire.taps is None else upsampled(wire, self.rate).taps
        return wire.retimed(self.rate, 0).but(
            antennas=1,
            transmit_antennas=1,
            samples_per_symbol=wire.samples_per_symbol,
            taps=taps,
            channel_span=None if taps is None else span_of(taps),
            training=None if training is None else in_turn(training),
            known_symbols=None if known is None else in_turn(known),
        )

    def process(self, signal: np.ndarray) -> np.ndarray:
        return in_turn(signal)

    def flush(self) -> np.ndarray:
        return feed_silence(self, 0)
