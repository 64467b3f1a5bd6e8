"""Least-squares equalizers, from arrays of received samples and sent symbols.

The arrays are (time,) or (frames, time), and sample n x stride is the main path of symbol n.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from equalizers.terms import Terms, level_of
from linksim.adaptive.engine import Engine
from linksim.adaptive.lms import LMS
from linksim.core.errors import LinksimError

_RIDGE = 1e-11  # Of each regressor's own energy. It keeps a noise-free fit solvable.
_DELAYS_AT_FIRST = 16


class Fit(NamedTuple):
    """The estimate is sum weights x terms((x - offset) / level) + sum feedback_weights x past symbols, latest first."""

    terms: Terms
    weights: np.ndarray
    feedback_weights: np.ndarray
    offset: complex
    level: float
    error: float  # The mean square error to expect on new symbols, with correct ones fed back.

    @property
    def multiplications(self) -> int:
        """For each symbol; see `Terms.multiplications`."""
        return self.terms.multiplications(len(self.feedback_weights))

    @property
    def target(self) -> np.ndarray:
        """The response from the symbols to `filtered`, which the feedback cancels but for its first tap.

        A Wiener filter shrinks the wanted symbol by its error, if the symbols have unit power.
        """
        return np.append(max(1 - self.error, 1e-6), -self.feedback_weights)

    def filtered(self, received: np.ndarray) -> np.ndarray:
        """The output of the forward part alone: one value for each symbol."""
        scaled, count = (received - self.offset) / self.level, -(-received.shape[-1] // self.terms.stride)
        pieces = _pieces(range(count), self.terms.at_once)
        return np.concatenate([np.tensordot(self.weights, self.terms.around(scaled, own), 1) for own in pieces], -1)

    def estimates(self, received: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The symbols' estimates, with its own decisions among `points` fed back."""
        filtered = self.filtered(received)
        if not self.feedback_weights.size:
            return filtered
        rows = np.atleast_2d(filtered)
        engine = feedback_engine(self.feedback_weights, points, len(rows), np.result_type(rows, points))
        return engine.run(rows, np.zeros((1, 0)), 0, np.inf).reshape(filtered.shape)


def feedback_engine(weights: np.ndarray, points: np.ndarray, streams: int, dtype: np.dtype) -> Engine:
    """Adds its past decisions, times `weights`, to its input. It is to be run without adapting."""
    engine = Engine(LMS(), streams, dtype, np.ones(1), feedback=len(weights), points=points, shares_desired=False)
    engine.set_feedback_weights(weights)
    return engine


def fit_terms(
    terms: Terms, received: np.ndarray, sent: np.ndarray, feedback: int = 0, symbols: range | None = None
) -> Fit:
    """The weights with the least squared error over `symbols`: by default, all whose samples are there."""
    received, sent = np.atleast_2d(received, sent)
    symbols = _usable(terms, received, sent, feedback) if symbols is None else symbols
    count, unknowns = len(sent) * len(symbols), terms.count + feedback
    _check_enough(count, unknowns)
    offset, level = (value.item() for value in level_of(received.ravel()))
    gram = _gram(terms, (received.astype(np.result_type(received, float)) - offset) / level, sent, feedback, symbols)
    weights, left = _solve(gram, np.arange(unknowns))
    # The error on the training is too low by the fit's degrees of freedom, and that on new symbols is higher.
    error = left / count * (count + unknowns) / (count - unknowns)
    return Fit(terms, weights[: terms.count], weights[terms.count :], offset, level, error)


