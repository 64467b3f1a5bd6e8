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
from linksim.kernels import simd
from linksim.kernels.jit import kernel
from linksim.modem.modulator import check_order


class _OnLevels(Role):
    """Turns Gray labels into the numbers of their levels, recodes those, and turns them into labels again."""

    _: KW_ONLY
    order: Annotated[int, about("Number of levels M, as for pam.", ge=2, le=256)] = 4

    takes = BITS
    _undoes = False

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
        self._previous = np.zeros(streams, np.int64)

    def process(self, bits: np.ndarray) -> np.ndarray:
        if self._waiting.size:
            bits = np.concatenate([self._waiting, bits], axis=1)
        output = np.empty((len(bits), bits.shape[1] // self._size * self._size), np.uint8)
        self._waiting = bits[:, output.shape[1] :].copy()
        _recode(bits, (0,) * self._size, self._undoes, self._previous, output)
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


class InversePrecoder(_OnLevels, name="inverse_precoder"):
    r"""Undo the 1/(1 + D) precoder.

    $$
    g[n] = (p[n] + p[n - 1]) \bmod M, \quad p[-1] = 0
    $$

    Here $p$ and $g$ number the levels of the input's and the output's Gray labels. Bits (..., time) keep their shape.

    >>> ls.InversePrecoder()([0, 1, 0, 0, 0, 0, 1, 1])
    array([0, 1, 0, 1, 0, 0, 1, 1], dtype=uint8)
    """

    _undoes = True

    def describe(self, wire: Wire) -> Wire:
        if wire.constellation is not None and (order := len(wire.constellation.points)) != self.order:
            raise LinksimError(
                f"the precoder is for {self.order} levels, but {wire.constellation.label} has {order}; "
                f"give it order = {order}"
            )
        return super().describe(wire)


@kernel
def _recode(bits: np.ndarray, label: tuple[int, ...], undoes: bool, previous: np.ndarray, output: np.ndarray) -> None:
    """`label` has an entry for each bit of a symbol. The compiler knows its length, and unrolls the loops."""
    size = len(label)
    for stream in range(len(bits)):
        last, source, target = previous[stream], stream * bits.shape[1], stream * output.shape[1]
        for start in range(0, output.shape[1], size):
            level = 0
            for place in range(size):
                level = 2 * level + ((level ^ simd.item(bits, source + start + place)) & 1)
            recoded = (level + last if undoes else level - last) & ((1 << size) - 1)
            last, gray = level if undoes else recoded, recoded ^ (recoded >> 1)
            for place in range(size):
                simd.put(output, target + start + place, np.uint8((gray >> (size - 1 - place)) & 1))
        previous[stream] = last
