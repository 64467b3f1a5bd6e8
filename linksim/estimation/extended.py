"""The extended Kalman filter."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError, blaming_user_code
from linksim.estimation.estimator import Estimates, StateEstimator, estimates_of
from linksim.estimation.matrices import measurement_update
from linksim.estimation.state_space import MATRIX, StateSpace, dimensions_of, require_constant

Function = Callable[[np.ndarray], Any]


class ExtendedKalmanFilter(StateEstimator):
    r"""Estimate the state of a nonlinear system, by linearising it at each step.

    $$
    x[t + 1] = f(x[t]) + w[t], \quad y[t] = h(x[t]) + v[t]
    $$

    $f$ is `transition` and $h$ is `observation`. Both are functions of a real state (states,). Jacobians that are not
    given are computed by central differences. The noises $w$ and $v$ are as in `StateSpace`, and the inputs and outputs
    as in `KalmanFilter`. Give a complex signal as two real measurements.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 8.9.

    This example finds a carrier's phase and frequency:

    >>> carrier = ls.AWGN(snr_db=10, seed=1)(np.exp(1j * (0.5 + 0.03 * np.arange(400))))
    >>> tracker = ls.ExtendedKalmanFilter(
    ...     lambda x: [x[0] + x[1], x[1]], lambda x: [np.cos(x[0]), np.sin(x[0])],
    ...     np.diag([0, 1e-10]), 0.05, initial_state=[0, 0], initial_covariance=np.diag([1, 0.01]),
    ... )
    >>> float(tracker.estimate([carrier.real, carrier.imag]).states[1, -1].round(3))
    0.03
    """

    transition: Function
    observation: Function
    process_noise: Annotated[Any, MATRIX]
    measurement_noise: Annotated[Any, MATRIX]
    initial_state: Annotated[Any, MATRIX]
    initial_covariance: Annotated[Any, MATRIX] = 1.0
    transition_jacobian: Function | None = None
    observation_jacobian: Function | None = None

    def check(self) -> None:
        require_constant(self._linear, self.label)

    @property
    def _linear(self) -> StateSpace:
        """The model at the first state, which checks every shape."""
        state = self.initial_state.ravel()
        matrices = self._linearised("transition", state)[1], self._linearised("observation", state)[1]
        return StateSpace(*matrices, self.process_noise, self.measurement_noise, None, state, self.initial_covariance)

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return dimensions_of(self._linear)

    def _linearised(self, name: str, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        function, jacobian = getattr(self, name), getattr(self, f"{name}_jacobian")
        with blaming_user_code(name):
            value = np.ravel(function(state.copy()))
            if jacobian:
                slopes = np.reshape(jacobian(state.copy()), (len(value), len(state)))
            else:
                steps = np.diag(1e-6 * np.sqrt(1 + np.abs(state)))
                slopes = np.transpose(
                    [
                        (np.ravel(function(state + step)) - np.ravel(function(state - step))) / (2 * step.sum())
                        for step in steps
                    ]
                )
        if np.iscomplexobj(value) or np.iscomplexobj(state):
            raise LinksimError(f"{name} must be real; give a complex value as its two parts")
        return value, slopes

    def _new_run(self) -> Any:
        return _Run(self)


class _Run:
    def __init__(self, block: ExtendedKalmanFilter) -> None:
        self._linearised, self._model = block.replace()._linearised, block._linear
        self._state, self._covariance = self._model._start

    def __call__(self, measurements: np.ndarray, _: np.ndarray) -> Estimates:
        if np.iscomplexobj(measurements):
            raise LinksimError("the measurements must be real; give a complex signal as its two parts")
        rows = []
        for measured in measurements.T:
            expected, observation = self._linearised("observation", self._state)
            gain, innovation, covariance = measurement_update(
                self._covariance, observation, self._model.measurement_noise
            )
            rows.append((self._state + gain @ (measured - expected), measured - expected, innovation, covariance))
            self._state, transition = self._linearised("transition", rows[-1][0])
            self._covariance = transition @ covariance @ transition.T + self._model.process_noise
        return estimates_of(rows)
