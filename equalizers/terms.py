"""The terms of a Volterra series or a memory polynomial: products of the samples around each symbol."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.errors import LinksimError

MAX_TERMS = 2048
_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Terms:
    """The linear terms, newest sample first; then each higher order; then the constant 1.

    A real term of order k is a product of k samples. A complex one turns with its samples, as the distortion of a
    bandpass system does: x x x* for order 3, and for an even order a term of the order below times a magnitude.
    """

    lengths: tuple[int, ...]  # The samples that each order spans, from order 1 on. None exceeds the first.
    is_complex: bool = False
    cross_terms: bool = True  # Without them, all factors of a term are one sample: a memory polynomial.
    stride: int = 1  # Samples for each symbol.
    decision_delay: int | None = None  # By how many samples the newest one follows the main path. Default: centred.

    def __post_init__(self) -> None:
        if max(self.lengths) > self.lengths[0]:
            raise LinksimError(f"lengths = {list(self.lengths)}: the linear part comes first; make it the longest")
        if self.count > MAX_TERMS:
            remedy = "shorten the higher orders" + (", or set cross_terms = false" if self.cross_terms else "")
            raise LinksimError(
                f"lengths = {list(self.lengths)} make {self.count:,} terms on a "
                f"{'complex' if self.is_complex else 'real'} signal, and the limit is {MAX_TERMS}; {remedy}"
            )

    @property
    def lead(self) -> int:
        """The decision delay in use."""
        return (self.lengths[0] - 1) // 2 if self.decision_delay is None else self.decision_delay

    @property
    def counts(self) -> list[int]:
        """The number of terms of each order."""
        if not self.cross_terms:
            return list(self.lengths)
        return [
            math.prod(math.comb(length + size - 1, size) for size in self._groups(order) if size)
            for order, length in enumerate(self.lengths, 1)
        ]

    @property
    def count(self) -> int:
        """All terms, with the constant."""
        return sum(self.counts) + 1

    @property
    def orders(self) -> np.ndarray:
        """The order of each term; the constant has 0."""
        return np.append(np.repeat(np.arange(1, len(self.lengths) + 1), self.counts), 0)

    @property
    def at_once(self) -> int:
        """For how many symbols to build terms in one call, so that they stay in the cache."""
        return max(_VALUES_AT_ONCE // self.count, 512)

    def multiplications(self, feedback: int = 0) -> int:
        """For each symbol, complex ones if the signal is: one for each weight, and k - 1 for a new term of order k.

        A term that is an earlier symbol's term, delayed, is not computed again. Adaptation is not counted.
        """
        products = 0
        for order, factors in self._factors.items():
            newest = (factors % self.lengths[0]).min(axis=1)
            products += (order - 1) * int(np.sum(newest < newest.min() + self.stride))
        return self.count - 1 + feedback + products

    def build(self, samples: np.ndarray, count: int) -> np.ndarray:
        """Shape (terms, ..., count). `samples` (..., time) begin with the oldest that the first symbol needs."""
        length = self.lengths[0]
        windows = sliding_window_view(samples, length, axis=-1)[..., : count * self.stride : self.stride, ::-1]
        terms = np.empty((self.count, *windows.shape[:-1]), samples.dtype)
        terms[:length], terms[-1] = np.moveaxis(windows, -1, 0), 1
        table, first = terms[:length], length
        if self.is_complex and self._factors:
            table = np.concatenate([table, table.conj(), np.abs(table)])
        for factors in self._factors.values():
            part = terms[first : first + len(factors)]
            np.multiply(table[factors[:, 0]], table[factors[:, 1]], out=part)
            for column in factors.T[2:]:
                part *= table[column]
            first += len(factors)
        return terms

    def around(self, received: np.ndarray, symbols: range) -> np.ndarray:
        """The terms of these `symbols`, where sample n x stride is the main path of symbol n. Zeros lie outside."""
        start = symbols.start * self.stride + self.lead - self.lengths[0] + 1
        stop = (symbols.stop - 1) * self.stride + self.lead + 1
        samples = np.zeros((*received.shape[:-1], stop - start), received.dtype)
        inside = received[..., max(start, 0) : max(stop, 0)]
        samples[..., max(-start, 0) :][..., : inside.shape[-1]] = inside
        return self.build(samples, len(symbols))

    def inside(self, samples: int) -> range:
        """The symbols whose terms need only the first `samples` samples."""
        first = max(-((self.lead - self.lengths[0] + 1) // self.stride), 0)
        return range(first, (samples - 1 - self.lead) // self.stride + 1)

    def _groups(self, order: int) -> tuple[int, int, int]:
        """How many of a term's factors are plain samples, conjugates and magnitudes."""
        return ((order + 1) // 2, (order - 1) // 2, 1 - order % 2) if self.is_complex else (order, 0, 0)

    @cached_property
    def _factors(self) -> dict[int, np.ndarray]:
        """For each higher order, (terms, order) rows of a table that holds samples, conjugates and magnitudes."""
        longest, factors = self.lengths[0], {}
        for order, length in enumerate(self.lengths[1:], 2):
            if not length:
                continue
            newest = int(np.clip(self.lead - (length - 1) // 2, 0, longest - length))  # Centred on the main path.
            ages, groups = range(newest, newest + length), self._groups(order)
            if self.cross_terms:
                choices = product(*(combinations_with_replacement(ages, size) for size in groups))
                rows = [sum(choice, ()) for choice in choices]
            else:
                rows = [(age,) * order for age in ages]
            factors[order] = np.array(rows) + longest * np.repeat(np.arange(3), groups)
        return factors


def level_of(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset to take from each row before its powers are formed, and the RMS value that is left: (rows, 1) each.

    A small mean is left in. It may be chance, and taking it out would make terms of orders that the series lacks.
    """
    samples = samples.astype(np.result_type(samples, float))
    mean = samples.mean(axis=-1, keepdims=True)
    offset = np.where(np.abs(mean) > 0.5 * samples.std(axis=-1, keepdims=True), mean, 0)
    level = np.sqrt(np.mean(np.abs(samples - offset) ** 2, axis=-1, keepdims=True))
    return offset, np.where(level > 0, level, 1)
