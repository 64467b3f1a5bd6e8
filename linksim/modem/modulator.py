"""What all constellations share: mapping bits to points."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

import linksim as ls
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.numbers import matching_precision
from linksim.core.role import Role
from linksim.core.signals import BITS, SAMPLES
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.modem.mapping_kernels import map_labels, map_signs


class Modulator(Role):
    """Maps groups of bits, most significant first, to the points of a constellation with unit mean energy.

    Bits that do not fill a symbol wait for the next call.
    """

    takes = BITS
    gives = SAMPLES
    ports = ("precision",)

    @property
    def traits(self) -> Traits:
        return Traits(place="transmitter", sends_symbols=True, symbol_bits=self.bits_per_symbol)

    def _unscaled_points(self) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def points(self) -> np.ndarray:
        """The constellation: `points[label]` is sent for the bits of `label`. Real if every point is."""
        points = self._unscaled_points()
        return points / np.sqrt(np.mean(np.abs(points) ** 2))

    @cached_property
    def bits_per_symbol(self) -> int:
        """How many bits one symbol carries."""
        return len(self.points).bit_length() - 1

    @cached_property
    def _bits_are_signs(self) -> bool:
        """Whether each bit is the sign of one real number, which is far quicker than a table."""
        parts = self.points.view(float)
        signs = 1 - 2 * label_bits(self.bits_per_symbol).ravel()
        return len(parts) == len(signs) and bool(np.allclose(parts, abs(parts[0]) * signs, rtol=0, atol=1e-15))

    @cached_property
    def _table(self) -> np.ndarray:
        reversed_labels = label_bits(self.bits_per_symbol) @ (1 << np.arange(self.bits_per_symbol))
        return matching_precision(self.points[reversed_labels], np.dtype(self.told.precision))

    @property
    def rate(self) -> Fraction:
        return Fraction(1, self.bits_per_symbol)

    def describe(self, wire: Wire) -> Wire:
        if (wire.signal_delay + wire.preamble) % self.bits_per_symbol:
            raise LinksimError(
                f"the bits reach {self.label} late by part of a symbol; "
                f"make their delay a multiple of {self.bits_per_symbol}"
            )
        output = wire.retimed(self.rate, 0)
        return output.but(
            kind=SAMPLES,
            constellation=self,
            transmitter=(self,),
            taps=np.append(np.zeros(output.signal_delay), 1.0),
            channel_span=(output.signal_delay, output.signal_delay + 1),
            noise_variance=0.0,
            power=1.0,
            bits_per_sample=(wire.bits_per_sample or Fraction(1)) * self.bits_per_symbol,
            samples_per_symbol=Fraction(1),
            is_complex=np.iscomplexobj(self.points),
        )

    def inverse(self) -> list[Block]:
        return [ls.Demapper()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._waiting = np.zeros((streams, 0), np.uint8)

    def process(self, bits: np.ndarray) -> np.ndarray:
        if self._waiting.size:
            bits = np.concatenate([self._waiting, bits], axis=1)
        count, left_over = divmod(bits.shape[1], self.bits_per_symbol)
        if left_over or self._waiting.size:
            self._waiting = bits[:, bits.shape[1] - left_over :].copy()
        symbols = np.empty((len(bits), count), self._table.dtype)
        if self._bits_are_signs and not left_over:
            map_signs(bits.ravel(), float(self._table[0].real), symbols.view(self.told.precision).ravel())
        else:
            map_labels(bits, self._table, self.bits_per_symbol, symbols)
        return symbols


def label_bits(size: int) -> np.ndarray:
    """The bits of every label, most significant first: shape (2^size, size)."""
    return (np.arange(1 << size)[:, None] >> np.arange(size - 1, -1, -1)) & 1


def gray_order(values: np.ndarray) -> np.ndarray:
    """Arrange `values` by label, so that the labels of neighbouring values differ in one bit."""
    positions = np.arange(len(values))
    by_label = np.empty_like(values)
    by_label[positions ^ (positions >> 1)] = values
    return by_label


def check_order(order: int) -> None:
    """Refuse a number of points that is no power of two."""
    if order & (order - 1):
        below = 1 << (order.bit_length() - 1)
        raise LinksimError(f"order must be a power of two, such as {below} or {2 * below}, not {order}")


def usual_name(modulator: Modulator) -> str:
    name = f"{len(modulator.points)}-{modulator.label.upper()}"
    return {"2-PSK": "BPSK", "4-PSK": "QPSK"}.get(name, name)


def is_antipodal(modulator: Modulator) -> bool:
    """Whether each bit is the sign of one real number."""
    return modulator._bits_are_signs


def is_differential(constellation: Any) -> bool:
    """Whether the bits choose phase steps, which takes a reference symbol before the first."""
    return getattr(constellation, "delay", 0) > 0
