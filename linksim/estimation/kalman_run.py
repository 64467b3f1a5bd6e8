"""One stream of the Kalman filter."""

import numpy as np

from linksim.estimation.estimator import Estimates
from linksim.estimation.gains import GainRecursion, Gains
from linksim.estimation.state_space import StateSpace, drive_of, matrices_during
from linksim.estimation.states import run_states


class KalmanRun:
    """`gains` and `predicted` (time, states) are those of the last call."""

    def __init__(self, model: StateSpace, form: str = "covariance", shown: int | None = None) -> None:
        self._model, self._recursion, self._time = model, GainRecursion(model, form), 0
        self.state, self._shown = model._start[0][None], slice(-(shown or 0), None)
        self.with_covariances = True

    def __call__(self, measurements: np.ndarray, inputs: np.ndarray) -> Estimates:
        model, count, shown = self._model, measurements.shape[1], self._shown
        self.gains: Gains = self._recursion.take(count, self.with_covariances)
        matrices = (
            matrices_during(model, "transition", self._time, count),
            matrices_during(model, "observation", self._time, count),
        )
        predicted, filtered, innovations, self.state = run_states(
            *matrices, self.gains.gains, drive_of(model, inputs, self._time), measurements.T[None], self.state
        )
        self.predicted, self._time = predicted[0], self._time + count
        covariances = None if self.gains.filtered is None else self.gains.filtered[:, shown, shown]
        return Estimates(filtered[0].T[shown], innovations[0].T, self.gains.innovation, covariances)
