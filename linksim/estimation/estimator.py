"""What the blocks that estimate a state share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import DivergenceError
from linksim.core.ports import numbered
from linksim.core.signals import SAMPLES
from linksim.core.streaming import sample_type, start_streams
from linksim.estimation.matrices import held, times
from linksim.estimation.state_space import dimensions_of, rows_of


@dataclass(repr=False)
class Estimates:
    """The states that a filter's `estimate` method found, with their uncertainty.

    Signals have time as their last axis, and matrices have it as their first.

    - `states` (states, time): the estimates. `covariances` (time, states, states) are those of their errors.
    - `innovations` (outputs, time): each measurement minus its prediction.
    - `probabilities` (models, time): from `MultipleModel`, the probability of each model.
    - `parameters` (count, time): from `AdaptiveChandrasekhar`, the parameters that it learnt.

    >>> found = ls.KalmanFilter(ls.StateSpace(1, 1, 0, 1, initial_covariance=1)).estimate([3.0, 3.0])
    >>> found.states, found.covariances[:, 0, 0].round(3)
    (array([[1.5, 2. ]]), array([0.5  , 0.333]))
    """

    states: np.ndarray
    innovations: np.ndarray
    _innovation_covariances: np.ndarray
    _covariances: np.ndarray | None = None
    probabilities: np.ndarray | None = None
    parameters: np.ndarray | None = None

    @property
    def covariances(self) -> np.ndarray | None:
        """The covariances of the states' errors, (time, states, states). The Chandrasekhar forms do without them."""
        return None if self._covariances is None else held(self._covariances, self.states.shape[1])

    @property
    def innovation_covariances(self) -> np.ndarray:
        """The covariances of the innovations, (time, outputs, outputs)."""
        return held(self._innovation_covariances, self.states.shape[1])

    @property
    def whitened(self) -> np.ndarray:
        """The innovations, scaled to be independent and of unit variance if the model is right."""
        whiteners = np.linalg.inv(np.linalg.cholesky(self._innovation_covariances))
        return times(held(whiteners, self.states.shape[1]), self.innovations.T).T

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the measurements, with Gaussian innovations."""
        parts = 2 if np.iscomplexobj(self.innovations) else 1
        volumes = np.linalg.slogdet(2 * np.pi / parts * self.innovation_covariances)[1]
        return float(-parts / 2 * (volumes.sum() + np.sum(np.abs(self.whitened) ** 2)))

    def __repr__(self) -> str:
        return f"<Estimates of {self.states.shape[0]} state(s) at {self.states.shape[1]} times>"


def estimates_of(rows: Any) -> Estimates:
    """From each time's state, innovation, innovation covariance and state covariance."""
    states, innovations, *covariances = map(np.array, zip(*rows, strict=True))
    return Estimates(states.T, innovations.T, *covariances)


class StateEstimator(Block):
    """Base of the blocks with an input for each measurement and control input.

    Their outputs are each state, and then each whitened innovation.
    """

    takes = SAMPLES
    _runs = []  # type: list[Any]  # noqa: RUF012  # Replaced, never changed in place.

    @property
    def _sizes(self) -> tuple[int, int, int]:
        """States, outputs and inputs."""
        return dimensions_of(vars(self)["model"])

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("measurement", self._sizes[1]) + numbered("input", self._sizes[2])

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("state", self._sizes[0]) + numbered("innovation", self._sizes[1])

    def estimate(self, measurements: Any, inputs: Any = None) -> Estimates:
        """Filter `measurements` (outputs, time) or (time,) from a fresh start, with any `inputs` (inputs, time)."""
        start_streams(self.reset(), 1, np.dtype(float))
        return self._found(self._runs[0], *self._rows(measurements, inputs))

    def _rows(self, measurements: Any, inputs: Any) -> tuple[np.ndarray, np.ndarray]:
        measurements = rows_of(measurements, self._sizes[1], "measurements")
        return measurements, rows_of(inputs, self._sizes[2], "inputs", measurements.shape[1])

    def start(self, streams: int, dtype: np.dtype) -> None:
        use_runs(self, [self._new_run() for _ in range(streams)])

    def process(self, *signals: np.ndarray) -> tuple[np.ndarray, ...]:
        rows, outputs = np.stack(signals, axis=1, dtype=np.result_type(sample_type(self), float)), self._sizes[1]
        if not rows.size:
            return tuple(np.zeros((len(self.outputs), len(rows), 0), sample_type(self)))
        found = [self._found(run, own[:outputs], own[outputs:]) for run, own in zip(self._runs, rows, strict=True)]
        results = np.stack([np.vstack([each.states, each.whitened]) for each in found], axis=1)
        return tuple(
            results.astype(np.result_type(sample_type(self), np.complex64 if np.iscomplexobj(results) else np.float32))
        )

    def _found(self, run: Any, measurements: np.ndarray, inputs: np.ndarray) -> Estimates:
        found = run(measurements, inputs)
        if not np.isfinite(found.states).all():
            raise DivergenceError(f"{self.label} diverged; check the model, and where it starts")
        return found

    def _new_run(self) -> Any:
        """One stream's state: a callable that takes the next measurements and inputs, and gives their `Estimates`."""
        raise NotImplementedError


def use_runs(estimator: StateEstimator, runs: list[Any]) -> None:
    """Give each stream its state: a callable that takes the next measurements and inputs, and gives `Estimates`."""
    estimator._runs = runs
