"""Training symbols in front of the payload, and their removal."""

from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.numbers import matching_precision
from linksim.core.parameters import about
from linksim.core.random import RandomStreams, derive_seed
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed_silence
from linksim.core.traits import FRAMING, Traits
from linksim.core.wire import Wire

MAX_TRAINING = 1_000_000


class Training(Role, name="training"):
    """Send `length` known symbols before the stream. Blocks further on are told them on their `training` port.

    The symbols are a fixed pseudo-random draw from the constellation, the same in every stream and frame.

    >>> framed = ls.PSK(2) >> ls.Training(3)
    >>> framed([0, 1])[3:]
    array([ 1., -1.])
    """

    length: Annotated[int, about("Number of training symbols.", ge=1, le=MAX_TRAINING)] = 100
    sequence: Annotated[int, about("Which pseudo-random sequence.", ge=0)] = 0

    takes = SAMPLES
    ports = ("constellation",)
    traits = Traits(place="transmitter", sends_symbols=True, linear=True)

    @cached_property
    def symbols(self) -> np.ndarray:
        """The training symbols."""
        points = self.require("constellation").points
        draws = RandomStreams(derive_seed("training", self.sequence), 1).uniform(self.length)[0]
        return points[(draws * len(points)).astype(int)]

    @property
    def delay(self) -> int:
        return self.length

    def describe(self, wire: Wire) -> Wire:
        return wire.but(training=self.symbols, preamble=wire.preamble + self.length)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._unsent = matching_precision(self.symbols, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        unsent = self._unsent if signal.size else self._unsent[:0]
        self._unsent = self._unsent[len(unsent) :]
        return np.concatenate([np.broadcast_to(unsent, (len(signal), len(unsent))), signal], axis=1)

    def flush(self) -> np.ndarray:
        return feed_silence(self, 0)


class Deframe(Role, name="deframe"):
    """Drop what comes before the payload: the training symbols, and the delay of every block so far.

    >>> (ls.PSK(2) >> ls.Training(3) >> ls.Delay(1) >> ls.Deframe())([0, 1, 1])
    array([ 1., -1.])
    """

    ports = ("signal_delay", "preamble")
    traits = Traits(place="receiver", completes=(FRAMING,), linear=True, memoryless=True, rearranges=True)

    @property
    def delay(self) -> int:
        return -(self.told.signal_delay + self.told.preamble)

    def describe(self, wire: Wire) -> Wire:
        return wire.but(signal_delay=0, preamble=0, training=None, taps=None, channel_span=None)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._to_drop = -self.delay

    def process(self, signal: np.ndarray) -> np.ndarray:
        dropped = min(self._to_drop, signal.shape[1])
        self._to_drop -= dropped
        return signal[:, dropped:]
