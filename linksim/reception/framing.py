"""Finding a sync word in the received symbols, and turning them the way that it shows."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from linksim.core.errors import LinksimError
from linksim.core.filtering import valid_convolution
from linksim.modem.demapper import Demapper
from linksim.modem.modulator import is_differential
from linksim.reception.formats import Format
from linksim.reception.instants import Instants

FRAME_COLUMNS = ("start_s", "start_symbol", "start_bit", "bit_errors", "rotation_deg", "mirrored")
_USUAL_RATE = 1e-6
_MOST_VIEWS = 64
# Taking the quarter turns out of OQPSK leaves these signs on the bits of the I and Q axes.
AXIS_SIGNS = np.array([1, 1, -1, -1], np.int8)


class _View(NamedTuple):
    """One of the ways to read the symbols that a blind receiver cannot tell apart."""

    factors: np.ndarray  # For one symbol after another, repeating.
    conjugates: bool = False

    def of(self, symbols: np.ndarray, first: int) -> np.ndarray:
        factors = self.factors[(first + np.arange(len(symbols))) % len(self.factors)]
        output = (symbols.conj() if self.conjugates else symbols) * factors
        return (output if np.iscomplexobj(symbols) else output.real).astype(symbols.dtype)

    @property
    def is_mirrored(self) -> bool:
        return self.conjugates or (len(self.factors) > 1 and bool(self.factors[0] != self.factors[1]))


def _views(format: Format) -> list[_View]:
    """The first leaves the symbols as they are."""
    points, views = format.modulator.points, [_View(np.ones(1))]
    if format.is_offset:  # Senders differ in whether they put the signs on the bits.
        patterns = [np.array([1, mirror] * 2) * signs for signs in (1, AXIS_SIGNS) for mirror in (1, -1)]
        return [_View(sign * pattern) for pattern in patterns for sign in (1, -1)]
    if is_differential(format.modulator) and len(points) > 2:
        return [*views, _View(np.array([-1j if format.turns else 1]), True)]
    if is_differential(format.modulator) or format.is_on_off:
        return views
    corner = points[np.argmax(np.abs(points))]
    for conjugates in (False, True) if np.abs((points / corner).imag).max() > 1e-6 else (False,):
        for other in points[np.isclose(np.abs(points), abs(corner))]:
            view = _View(np.array([other / (corner.conj() if conjugates else corner)]), conjugates)
            is_symmetry = np.abs(view.of(points, 0)[:, None] - points).min(axis=1).max() < 1e-6
            if is_symmetry and (conjugates or other != corner):
                views.append(view)
            if len(views) > _MOST_VIEWS:
                raise LinksimError(f"sync_word can tell up to {_MOST_VIEWS // 2} rotations apart; leave it out")
    return views


class Framer:
    """Takes symbols a piece at a time. From each sync word on, it gives them in the view that the word was found in."""

    def __init__(self, word: np.ndarray, format: Format, false_alarm_rate: float | None) -> None:
        self._word, self._views, self._size = word, _views(format), format.modulator.bits_per_symbol
        self._demapper = Demapper().tell(constellation=format.modulator)
        self._points = format.modulator.points
        self._allowed, self._false_alarm_rate = _tolerance(word, len(self._views), false_alarm_rate)
        self._held, self._first, self._view, self._free = np.zeros(0, np.float32), 0, 0, 0
        self.rows: list[dict[str, Any]] = []

    def take(self, symbols: np.ndarray, instants: Instants, is_last: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The symbols and bits that no later word can change."""
        held, length, size = np.concatenate([self._held, symbols]), len(self._word), self._size
        count = len(held) if is_last else max(len(held) - 2 * length // size - 2, 0)
        if not count:
            self._held = held
            return held[:0], np.zeros(0, np.uint8)
        versions = np.array([view.of(held, self._first) for view in self._views])
        bits = self._demapper(versions.ravel()).reshape(len(versions), -1)
        chosen = np.full(count, self._view)
        for position, errors in self._matches(bits, count * size):
            if errors[self._view] > errors.min():
                self._view = int(np.argmin(errors))
            chosen[position // size :], view = self._view, self._views[self._view]
            symbol = self._first + position // size
            rotation = round(float(np.angle(view.factors[0], deg=True)), 3) % 360
            values = instants.of(symbol), symbol, self._first * size + position, int(errors.min())
            self.rows.append(dict(zip(FRAME_COLUMNS, (*values, rotation, view.is_mirrored), strict=True)))
        self._held, self._first = held[count:], self._first + count
        return versions[chosen, np.arange(count)], bits[np.repeat(chosen, size), np.arange(count * size)]

    def _matches(self, bits: np.ndarray, end: int) -> list[tuple[int, np.ndarray]]:
        """The positions of words, with each view's errors there. Of words that overlap, the best one counts."""
        length, origin, found = len(self._word), self._first * self._size, []
        if bits.shape[1] < length:
            return []
        errors = np.rint((length - valid_convolution(1 - 2.0 * bits, 1 - 2.0 * self._word[::-1])) / 2)
        fewest = errors.min(axis=0)
        for position in map(int, np.flatnonzero(fewest[:end] <= self._allowed)):
            if origin + position >= self._free and fewest[position] == fewest[position : position + length].min():
                found.append((position, errors[:, position]))
                self._free = origin + position + length
        return found

    def finish(self, notes: list[str]) -> dict[str, Any]:
        """The summary's figures."""
        expected = self._false_alarm_rate * self._first * self._size
        if not self.rows:
            notes.append(
                "The sync word was not found. Check its bit order, and whether the sender scrambles it or codes it "
                "differentially."
            )
        elif expected > 0.05 * len(self.rows):
            notes.append(
                f"Random bits alone would give about {expected:.2g} matches of so short a sync word, and a false one "
                "can turn the bits behind it; give a longer word, or a lower false_alarm_rate."
            )
        if self.rows and self._is_symmetric:
            notes.append(
                "The sync word looks the same when it is turned or mirrored, so the bits may still be; "
                "add the bits that follow it."
            )
        return {
            "frames": len(self.rows),
            "frame_starts_s": [row["start_s"] for row in self.rows],
            "frame_starts_bit": [row["start_bit"] for row in self.rows],
            "sync_word": {
                "bits": len(self._word),
                "allowed_errors": self._allowed,
                "false_alarm_rate": self._false_alarm_rate,
                "expected_false_alarms": expected,
            },
        }

    @property
    def _is_symmetric(self) -> bool:
        """Whether another view of the word equals it, at once or a symbol or two later."""
        size = self._size
        word = self._word[: len(self._word) // size * size]
        symbols = self._points[word.reshape(-1, size) @ (1 << np.arange(size))[::-1]]
        others = (self._demapper(view.of(symbols, 0)) for view in self._views[1:])
        shifts = range(0, min(2 * size, len(word) // 4) + 1, size)
        return any(np.array_equal(other[shift:], word[: len(word) - shift]) for other in others for shift in shifts)


def _tolerance(word: np.ndarray, views: int, wanted: float | None) -> tuple[int, float]:
    """The most bit errors in a match, and a bound on the chance of one at each position in random bits."""
    rates = np.minimum(views * special.bdtr(np.arange(len(word) // 2), len(word), 0.5), 1)
    if wanted and rates[0] > wanted:
        raise LinksimError(
            f"random bits match a sync word of {len(word)} bits at a rate of {rates[0]:.2g}; "
            "give a longer word, or a false_alarm_rate above that"
        )
    allowed = max(int(np.count_nonzero(rates <= (wanted or _USUAL_RATE))) - 1, 0)
    # Silence and preambles are not random, and must not pass for a word that is much like them.
    for idle in (np.zeros(len(word)), np.arange(len(word)) % 2):
        differences = int(np.count_nonzero(word != idle))
        if distance := min(differences, len(word) - differences):
            allowed = min(allowed, (distance - 1) // 2)
    return allowed, float(rates[allowed])
