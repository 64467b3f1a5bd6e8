"""Banks of Kalman filters, for a system that switches between models."""

from typing import Annotated, Any, Literal

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parsed, about
from linksim.estimation.estimator import Estimates, StateEstimator, estimates_of
from linksim.estimation.matrices import adjoint, measurement_update, times
from linksim.estimation.state_space import MATRIX, StateSpace, dimensions_of, drive_of, parse_model


def _parse_models(value: Any) -> tuple[StateSpace, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= 64:
        raise LinksimError(f"give a list of 1 to 64 state-space models, not {brief(value)}")
    models = tuple(map(parse_model, value))
    if len({dimensions_of(model) for model in models}) > 1 or any(model._varies for model in models):
        raise LinksimError(
            "the models must have the same numbers of states, outputs and inputs, and not vary with time"
        )
    return models


class MultipleModel(StateEstimator):
    r"""Estimate the state of a system that switches between several models, with a bank of Kalman filters.

    The model in force follows a Markov chain. The estimate weights each filter's state $\hat{x}_i$ by its probability
    $p_i$:

    $$
    \hat{x}[t] = \sum_i p_i[t] \hat{x}_i[t].
    $$

    `switching[i, j]` is the probability of going from model i to model j. A single number is the probability of leaving
    a model. The number of possible histories grows with each sample, and `method` says how it is kept small:

    - "imm" (interacting multiple models) mixes the filters before each step.
    - "gpb1" merges all histories after each step, and "gpb2" merges those that end in the same model.
    - "pruning" keeps the `survivors` most likely histories.

    All models start equally likely, from the first one's initial state. Inputs and outputs are those of `KalmanFilter`.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 10.3.

    >>> calm, jumpy = (ls.StateSpace(1, 1, variance, 0.01) for variance in (0, 10))
    >>> found = ls.MultipleModel([calm, jumpy]).estimate([0.0] * 20 + [3.0] * 20)
    >>> np.flatnonzero(found.probabilities[1, 1:] > 0.5) + 1
    array([20])
    """

    models: Annotated[Any, Parsed(_parse_models, "a list of StateSpace")]
    switching: Annotated[Any, MATRIX] = 0.05
    method: Literal["imm", "gpb1", "gpb2", "pruning"] = "imm"
    survivors: Annotated[int, about("Histories that pruning keeps.", ge=1, le=4096)] = 16

    def check(self) -> None:
        chain = self._chain
        if chain.shape != (len(self.models),) * 2 or chain.min() < 0 or not np.allclose(chain.sum(axis=1), 1):
            raise LinksimError("switching must be a probability, or a row of them for each model that adds up to 1")

    @property
    def _chain(self) -> np.ndarray:
        if self.switching.size > 1:
            return self.switching.real
        count, leaving = len(self.models), float(self.switching.real.item())
        return np.where(np.eye(count), 1 - leaving * (count > 1), leaving / max(count - 1, 1))

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return dimensions_of(self.models[0])

    def _new_run(self) -> Any:
        return _Bank(self.models, self._chain, self.method, self.survivors)


def _merged(weights: np.ndarray, states: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of each mixture, whose unscaled weights are a row of `weights`."""
    weights = (weights + 1e-300) / (weights + 1e-300).sum(axis=-1, keepdims=True)
    means = weights @ states
    spread = states - means[..., None, :]
    return means, np.tensordot(weights, covariances, 1) + (weights[..., None] * spread).swapaxes(-1, -2) @ spread.conj()


class _Bank:
    """It holds filtered estimates, each with its weight and the probabilities of its next model."""

    def __init__(self, models: tuple[StateSpace, ...], chain: np.ndarray, method: str, size: int) -> None:
        self._models, self._chain, self._method, self._size = models, chain, method, size
        names = "transition", "observation", "process_noise", "measurement_noise"
        self._matrices = [np.array([getattr(model, name) for model in models]) for name in names]
        self._states, self._covariances = (np.array([part]) for part in models[0]._start)
        self._next = np.full((1, len(models)), 1 / len(models))  # Weight x probability of each next model.
        self._drives: np.ndarray | None = None

    def __call__(self, measurements: np.ndarray, inputs: np.ndarray) -> Estimates:
        drives = np.stack([drive_of(model, inputs, 0) for model in self._models], axis=1)
        steps = [self._step(*pair) for pair in zip(measurements.T, drives, strict=True)]
        found = estimates_of(step[:4] for step in steps)
        found.probabilities = np.transpose([step[4] for step in steps])
        return found

    def _step(self, measured: np.ndarray, drives: np.ndarray) -> tuple[np.ndarray, ...]:
        count = len(self._models)
        if self._method in ("imm", "gpb1"):
            mixing = self._next.T if self._method == "imm" else np.tile(self._next.sum(axis=1), (count, 1))
            (states, covariances), modes = _merged(mixing, self._states, self._covariances), np.arange(count)
            prior = self._next.sum(axis=0)
        else:
            parents, modes = np.divmod(np.arange(self._next.size), count)
            states, covariances, prior = self._states[parents], self._covariances[parents], self._next.ravel()
        transition, observation, drive, noise = (matrices[modes] for matrices in self._matrices)
        if self._drives is not None:
            states = times(transition, states) + self._drives[modes]
            covariances = transition @ covariances @ adjoint(transition) + drive
        errors = measured - times(observation, states)
        gains, innovations, covariances = measurement_update(covariances, observation, noise)
        states, self._drives = states + times(gains, errors), drives
        distances = np.sum(errors.conj() * times(np.linalg.inv(innovations), errors), axis=1).real
        logs = np.log(prior + 1e-300) - (distances + np.linalg.slogdet(innovations)[1]) / (
            1 if np.iscomplexobj(errors) else 2
        )
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        by_mode = weights * (modes == np.arange(count)[:, None])
        state, covariance = _merged(weights, states, covariances)
        results = state, *_merged(prior, errors, innovations), covariance, by_mode.sum(axis=1)
        if self._method == "pruning":
            kept = np.argsort(-weights, kind="stable")[: self._size]
            self._states, self._covariances = states[kept], covariances[kept]
            self._next = weights[kept, None] * self._chain[modes[kept]]
        else:
            is_split = self._method == "gpb2"
            self._states, self._covariances = (
                _merged(by_mode, states, covariances) if is_split else (states, covariances)
            )
            self._next = results[-1][:, None] * self._chain
        return results
