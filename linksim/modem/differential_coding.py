"""Bits as changes, which an inversion of all of them leaves alone."""

import numpy as np

from linksim.core.block import Block
from linksim.core.signals import BITS
from linksim.core.wire import Wire


class _Differential(Block):
    takes = BITS

    def describe(self, wire: Wire) -> Wire:
        return wire

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._previous = np.zeros((streams, 1), np.uint8)


class DifferentialEncoder(_Differential, name="differential_encoder"):
    r"""Encode bits differentially, so that a 1 becomes a change.

    $$
    y[n] = x[n] \oplus y[n - 1], \quad y[-1] = 0
    $$

    The data then survive an inversion of all bits on the way. Bits (..., time) keep their shape.

    >>> ls.DifferentialEncoder()([1, 0, 1, 1])
    array([1, 1, 0, 1], dtype=uint8)
    """

    def describe(self, wire: Wire) -> Wire:
        return wire.but(precoders=(*wire.framing.precoders, self))

    def inverse(self) -> list[Block]:
        return [DifferentialDecoder()]

    def process(self, bits: np.ndarray) -> np.ndarray:
        levels = np.bitwise_xor.accumulate(np.concatenate([self._previous, bits], axis=1), axis=1)
        self._previous = levels[:, -1:].copy()
        return levels[:, 1:]


class DifferentialDecoder(_Differential, name="differential_decoder"):
    r"""Undo differential encoding, so that a change becomes a 1.

    $$
    y[n] = x[n] \oplus x[n - 1], \quad x[-1] = 0
    $$

    One wrong input bit makes two wrong output bits. Bits (..., time) keep their shape.

    >>> ls.DifferentialDecoder()([1, 1, 0, 1])
    array([1, 0, 1, 1], dtype=uint8)
    """

    def process(self, bits: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._previous, bits], axis=1)
        self._previous = joined[:, -1:].copy()
        return bits ^ joined[:, :-1]
