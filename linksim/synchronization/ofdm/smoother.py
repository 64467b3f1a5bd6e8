"""Kalman smoothing of the phase and the delay from block to block, for oscillators of unknown quality."""

from typing import NamedTuple

import numpy as np

# The state is the phase, the delay, and the change of each in one block.
_STEP = np.eye(4) + np.eye(4, k=2)
# Each model's variances of the steps of phase and frequency in one block, and the logarithm of its prior probability.
_MODELS = np.array(
    [[1e-8, 1e-12, 0], [1e-4, 1e-10, -1], [1e-3, 1e-9, -2], [1e-2, 1e-8, -4], [1e-8, 1e-6, -2], [1e-4, 1e-4, -5]]
)
_WANDER = np.array([np.diag([phase, 1e-9, frequency, 1e-13]) for phase, frequency, _ in _MODELS])
_MEMORY = 0.99  # Of the models' log-likelihoods.
_LEAST_LIKELIHOOD = -30.0


class Evidence(NamedTuple):
    """One block's log-likelihood of phase and delay, as a parabola around `at`."""

    at: np.ndarray  # (streams, 2)
    gradient: np.ndarray  # (streams, 2)
    information: np.ndarray  # (streams, 2, 2)


class _Update(NamedTuple):
    """Arrays begin with the axes (streams, models). Vectors are columns."""

    states: np.ndarray  # As predicted.
    covariances: np.ndarray  # As predicted, between the whole state and the two offsets.
    innovations: np.ndarray  # Weighted by the inverse of their covariance.
    precisions: np.ndarray  # That inverse.
    likelihoods: np.ndarray


class Smoother:
    """One Kalman filter for each model. Their estimates are mixed by how well each has predicted the blocks so far."""

    def __init__(self, states: np.ndarray, variances: np.ndarray) -> None:
        self._states = np.repeat(states[:, None, :, None], len(_MODELS), axis=1)
        self._covariances = np.repeat(variances[:, None, :, None] * np.eye(4), len(_MODELS), axis=1)
        self._likelihoods = np.zeros((len(states), len(_MODELS)))
        self._updates: list[_Update] = []

    def predicted(self) -> tuple[np.ndarray, np.ndarray]:
        """The next block's state (streams, 4), and the variance of its phase."""
        phase_variances = self._covariances[..., :1, :1]
        return _mixed(self._states, self._likelihoods), _mixed(phase_variances, self._likelihoods)[:, 0]

    def _update(self, evidence: Evidence) -> _Update:
        gradient, information = evidence.gradient[:, None, :, None], evidence.information[:, None]
        distances, spread = self._states[..., :2, :] - evidence.at[:, None, :, None], self._covariances[..., :2, :2]
        gradients = gradient - information @ distances
        inverses, determinants = _inverted(np.eye(2) + information @ spread)
        innovations = inverses @ gradients
        fits = np.sum(distances * (gradient + gradients) + gradients * (spread @ innovations), axis=(2, 3))
        likelihoods = _MEMORY * self._likelihoods + (fits - np.log(determinants)) / 2
        likelihoods = np.maximum(likelihoods - likelihoods.max(axis=1, keepdims=True), _LEAST_LIKELIHOOD)
        return _Update(self._states, self._covariances[..., :2], innovations, inverses @ information, likelihoods)

    def tried(self, evidence: Evidence) -> np.ndarray:
        """The offsets (streams, 2) that `evidence` would lead to."""
        update = self._update(evidence)
        return _mixed(update.states + update.covariances @ update.innovations, update.likelihoods)[:, :2]

    def accept(self, evidence: Evidence) -> np.ndarray:
        """Go on to the next block. Returns the offsets of this one."""
        update = self._update(evidence)
        states = update.states + update.covariances @ update.innovations
        covariances = self._covariances - update.covariances @ update.precisions @ update.covariances.mT
        self._states, self._likelihoods = _STEP @ states, update.likelihoods
        self._covariances = _STEP @ ((covariances + covariances.mT) / 2) @ _STEP.T + _WANDER
        self._updates.append(update)
        return _mixed(states, update.likelihoods)[:, :2]

    def release(self, count: int) -> np.ndarray:
        """The offsets (streams, 2, count) of the oldest blocks, in the light of all later ones (Bryson and Frazier)."""
        adjoints, smoothed = np.zeros(self._states.shape), []
        for update in reversed(self._updates):
            adjoints = _STEP.T @ adjoints
            adjoints[..., :2, :] += update.innovations - update.precisions @ (update.covariances.mT @ adjoints)
            smoothed.append(update.states[..., :2, :] + update.covariances.mT @ adjoints)
        del self._updates[:count]
        return np.stack([_mixed(offsets, self._likelihoods) for offsets in smoothed[::-1][:count]], axis=2)


def _mixed(columns: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    weights = np.exp(likelihoods + _MODELS[:, 2])
    return (weights[:, None] @ columns[..., 0])[:, 0] / weights.sum(axis=1, keepdims=True)


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and determinants of 2 x 2 matrices, much quicker than by `np.linalg`."""
    determinants = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    adjugates = matrices[..., ::-1, ::-1].mT * np.array([[1, -1], [-1, 1]])
    return adjugates / determinants[..., None, None], determinants
