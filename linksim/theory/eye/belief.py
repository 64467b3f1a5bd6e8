"""What a DFE's latest errors tell about the disturbance and the symbols that come next.

Coloured noise that caused one error is still there for the next decision. So are the symbols whose interference
helped. Both are followed as one Gaussian vector, whose moments are matched again after each decision.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from linksim.theory.eye.sampling import LAGS, Slicer

_PRESENT = [0, LAGS]
_LEAST_VARIANCE = 0.02


class Belief(NamedTuple):
    """The next `LAGS` disturbances and then as many symbols, each scaled to a variance of 1 if nothing is known."""

    mean: np.ndarray
    explained: np.ndarray  # What the errors take away from the covariance.


class Predictor:
    """Turns a belief into the probabilities of a decision, and a decision into the next belief."""

    def __init__(self, slicer: Slicer) -> None:
        self._slicer = slicer
        self._deviation = _tail_deviation(slicer)
        symbol_rms = np.sqrt(np.mean(slicer.centres**2))
        self._symbols = slicer.centres / symbol_rms
        shares = slicer.covariances / self._deviation**2
        own = linalg.toeplitz(shares + (1 - shares[0]) * slicer.jitter_correlation)
        residual = slicer.residual * symbol_rms / self._deviation
        cross = linalg.toeplitz(residual[LAGS - 1 :], residual[LAGS - 1 :: -1])
        self._prior = np.block([[own, cross], [cross.T, np.eye(LAGS)]])
        self.is_correlated = bool(np.abs(self._prior - np.eye(2 * LAGS)).max() > 1e-3)
        self.ignorance = Belief(np.zeros(2 * LAGS), np.zeros_like(self._prior))

    def _present(self, belief: Belief) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """Each level's probability, the disturbance's mean with it, its deviation, and the covariance of the two."""
        covariance = (self._prior - belief.explained)[np.ix_(_PRESENT, _PRESENT)]
        values, vectors = np.linalg.eigh(covariance)
        covariance = vectors * np.maximum(values, _LEAST_VARIANCE) @ vectors.T
        (variance, cross), (_, symbol_variance) = covariance
        distances = self._symbols - belief.mean[LAGS]
        exponents = (self._symbols**2 - distances**2 / symbol_variance) / 2
        chances = np.exp(exponents - exponents.max())
        means = belief.mean[0] + cross / symbol_variance * distances
        return chances / chances.sum(), means, np.sqrt(variance - cross**2 / symbol_variance), covariance

    def decisions(self, belief: Belief, offset: float) -> np.ndarray:
        """The joint probabilities (sent, decided), if wrong feedback adds `offset`."""
        chances, means, deviation, _ = self._present(belief)
        return chances[:, None] * self._slicer.decisions(offset + means * self._deviation, deviation)

    def after(self, belief: Belief, offset: float, decisions: np.ndarray, error: int) -> Belief:
        """The belief at the next symbol, once the decided level was `error` above the sent one."""
        shares = np.diagonal(decisions, error)
        if not (self.is_correlated and shares.any()):
            return self.ignorance
        _, means, deviation, covariance = self._present(belief)
        sent, shares = np.arange(len(shares)) + max(-error, 0), shares / shares.sum()
        edges = np.concatenate([[-np.inf], self._slicer.thresholds, [np.inf]]) - offset
        limits = (edges[[sent + error, sent + error + 1]] - self._slicer.centres[sent]) / self._deviation
        shifts, variances = _truncated_moments(*(limits - means[sent]) / deviation)
        pairs = np.array([means[sent] + deviation * shifts, self._symbols[sent]])
        centre = pairs @ shares
        spread = (pairs - centre[:, None]) * shares @ (pairs - centre[:, None]).T
        spread[0, 0] += deviation**2 * variances @ shares
        gains = (self._prior[:, _PRESENT] - belief.explained[:, _PRESENT]) @ np.linalg.inv(covariance)
        mean = belief.mean + gains @ (centre - belief.mean[_PRESENT])
        explained = belief.explained + gains @ (covariance - spread) @ gains.T
        mean[_PRESENT] = explained[_PRESENT] = explained[:, _PRESENT] = 0
        return Belief(np.roll(mean, -1), np.roll(explained, (-1, -1), (0, 1)))


def _tail_deviation(slicer: Slicer) -> float:
    """The disturbance's RMS; or if jitter makes its tail heavier, that of a Gaussian which falls as fast there."""
    distance = (slicer.centres[1] - slicer.centres[0]) / 2
    tails = slicer.below(slicer.centres[:, None] - distance * np.array([0.95, 1.05]))[1:].mean(axis=0)
    near, far = special.ndtri(tails.clip(1e-300, 0.5)) ** 2
    return float(np.sqrt(max(slicer.covariances[0], 0.2 * distance**2 / (far - near) if far > near + 0.1 else 0)))


def _truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a standard normal variable between `low` and `high`."""
    signs = np.where(high > -low, -1, 1)  # Mirrored into the lower tail, where the probabilities are precise.
    low, high = np.sort([signs * low, signs * high], axis=0)
    high = high.clip(-30, 30)
    low = low.clip(-35, high - 1e-3)
    at_low, at_high = np.exp(-(np.array([low, high]) ** 2) / 2) / (special.ndtr(high) - special.ndtr(low))
    mean = (at_low - at_high) / np.sqrt(2 * np.pi)
    return signs * mean, np.maximum(1 + (low * at_low - high * at_high) / np.sqrt(2 * np.pi) - mean**2, 0)
