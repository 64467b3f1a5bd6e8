"""A pseudo-random binary sequence as the sent symbols, given by its name alone."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.capture.levels import Pattern, labels_of_bits, nearest_labels, numberings, symmetry_of, without_twins
from linksim.core.errors import LinksimError, plain_name
from linksim.modem.modulator import Modulator, label_bits
from linksim.modem.sources import PRBS_EXPONENTS

# Each bit is the sum of those this much earlier. Order 13 has no trinomial; IEEE 802.3 uses this one for PRBS13Q.
_LAGS = {order: (exponent, order) for order, exponent in PRBS_EXPONENTS.items()} | {13: (1, 2, 12, 13)}
_LONGEST_LISTED = 15  # Up to this order, the whole period is searched.
_SEEDS, _CHECKED, _FINALISTS = 4096, 192, 4
_LEAST_AGREEMENT = 0.7
_MARGIN = 256  # Symbols before and after the decisions.


@dataclass(frozen=True)
class _Variant:
    """One of the ways in which instruments turn a polynomial into symbols."""

    lags: tuple[int, ...]
    inversion: int
    points: np.ndarray  # By the value of a symbol's bits.
    meaning: str


@dataclass(frozen=True)
class NamedPRBS:
    order: int
    is_quaternary: bool
    modulator: Modulator

    @property
    def period(self) -> int:
        """In symbols."""
        return (2**self.order - 1) // math.gcd(2**self.order - 1, self.modulator.bits_per_symbol)

    @property
    def is_short(self) -> bool:
        return self.order <= _LONGEST_LISTED

    def whole_periods(self) -> list[Pattern]:
        size, patterns = self.modulator.bits_per_symbol, []
        for variant in self._variants():
            bits = _continued(np.ones(self.order, np.uint8), variant.lags, (self.period + 1) * size) ^ variant.inversion
            for first in range((2**self.order - 1) // self.period):
                labels = labels_of_bits(bits[first:], size)[: self.period]
                patterns.append(Pattern(variant.points[labels], variant.meaning, repeats=True))
        return without_twins(patterns)

    def behind(self, decided: np.ndarray) -> list[Pattern]:
        """The part of the sequence that the `decided` points are, with some errors. Empty if they are not."""
        size, best, patterns = self.modulator.bits_per_symbol, _LEAST_AGREEMENT, []
        points, turns = self.modulator.points, symmetry_of(self.modulator.points)
        for variant, turn, mirrors in itertools.product(self._variants(), range(turns), range(1 + (turns > 2))):
            turned = (points.conj() if mirrors else points) * np.exp(2j * np.pi * turn / turns)
            table = label_bits(size)[nearest_labels(turned, variant.points)].astype(np.uint8) ^ variant.inversion
            bits = table[decided].ravel()
            for start in _likely_seeds(bits, variant.lags):
                whole = _around(bits[start : start + self.order], variant.lags, start, len(bits), _MARGIN * size)
                if (agreement := np.mean(whole[_MARGIN * size : -_MARGIN * size] == bits)) > best:
                    symbols = variant.points[labels_of_bits(whole ^ variant.inversion, size)]
                    best, patterns = agreement, [Pattern(symbols, variant.meaning)]
        return patterns

    def _variants(self) -> Iterator[_Variant]:
        lags, tables = _LAGS[self.order], numberings(self.modulator)
        if self.is_quaternary:
            tables = {"by the Gray code of IEEE 802.3": np.sort(self.modulator.points)[[0, 1, 3, 2]]}
        # With one bit to a symbol, an inversion is a change of polarity.
        inversions = range(1 + (self.modulator.bits_per_symbol > 1))
        for own, inversion, name in itertools.product((lags, _reversed(lags)), inversions, tables):
            manner = ", inverted" * inversion + ", with the reciprocal polynomial" * (own != lags)
            yield _Variant(own, inversion, tables[name], f"PRBS{self.order}{manner}, mapped {name}")


def prbs_named(name: Any, modulator: Modulator | None) -> NamedPRBS | None:
    if not isinstance(name, str) or not (found := re.fullmatch(r"prbs_?(\d{1,3})_?(q?)", plain_name(name))):
        return None
    if int(found[1]) not in _LAGS:
        raise LinksimError(
            f"a PRBS's order must be one of {', '.join(map(str, sorted(_LAGS)))}, not {found[1]}; "
            "give any other pattern as a file"
        )
    if modulator is None:
        raise LinksimError(f"{name} gives bits; give the modulation that carried them, such as 2pam")
    if found[2] and (len(modulator.points) != 4 or np.iscomplexobj(modulator.points)):
        raise LinksimError(f"{name} is a pattern of four levels; give the modulation 4pam, or leave out the q")
    return NamedPRBS(int(found[1]), bool(found[2]), modulator)


def _reversed(lags: tuple[int, ...]) -> tuple[int, ...]:
    """The lags of the same sequence, read backwards."""
    return (*sorted(lags[-1] - lag for lag in lags[:-1]), lags[-1])


def _continued(seed: np.ndarray, lags: tuple[int, ...], count: int) -> np.ndarray:
    """`count` bits that begin with `seed`, along the first axis.

    The recursion also holds with all lags doubled, so ever longer pieces follow at once.
    """
    bits, done, scale = np.zeros((count, *seed.shape[1:]), np.uint8), len(seed), 1
    bits[:done] = seed
    while done < count:
        scale *= 2 if done >= 2 * scale * lags[-1] else 1
        stop = min(done + scale * lags[0], count)
        for lag in lags:
            bits[done:stop] ^= bits[done - scale * lag : stop - scale * lag]
        done = stop
    return bits


def _around(seed: np.ndarray, lags: tuple[int, ...], start: int, count: int, margin: int) -> np.ndarray:
    """Bits -margin to count + margin of the sequence that has `seed` at `start`."""
    earlier = _continued(seed[::-1], _reversed(lags), len(seed) + start + margin)[len(seed) :]
    return np.concatenate([earlier[::-1], _continued(seed, lags, count - start + margin)])


def _likely_seeds(bits: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Where a register's worth of bits best predicts those that follow, and so probably holds no error."""
    length = min(_CHECKED, len(bits) // 2)
    starts = np.unique(np.linspace(0, len(bits) - length, _SEEDS).astype(int))
    windows = bits[np.arange(length)[:, None] + starts]
    seeds = windows[: lags[-1]]
    # A seed near zero predicts any long run, and its errors spread too slowly to show.
    agreements = np.mean(_continued(seeds, lags, length) == windows, axis=0) * (seeds.sum(axis=0) > lags[-1] // 4)
    best = np.argsort(-agreements)[: 16 * _FINALISTS]
    return starts[best[agreements[best] > _LEAST_AGREEMENT][:_FINALISTS]]
