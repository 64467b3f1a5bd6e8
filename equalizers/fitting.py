"""Least-squares equalizers, from arrays of received samples and sent symbols.

The arrays are (time,) or (frames, time), and sample n x stride is the main path of symbol n.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from equalizers.terms import Terms, level_of
from linksim.adaptive.engine import Engine
from linksim.adaptive.lms import LMS
from linksim.core.errors import LinksimError

_RIDGE = 1e-11  # Of each regressor's own energy. It keeps a noise-free fit solvable.
_DELAYS_AT_FIRST = 8
_VALUES_AT_ONCE = 1 << 19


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
    scaled = (received.astype(np.result_type(received, float)) - offset) / level
    (weights,), (left,) = _solve(_pooled_gram(terms, scaled, sent, feedback, symbols), np.arange(unknowns)[None])
    # The error on the training is too low by the fit's degrees of freedom, and that on new symbols is higher.
    error = float(left) / count * (count + unknowns) / (count - unknowns)
    return Fit(terms, weights[: terms.count], weights[terms.count :], offset, level, error)


class _Equations(NamedTuple):
    """The correlations of a filter so wide that it holds one of `length` taps at each delay from 0 to `length` - 1."""

    grams: np.ndarray  # (streams, size, size)
    length: int
    others: np.ndarray  # The rows that every delay uses: those of the feedback, and perhaps of a bias.
    symbols: int

    def solve(self, delays: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Each stream's forward weights, followed by the others; and its mean square error."""
        newest = self.length - 1 - np.broadcast_to(delays, len(self.grams))[:, None]
        rows = np.hstack([newest + np.arange(self.length), np.tile(self.others, (len(newest), 1))])
        weights, left = _solve(self.grams, rows)
        return weights, left / self.symbols

    def best(self, latest: int) -> np.ndarray:
        """Each stream's best delay up to `latest`. A coarse search is refined around its best, in ever finer steps."""
        step = max(latest // _DELAYS_AT_FIRST, 1)
        tried = np.tile(np.unique([*range(0, latest, step), latest])[:, None], len(self.grams))
        while True:
            # Rounding makes ties fall the same way on every machine.
            scores = np.round(np.log([self.solve(delays)[1] for delays in tried]), 5)
            found = tried[np.argmin(scores, axis=0), np.arange(len(self.grams))]
            if step == 1:
                return found
            step = -(-step // 2)
            tried = np.clip([found - step, found, found + step], 0, latest)


def best_delay(received: np.ndarray, sent: np.ndarray, length: int, feedback: int = 0, stride: int = 1) -> int:
    """The decision delay at which a linear filter with a bias and `feedback` leaves the least squared error."""
    received, sent = np.atleast_2d(received, sent)
    wide = Terms((2 * length - 1,), stride=stride)
    symbols, others = _usable(wide, received, sent, feedback), np.arange(wide.count - 1, wide.count + feedback)
    _check_enough(len(sent) * len(symbols), length + len(others))
    centred = received.astype(np.result_type(received, float)) - received.mean()
    gram = _pooled_gram(wide, centred, sent, feedback, symbols)
    return int(_Equations(gram, length, others, len(sent) * len(symbols)).best(length - 1)[0])


class TrainingFit(NamedTuple):
    """One row or entry for each stream."""

    delays: np.ndarray
    weights: np.ndarray  # The forward weights, and then the feedback weights.
    errors: np.ndarray  # The mean square error on the training.
    latest_errors: np.ndarray  # The same at the latest delay.


def fit_training(
    head: np.ndarray,
    training: np.ndarray,
    tap_counts: tuple[int, int],
    stride: int,
    main: int,
    latest: int,
    searches: bool = True,
) -> TrainingFit:
    """A linear filter with feedback for each stream of `head`, at its best decision delay up to `latest`, or at that.

    The streams begin with `training`, and sample `main` is the main path of its first symbol.
    """
    (length, feedback), early = tap_counts, -(-main // stride)
    # Some silent symbols come first, to keep the samples before the main path.
    head = np.pad(head.astype(np.result_type(head, float)), ((0, 0), (early * stride - main, 0)))
    sent, wide = np.pad(training, (early, 0))[None], Terms((2 * length - 1,), stride=stride)
    size, fits = max(_VALUES_AT_ONCE // ((wide.count + feedback) * (wide.count + len(training))), 1), []
    for first in range(0, len(head), size):
        grams = _grams(wide, head[first : first + size], sent, feedback, range(early, sent.shape[1]))
        equations = _Equations(grams, length, wide.count + np.arange(feedback), len(training))
        delays = equations.best(latest) if searches else np.full(len(grams), latest)
        fits.append((delays, *equations.solve(delays), equations.solve(latest)[1]))
    return TrainingFit(*map(np.concatenate, zip(*fits, strict=True)))


def fit_shortening(
    received: np.ndarray, sent: np.ndarray, length: int, memory: int, stride: int = 1, delay: int | None = None
) -> Fit:
    """A filter of `length` taps that leaves a channel of `memory` + 1 taps, by default at the best decision delay.

    It is the forward part of the best DFE with `memory` feedback taps. A sequence detector takes the result's
    `filtered(received)`, with its `target` as the taps.
    """
    if delay is None:
        delay = best_delay(received, sent, length, memory, stride)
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


def _grams(terms: Terms, received: np.ndarray, sent: np.ndarray, feedback: int, symbols: range) -> np.ndarray:
    """For each frame, the correlations among the terms, the past symbols and, last, the wanted symbol."""
    size = terms.count + feedback + 1
    grams = np.zeros((len(received), size, size), np.result_type(received, sent))
    known = np.pad(sent, ((0, 0), (feedback, 0)))
    for piece in _pieces(symbols, 4 * terms.at_once):
        rows = np.empty((len(received), size, len(piece)), grams.dtype)
        rows[:, : terms.count] = terms.around(received, piece).transpose(1, 0, 2)
        for row, age in enumerate((*range(1, feedback + 1), 0), terms.count):
            rows[:, row] = known[:, feedback - age + piece.start :][:, : len(piece)]
        grams += rows.conj() @ rows.mT
    return grams


def _pooled_gram(terms: Terms, received: np.ndarray, sent: np.ndarray, feedback: int, symbols: range) -> np.ndarray:
    """Over all frames: shape (1, size, size)."""
    gram = _grams(terms, received[:1], sent[:1], feedback, symbols)
    for frame in range(1, len(sent)):
        gram += _grams(terms, received[frame, None], sent[frame, None], feedback, symbols)
    return gram


def _solve(grams: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each gram, the weights of its `rows` that best give its last row, and the sum of squared errors left."""
    streams, diagonal = np.arange(len(grams))[:, None], np.arange(rows.shape[1])
    own, wanted = grams[streams[..., None], rows[..., None], rows[:, None]], grams[streams, rows, -1]
    energies = own[:, diagonal, diagonal].real
    own[:, diagonal, diagonal] = np.where(energies > 0, (1 + _RIDGE) * energies, 1)
    weights, total = np.linalg.solve(own, wanted[..., None])[..., 0], grams[:, -1, -1].real
    return weights, np.maximum(total - np.sum(wanted.conj() * weights, axis=1).real, _RIDGE * total + 1e-300)
