"""Blocks of symbols with a cyclic prefix, for equalization in the frequency domain."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups, with_prefix
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import sender_of, wire_at
from linksim.core.traits import SYMBOLS, UNIT_GAIN, Traits
from linksim.core.wire import Wire

Prefix = Annotated[int, about("Length of the cyclic prefix: at least the channel's taps less 1.", ge=0, le=16384)]


class _AfterHead(Role):
    """Passes what comes before the payload as it is, and works on whole groups from there."""

    takes = SAMPLES

    @property
    def _group(self) -> int:
        raise NotImplementedError

    def _convert(self, groups: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def backlog(self, length: int) -> int:
        return self._group - 1

    def output_length(self, length: int) -> int:
        head = min(wire_at(self).signal_delay + wire_at(self).preamble, length)
        return head + int(-((head - length) // self._group) * self._group * self.rate)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._to_pass, self._groups = wire_at(self).signal_delay + wire_at(self).preamble, Groups(self._group)

    def process(self, signal: np.ndarray) -> np.ndarray:
        head, rest = np.split(signal, [self._to_pass], axis=1)
        self._to_pass -= head.shape[1]
        return np.concatenate([head, self._convert(self._groups(rest))], axis=1)


class CyclicPrefix(_AfterHead, name="cyclic_prefix"):
    """Send symbols in blocks, each preceded by a copy of its end.

    A channel that is no longer than the prefix then acts on each block as a circular convolution, which
    `frequency_domain` undoes. The other equalizers work on this signal too.

    Symbols (..., blocks x length) become symbols (..., blocks x (prefix + length)). Training symbols pass unchanged.
    The prefix does not count in Eb, unless `charge_training` is set.

    >>> ls.CyclicPrefix(3, 1)([1.0, 2.0, 3.0])
    array([3., 1., 2., 3.])
    """

    length: Annotated[int, about("Symbols in one block, without the prefix.", ge=2, le=16384)] = 64
    prefix: Prefix = 16

    def check(self) -> None:
        if self.prefix > self.length:
            raise LinksimError(f"the prefix is a copy of the block's end; keep it at {self.length} or less")

    @property
    def rate(self) -> Fraction:
        return Fraction(self.length + self.prefix, self.length)

    @property
    def traits(self) -> Traits:
        return Traits(place="transmitter", sends_symbols=True, overhead=self.rate)

    @property
    def _group(self) -> int:
        return self.length

    def describe(self, wire: Wire) -> Wire:
        if wire.samples_per_symbol != 1 or wire.moving_taps or (wire.taps is not None and len(wire.taps) > 1):
            raise LinksimError("cyclic_prefix takes plain symbols; put it straight after the modulator")
        if wire.known_symbols is not None:
            raise LinksimError("its blocks would run across the known symbols between bursts; remove bursts")
        return wire.but(transmitter=(*wire.transmitter, self))

    def inverse(self) -> list[Block]:
        return [RemovePrefix()]

    def _convert(self, groups: np.ndarray) -> np.ndarray:
        return with_prefix(groups, self.prefix)


class RemovePrefix(_AfterHead, name="remove_prefix"):
    """Drop the cyclic prefixes that the transmitter put in.

    It undoes `cyclic_prefix`. Samples (..., blocks x (prefix + length)) become samples (..., blocks x length).

    >>> (ls.CyclicPrefix(2, 1) >> ls.RemovePrefix())([1.0, 2.0, 3.0, 4.0])
    array([1., 2., 3., 4.])
    """

    ports = ("transmitter",)
    traits = Traits(needs=(SYMBOLS, UNIT_GAIN), rearranges=True)

    @cached_property
    def _format(self) -> CyclicPrefix:
        return sender_of(self, CyclicPrefix)

    @property
    def rate(self) -> Fraction:
        return 1 / self._format.rate

    @property
    def _group(self) -> int:
        return self._format.length + self._format.prefix

    def describe(self, wire: Wire) -> Wire:
        return wire if wire.moving_taps is None else wire.but(taps=None)

    def _convert(self, groups: np.ndarray) -> np.ndarray:
        return groups[..., self._format.prefix :].reshape(len(groups), -1)
