"""Streaming filters on the terms of a Volterra series. They run as an `Engine` does."""

import numpy as np

from equalizers.fitting import Fit, feedback_engine
from equalizers.terms import Terms, level_of
from linksim.adaptive.engine import Engine
from linksim.roles.rule import Rule

LEVEL_SYMBOLS = 64
# The energy of the scaled terms, at most. With it, the default steps of all rules are stable at any length.
_LINEAR_ENERGY = 16.0
_ENERGY_OF_ORDER_2 = 4.0
_LARGEST_SAMPLE = 8.0  # In RMS values.


class _TermFilter:
    """Decides its first symbol from the samples up to `wait`, once `lookahead` more have come."""

    offset: np.ndarray
    level: np.ndarray

    def __init__(self, terms: Terms, streams: int, dtype: np.dtype, wait: int, lookahead: int = 0) -> None:
        self._terms, self._lookahead, self._unwanted = terms, lookahead, wait
        self._samples = np.zeros((streams, terms.lengths[0] - 1), dtype)
        self._padding = max(terms.lengths[0] - 1 - wait, 0)  # Of the first window, before the stream begins.
        self._has_begun = False

    def run(self, signal: np.ndarray, desired: np.ndarray, adapting: int, zeros: int = 0) -> np.ndarray:
        terms, samples = self._terms, np.concatenate([self._samples, signal], axis=1)
        samples, self._unwanted = samples[:, self._unwanted :], max(self._unwanted - samples.shape[1], 0)
        count = len(range(terms.lengths[0] - 1 + self._lookahead, samples.shape[1], terms.stride))
        if count and not self._has_begun:
            self._begin(samples)
        outputs, size = [np.zeros((len(signal), zeros), samples.dtype)], max(terms.at_once // len(signal), 32)
        for first in range(0, count, size):
            values = self._build(samples[:, first * terms.stride :], min(size, count - first))
            steps = adapting if adapting < 0 else max(adapting - first, 0)
            outputs.append(self._filter(values, desired[:, first:], steps))
        self._samples = samples[:, count * terms.stride :].copy()
        self._unwanted += max(count * terms.stride - samples.shape[1], 0)
        return np.concatenate(outputs, axis=1)

    def _begin(self, samples: np.ndarray) -> None:
        samples[:, : self._padding], self._has_begun = self.offset, True

    def _build(self, samples: np.ndarray, count: int) -> np.ndarray:
        needed = samples[:, : (count - 1) * self._terms.stride + self._terms.lengths[0]]
        scaled = ((needed - self.offset) / self.level).astype(samples.dtype)
        if self.offset.any():  # The silence around a frame lies far from the offset, where a polynomial runs away.
            scaled /= np.maximum(np.abs(scaled) * (self.offset != 0) / _LARGEST_SAMPLE, 1)
        return self._terms.build(scaled, count)

    def _filter(self, values: np.ndarray, desired: np.ndarray, adapting: int) -> np.ndarray:
        raise NotImplementedError


class FittedFilter(_TermFilter):
    """Fixed weights."""

    def __init__(self, fit: Fit, points: np.ndarray | None, streams: int, dtype: np.dtype, wait: int) -> None:
        super().__init__(fit.terms, streams, dtype, wait)
        self.offset, self.level, self._weights = np.array(fit.offset), np.array(fit.level), fit.weights.astype(dtype)
        self._engine = None if points is None else feedback_engine(fit.feedback_weights, points, streams, dtype)

    def _filter(self, values: np.ndarray, desired: np.ndarray, adapting: int) -> np.ndarray:
        filtered = np.tensordot(self._weights, values, 1)
        return self._engine.run(filtered, desired, 0, np.inf) if self._engine else filtered


class AdaptingFilter(_TermFilter):
    """Lays each symbol's terms end to end, where an engine takes them for the samples of a fractionally spaced filter.

    The terms' powers differ by orders of magnitude, so they are centred and scaled as the first symbols suggest.
    """

    def __init__(
        self, terms: Terms, rule: Rule, feedback: int, points: np.ndarray, streams: int, dtype: np.dtype, wait: int
    ) -> None:
        super().__init__(terms, streams, dtype, wait, LEVEL_SYMBOLS * terms.stride)
        size = terms.count
        self._engine = Engine(
            rule,
            streams,
            dtype,
            np.zeros(size),
            feedback=feedback,
            stride=size,
            wait=size - 1,
            points=points,
            shares_desired=False,
        )
        self.offset, self.level = np.zeros((streams, 1)), np.ones((streams, 1))
        self._means, self._scales = np.zeros((streams, size)), np.ones((streams, size))

    @property
    def weights(self) -> np.ndarray:
        """As they multiply the terms of the input less its offset: shape (streams, terms)."""
        weights = self._engine.forward_weights * self._scales
        weights[:, -1] -= np.sum(weights * self._means, axis=1)
        return weights / self.level**self._terms.orders

    @property
    def forward_weights(self) -> np.ndarray:
        """Those of the linear terms."""
        return self.weights[:, : self._terms.lengths[0]]

    @property
    def feedback_weights(self) -> np.ndarray:
        return self._engine.feedback_weights

    def _begin(self, samples: np.ndarray) -> None:
        terms = self._terms
        main = max(terms.lengths[0] - 1 - terms.lead, 0)  # The channel may still be silent before it.
        self.offset, self.level = level_of(samples[:, main : terms.lengths[0] + self._lookahead])
        super()._begin(samples)
        values = self._build(samples, LEVEL_SYMBOLS).transpose(1, 0, 2)
        means, scales = np.zeros(values.shape[:2], values.dtype), np.ones(values.shape[:2], values.real.dtype)
        for order, power in term_powers(terms).items():
            own = terms.orders == order
            if order % 2 == 0 and not terms.is_complex:
                means[:, own] = values[:, own].mean(axis=2)
            found = np.mean(np.abs(values[:, own] - means[:, own, None]) ** 2, axis=(1, 2))
            scales[:, own] = np.sqrt(power / np.maximum(found, 1))[:, None]
        self._means, self._scales = means, scales

    def _filter(self, values: np.ndarray, desired: np.ndarray, adapting: int) -> np.ndarray:
        values -= self._means.T[:, :, None]
        values *= self._scales.T[:, :, None]
        # The engine keeps its weights oldest first.
        return self._engine.run(values[::-1].transpose(1, 2, 0).reshape(values.shape[1], -1), desired, adapting)


def term_powers(terms: Terms) -> dict[int, float]:
    """The power to which a term of each order is scaled. Higher orders have higher peaks, and so get less."""
    return {
        order: min(_LINEAR_ENERGY / count, 1) if order == 1 else min(_ENERGY_OF_ORDER_2 / count, 1) / (order - 1)
        for order, count in enumerate(terms.counts, 1)
        if count
    }
