"""The precoder that breaks up a DFE's error bursts."""

from dataclasses import KW_ONLY
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import BITS
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.modem.modulator import check_order


class _OnLevels(Role):
    """Turns Gray labels into the numbers of their levels, recodes those, and turns them into labels again."""

    _: KW_ONLY
    order: Annotated[int, about("Number of levels M, as for pam.", ge=2, le=256)] = 4

    takes = BITS

    def check(self) -> None:
        check_order(self.order)

    @property
    def _size(self) -> int:
        return self.order.bit_length() - 1

    def backlog(self, length: int) -> int:
        return self._size - 1

    def describe(self, wire: Wire) -> Wire:
        if (wire.signal_delay + wire.preamble) % self._size:
            raise LinksimError(
                f"the bits reach {self.label} late by part of a symbol; make their delay a multiple of {self._size}"
            )
        return wire

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._waiting = np.zeros((streams, 0), np.uint8)
        self._previous = np.zeros((streams, 1), np.uint8)

    def _recode(self, levels: np.ndarray) -> np.ndarray:
        """`levels` begins with the last precoded one of the chunk before. Multiples of the order do not matter."""
        raise NotImplementedError

    def process(self, bits: np.ndarray) -> np.ndarray:
        size = self._size
        if self._waiting.size:
            bits = np.concatenate([self._waiting, bits], axis=1)
        count = bits.shape[1] // size
        bits, self._waiting = bits[:, : count * size], bits[:, count * size :].copy()
        levels = digit = bits[:, ::size].copy()
        for place in range(1, size):
            digit = digit ^ bits[:, place::size]
            levels = levels + levels + digit
        levels = self._recode(np.concatenate([self._previous, levels], axis=1)) & (self.order - 1)
        labels, output = levels ^ (levels >> 1), np.empty_like(bits)
        for place in range(size):
            output[:, place::size] = (labels >> (size - 1 - place)) & 1
        return output


class Precoder(_OnLevels, name="precoder"):
    r"""The 1/(1 + D) precoder of PAM4 links, which turns a DFE's burst of errors into two errors.

    $$
    p[n] = (g[n] - p[n - 1]) \bmod M, \quad p[-1] = 0
    $$

    Here $g$ numbers the level that each group of bits stands for under Gray labels: for PAM4, 00, 01, 11 and 10 are 0
    to 3. The output is the Gray label of $p$, so list it straight before `pam`. A link adds `inverse_precoder` behind
    the decisions, whichever equalizer makes them.

    The errors in a DFE's burst alternate in sign, so they cancel in the inverse, except at the burst's two ends. A lone
    error becomes two. Bits (..., time) keep their shape; those that do not fill a symbol wait for the next call.

    >>> ls.Precoder()([0, 1, 0, 1, 0, 0, 1, 1])  # The levels 1, 1, 0, 2 become 1, 0, 0, 2.
    array([0, 1, 0, 0, 0, 0, 1, 1], dtype=uint8)
    """

    @property
    def traits(self) -> Traits:
        return Traits(place="transmitter", symbol_bits=self._size)

    def inverse(self) -> list[Block]:
        return [InversePrecoder(order=self.order)]

    def _recode(self, levels: np.ndarray) -> np.ndarray:
        # With every second sign changed, the recursion is a running sum.
        signs = np.ones(levels.shape[1], np.uint8)
        signs[1::2] = self.order - 1
        precoded = np.cumsum(levels * signs, axis=1, dtype=np.uint8) * signs
        self._previous = precoded[:, -1:].copy()
        return precoded[:, 1:]


class InversePrecoder(_OnLevels, name="inverse_precoder"):
    r"""Undo the 1/(1 + D) precoder.

    $$
    g[n] = (p[n] + p[n - 1]) \bmod M, \quad p[-1] = 0
    $$

    Here $p$ and $g$ number the levels of the input's and the output's Gray labels. Bits (..., time) keep their shape.

    >>> ls.InversePrecoder()([0, 1, 0, 0, 0, 0, 1, 1])
    array([0, 1, 0, 1, 0, 0, 1, 1], dtype=uint8)
    """

    def describe(self, wire: Wire) -> Wire:
        if wire.constellation is not None and (order := len(wire.constellation.points)) != self.order:
            raise LinksimError(
                f"the precoder is for {self.order} levels, but {wire.constellation.label} has {order}; "
                f"give it order = {order}"
            )
        return super().describe(wire)

    def _recode(self, levels: np.ndarray) -> np.ndarray:
        self._previous = levels[:, -1:].copy()
        return levels[:, 1:] + levels[:, :-1]
