"""Sugisaka's adaptive Chandrasekhar filter, which learns its model's parameters as it runs."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError, blaming_user_code
from linksim.core.parameters import about
from linksim.estimation.chandrasekhar import Chandrasekhar
from linksim.estimation.estimator import Estimates, StateEstimator
from linksim.estimation.state_space import MATRIX, StateSpace, dimensions_of, number_type, parse_model
from linksim.kernels.jit import kernel

_LONGEST_SETTLING = 20_000
_DIFFERENCE = 1e-4


class AdaptiveChandrasekhar(StateEstimator):
    r"""A steady-state Kalman filter that learns unknown parameters of its model as it runs.

    `model` is a function that turns parameters $p$ (count,) into a stable `StateSpace` with one output. They start at
    `initial_parameters`, and take Gauss-Newton steps:

    $$
    p \leftarrow p + (\sum g g^H)^{-1} \sum g e,
    $$

    where $e$ is the prediction error and $g$ the gradient of the prediction with respect to $p$. The gain comes from
    Chandrasekhar's recursion, which holds only for a fixed model. So the parameters change every `interval` samples,
    and the recursion then runs again.

    The `exact` form includes how the gain depends on the parameters. The simplified form does not; it costs less, but
    cannot learn a noise variance. Inputs and outputs are those of `KalmanFilter`.

    Source: Sugisaka's paper on the adaptive Chandrasekhar filter.

    >>> model = lambda p: ls.StateSpace(p[0], 1, 1, 0.5)
    >>> found = ls.AdaptiveChandrasekhar(model, [0.2]).estimate(model([0.8]).simulate(5000)[1])
    >>> float(found.parameters[0, -1].round(1))
    0.8
    """

    model: Callable[[np.ndarray], Any]
    initial_parameters: Annotated[Any, MATRIX]
    exact: bool = True
    forgetting: Annotated[float, about("Forgetting factor, for each sample.", ge=0.9, le=1)] = 0.9999
    interval: Annotated[int, about("Samples between two updates of the parameters.", ge=1, le=1_000_000)] = 50
    largest_step: Annotated[float, about("Largest change of any parameter in one update.", gt=0)] = 0.2

    def check(self) -> None:
        self._new_run()

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return dimensions_of(self.model(self.initial_parameters.ravel().real))

    def _new_run(self, copies: int = 1) -> "AdaptiveRun":
        return AdaptiveRun(self.parameters, copies)


class AdaptiveRun:
    """With several `copies` of the state, the measurement is the sum of their outputs, each times a known symbol.

    Each copy is then corrected by the error times its symbol's conjugate, which keeps the model constant.
    """

    def __init__(self, settings: dict[str, Any], copies: int) -> None:
        self._settings, self._parameters = settings, settings["initial_parameters"].ravel().real
        self._model, count = self._model_at(self._parameters), len(self._parameters)
        self._design()
        self._states = np.zeros(
            (1 + count, copies, dimensions_of(self._model)[0]), complex
        )  # Predicted, and its slopes.
        self._states[0] = self._model._start[0]
        self._gradient, self._curvature, self._time = np.zeros(count), np.zeros((count, count)), 0

    def _model_at(self, parameters: np.ndarray) -> StateSpace:
        with blaming_user_code("model"):
            model = parse_model(self._settings["model"](parameters.copy()))
        if (
            dimensions_of(model)[1:] != (1, 0)
            or model._varies
            or np.abs(np.linalg.eigvals(model.transition)).max() >= 1
        ):
            raise LinksimError("the model must be stable and constant, with one output and no control")
        return model

    def _design(self) -> None:
        """Transition, observation and gain, and then their slopes in each parameter."""
        gains, self._innovation = (part[-1:] for part in Chandrasekhar(self._model).take(_LONGEST_SETTLING))
        rows = [(self._model.transition, self._model.observation[0], gains[0, :, 0])]
        for step in _DIFFERENCE * np.eye(len(self._parameters)):
            other = self._model_at(self._parameters + step)
            gain = Chandrasekhar(other).take(_LONGEST_SETTLING)[0][-1] if self._settings["exact"] else gains[0]
            moved = other.transition, other.observation[0], gain[:, 0]
            rows.append(tuple((new - old) / _DIFFERENCE for new, old in zip(moved, rows[0], strict=True)))
        self._matrices = tuple(np.array(part, complex) for part in zip(*rows, strict=True))

    def __call__(self, measurements: np.ndarray, _: np.ndarray) -> Estimates:
        found, _ = self.follow(measurements[0], np.ones((measurements.shape[1], 1)))
        if not np.iscomplexobj(measurements) and number_type(self._model).kind != "c":
            found.states, found.innovations = found.states.real, found.innovations.real
        return found

    def follow(self, measurements: np.ndarray, symbols: np.ndarray) -> tuple[Estimates, np.ndarray]:
        """For `symbols` (time, copies): the first copy's estimates, and each copy's predicted output (time, copies)."""
        count, interval, done = len(measurements), self._settings["interval"], 0
        states, outputs = np.empty((count, self._states.shape[2]), complex), np.empty(symbols.shape, complex)
        errors = np.empty((count, len(self._states)), complex)  # The error, and its slopes.
        parameters, variances = np.empty((count, len(self._parameters))), np.empty((count, 1, 1))
        while done < count:
            part = slice(done, done := min(done + interval - self._time % interval, count))
            signals = (np.array(signal[part], complex, order="C") for signal in (measurements, symbols))
            _track(
                *self._matrices,
                self._states,
                np.empty_like(self._states[:, 0]),
                *signals,
                states[part],
                outputs[part],
                errors[part],
            )
            parameters[part], variances[part], slopes = self._parameters, self._innovation.real, errors[part, 1:]
            self._gradient -= (slopes.conj().T @ errors[part, 0]).real
            self._curvature += (slopes.conj().T @ slopes).real
            self._time += len(slopes)
            if self._time % interval == 0:
                self._step()
        return Estimates(states.T, errors.T[:1], variances, parameters=parameters.T), outputs

    def _step(self) -> None:
        # The first steps rest on few samples, and on slopes at the wrong place, so they are forgotten sooner.
        interval, largest = self._settings["interval"], self._settings["largest_step"]
        ridge = 1e-6 * np.diag(self._curvature.diagonal()) + 1e-300 * np.eye(len(self._gradient))
        step = np.linalg.solve(self._curvature + ridge, self._gradient) * (self._time >= 20)
        step *= largest / max(np.abs(step).max(), largest)
        self._curvature *= min(self._settings["forgetting"] ** interval, 1 - 0.3 * interval / (self._time + interval))
        self._gradient, before = 0 * self._gradient, (self._parameters, self._model)
        for _ in range(8):  # Stay among the stable models.
            try:
                self._parameters = before[0] + step
                self._model = self._model_at(self._parameters)
                self._design()
                return
            except LinksimError:
                step = step / 2
        self._parameters, self._model = before
        self._design()


@kernel
def _track(
    transitions: np.ndarray,
    observations: np.ndarray,
    gains: np.ndarray,
    predicted: np.ndarray,
    filtered: np.ndarray,
    measurements: np.ndarray,
    symbols: np.ndarray,
    states: np.ndarray,
    outputs: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Row 0 of each array is the thing itself; the others are its slopes, which follow by the product rule."""
    rows, copies, size = predicted.shape
    for time, measured in enumerate(measurements):
        for row in range(rows):
            errors[time, row] = 0 if row else measured
            for copy in range(copies):
                output = 0j
                for at in range(size):
                    output += observations[0, at] * predicted[row, copy, at]
                    output += observations[row, at] * predicted[0, copy, at] if row else 0
                errors[time, row] -= symbols[time, copy] * output
                outputs[time, copy] = outputs[time, copy] if row else output
        for copy in range(copies):
            for row, at in np.ndindex(rows, size):
                step = gains[0, at] * errors[time, row] + (gains[row, at] * errors[time, 0] if row else 0)
                filtered[row, at] = predicted[row, copy, at] + np.conj(symbols[time, copy]) * step
                states[time, at] = states[time, at] if row or copy else filtered[0, at]
            for row, at in np.ndindex(rows, size):
                total = 0j
                for other in range(size):
                    total += transitions[0, at, other] * filtered[row, other]
                    total += transitions[row, at, other] * filtered[0, other] if row else 0
                predicted[row, copy, at] = total