class DelaySearch:
    """The least squared error of a linear filter with feedback, at each decision delay from 0 to `length` - 1.

    One correlation matrix, of a filter that spans all those delays, holds the equations of each.
    """

    def __init__(
        self,
        received: np.ndarray,
        sent: np.ndarray,
        length: int,
        feedback: int = 0,
        stride: int = 1,
        symbols: range | None = None,
        has_bias: bool = True,
    ) -> None:
        received, sent = np.atleast_2d(received, sent)
        wide = Terms((2 * length - 1,), stride=stride)
        symbols = _usable(wide, received, sent, feedback) if symbols is None else symbols
        self._length, self._count = length, len(sent) * len(symbols)
        self._others = np.arange(wide.count - has_bias, wide.count + feedback)
        _check_enough(self._count, length + len(self._others))
        self._gram = _gram(wide, received.astype(np.result_type(received, float)), sent, feedback, symbols)

    @classmethod
    def on_training(
        cls, samples: np.ndarray, training: np.ndarray, length: int, feedback: int, stride: int, main: int
    ) -> Self:
        """With no bias, for a stream that begins with `training`, whose first symbol's main path is sample `main`."""
        early = -(-main // stride)  # So many silent symbols come first, to keep the samples before the main path.
        samples, sent = np.pad(samples, (early * stride - main, 0)), np.pad(training, (early, 0))
        return cls(samples, sent, length, feedback, stride, range(early, len(sent)), has_bias=False)

    def solve(self, delay: int) -> tuple[np.ndarray, float]:
        """The forward weights, then the bias if any, then the feedback weights; and their mean square error."""
        rows = np.append(self._length - 1 - delay + np.arange(self._length), self._others)
        weights, left = _solve(self._gram, rows)
        return weights, left / self._count

    def best(self, delays: range | None = None) -> int:
        """A long filter's error changes slowly with the delay, so a coarse search is refined around its best."""
        delays = range(self._length) if delays is None else delays
        while True:
            step = max(len(delays) // _DELAYS_AT_FIRST, 1)
            tried = sorted({*delays[::step], delays[-1]})
            # Rounding makes ties fall the same way on every machine.
            found = min(tried, key=lambda delay: round(np.log(self.solve(delay)[1]), 5))
            if step == 1:
                return found
            delays = range(max(found - step + 1, delays.start), min(found + step, delays.stop))


def fit_shortening(
    received: np.ndarray, sent: np.ndarray, length: int, memory: int, stride: int = 1, delay: int | None = None
) -> Fit:
    """A filter of `length` taps that leaves a channel of `memory` + 1 taps, by default at the best decision delay.

    It is the forward part of the best DFE with `memory` feedback taps. A sequence detector takes the result's
    `filtered(received)`, with its `target` as the taps.
    """
    if delay is None:
        delay = DelaySearch(received, sent, length, memory, stride).best()
    is_complex = np.iscomplexobj(received) or np.iscomplexobj(sent)
    return fit_terms(Terms((length,), is_complex, stride=stride, decision_delay=delay), received, sent, memory)


def _usable(terms: Terms, received: np.ndarray, sent: np.ndarray, feedback: int) -> range:
    inside = terms.inside(received.shape[1])
    return range(max(inside.start, feedback), min(inside.stop, sent.shape[1]))


def _check_enough(symbols: int, unknowns: int) -> None:
    if symbols <= unknowns:
        raise LinksimError(
            f"fitting {unknowns} weights takes more known symbols than that, but only {symbols} can be used; "
            "give more symbols, or fewer taps"
        )


def _pieces(symbols: range, size: int) -> Iterator[range]:
    return (symbols[first : first + size] for first in range(0, len(symbols), size))


def _gram(terms: Terms, received: np.ndarray, sent: np.ndarray, feedback: int, symbols: range) -> np.ndarray:
    """The correlations among the terms, the past symbols and, last, the wanted symbol."""
    size = terms.count + feedback + 1
    gram = np.zeros((size, size), np.result_type(received, sent))
    for samples, known in zip(received, np.pad(sent, ((0, 0), (feedback, 0))), strict=True):
        for piece in _pieces(symbols, 4 * terms.at_once):
            past = [known[feedback - age + piece.start :][: len(piece)] for age in (*range(1, feedback + 1), 0)]
            rows = np.concatenate([terms.around(samples, piece), past])
            gram += rows.conj() @ rows.T
    return gram


def _solve(gram: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights of these `rows` that best give the last row, and the sum of squared errors that they leave."""
    own, wanted, energy = gram[np.ix_(rows, rows)], gram[rows, -1], gram[-1, -1].real
    scales = 1 / np.sqrt(np.where(own.diagonal().real > 0, own.diagonal().real, 1))
    balanced = own * scales * scales[:, None] + _RIDGE * np.eye(len(rows))
    weights = scales * np.linalg.solve(balanced, scales * wanted)
    return weights, max(float(energy - np.vdot(wanted, weights).real), _RIDGE * energy, 1e-300)
