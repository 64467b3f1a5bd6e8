"""Pouliezos's monitor: control charts, then GLR tests, then a filter that allows for the fault."""

from typing import Annotated, Any

import numpy as np
from scipy import stats

from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.streaming import as_called, feed, stream_count
from linksim.detection.change import Change
from linksim.detection.charts import ControlCharts
from linksim.detection.isolation import Hypothesis, Isolator
from linksim.estimation.estimator import Estimates, StateEstimator, use_runs
from linksim.estimation.matrices import held
from linksim.estimation.state_space import Model, StateSpace, dimensions_of, drive_of, number_type, prior_of
from linksim.estimation.states import run_states


class FaultMonitor(StateEstimator):
    """A steady-state Kalman filter that detects a fault in its system, identifies it, and corrects for it.

    `ControlCharts` watch each whitened innovation. After an alarm, the monitor collects `wait` samples from the most
    likely onset on. Generalised likelihood ratio (GLR) tests then choose the kind of fault:

    - "state_bias" or "measurement_bias", whose size is a vector.
    - "process_noise" or "measurement_noise", whose size holds the variance added to one component.

    The filter adds the fault to its model, and runs again from the onset. `changes` lists the faults so far. A change
    in one of the model's matrices is reported as the nearest of these kinds. Inputs and outputs are those of
    `KalmanFilter`, and must be real.

    Source: Pouliezos's thesis on fault monitoring, section IV.1.3.

    >>> model = ls.StateSpace(0.7, 1, 0.3, 0.3)
    >>> monitor = ls.FaultMonitor(model)
    >>> found = monitor.estimate(model.simulate(500, fault=ls.Fault("measurement_bias", 100, 5))[1])
    >>> [(change.index, change.kind, change.size.round()) for change in monitor.changes]
    [(100, 'measurement_bias', array([5.]))]
    """

    model: Model
    window: Annotated[int, about("Samples in the control charts' window.", ge=4, le=1000)] = 30
    wait: Annotated[
        int, about("Samples used to identify a fault. More separate the two noise faults better.", ge=8, le=2000)
    ] = 200
    false_alarm_rate: Annotated[float, about("Upper bound on the false alarms for each sample.", ge=1e-12, le=0.01)] = (
        1e-5
    )

    def check(self) -> None:
        if number_type(self.model).kind == "c":
            raise LinksimError("it takes a real model; write a complex one in its two parts")
        self.model.steady_state()

    @property
    def changes(self) -> list[Any]:
        """The faults found so far; with several streams, a list for each. `alarm` is the charts' first."""
        found = [list(run.changes) for run in self._watches] if stream_count(self) else [[]]
        return as_called(self, found)

    def estimate(self, measurements: Any, inputs: Any = None) -> Estimates:
        """As for `KalmanFilter`. An alarm that is still waiting at the end is diagnosed from what there is."""
        found = super().estimate(measurements, inputs)
        if self._watches[0]._due >= 0 and len(self._watches[0]._past[0]) > 4:
            self._watches[0]._diagnose(is_last=True)
        return found

    def start(self, streams: int, dtype: np.dtype) -> None:
        isolator = Isolator(self.model, 2 * self.wait + 3 * self.window)
        self._watches = [
            _Run(self.model, isolator, self.window, self.wait, self.false_alarm_rate) for _ in range(streams)
        ]
        use_runs(self, self._watches)


class _Run:
    def __init__(self, model: StateSpace, isolator: Isolator, window: int, wait: int, rate: float) -> None:
        self._window, self._wait, self._rate, self.changes = window, wait, rate, list[Change]()
        self._state, self._time = prior_of(model)[0][None], 0
        self._biases = [np.zeros(size) for size in dimensions_of(model)[:2]]
        self._use(model, isolator)
        # A stationary filter that starts far off needs time; its errors until then are no fault.
        loop = model.transition - model.transition @ self._steady.gain @ model.observation
        covariance, allowed = prior_of(model)[1], 0.1 * np.trace(self._steady.predicted_covariance) + 1e-300
        self._deaf = 0
        while np.trace(covariance) > allowed and self._deaf < 100_000:
            covariance, self._deaf = loop @ covariance @ loop.T, self._deaf + 1

    def _use(self, model: StateSpace, isolator: Isolator) -> None:
        self._model, self._isolator, self._steady = model, isolator, isolator._steady
        self._charts, self._due = ControlCharts(window=self._window, false_alarm_probability=0.002), -1
        states, outputs, _ = dimensions_of(model)
        # For each recent sample: measurements, drive, predicted state, whitened innovations, and the charts' alarm.
        self._past = [np.zeros((0, size)) for size in (outputs, states, states, outputs, 1)]

    def __call__(self, measurements: np.ndarray, inputs: np.ndarray) -> Estimates:
        if np.iscomplexobj(measurements):
            raise LinksimError("the monitor takes real measurements; give a complex signal as its two parts")
        drive, pieces, done = drive_of(self._model, inputs, 0), [], 0
        while done < len(drive):
            part = slice(done, done := done + (self._due - self._time if self._due >= 0 else self._wait))
            predicted, filtered, innovations, self._state = self._filter(measurements.T[part], drive[part], self._state)
            matrices = self._steady.innovation_covariance, self._steady.filtered_covariance
            pieces.append((filtered, innovations, *(held(matrix[None], len(filtered)) for matrix in matrices)))
            self._watch(measurements.T[part], drive[part], predicted, innovations)
            if self._time == self._due:
                self._diagnose()
        states, innovations, *covariances = map(np.concatenate, zip(*pieces, strict=True))
        return Estimates(states.T, innovations.T, *covariances)

    def _filter(self, measurements: np.ndarray, drive: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, ...]:
        matrices = self._model.transition[None], self._model.observation[None], self._steady.gain[None]
        *signals, state = run_states(*matrices, drive + self._biases[0], measurements[None] - self._biases[1], first)
        return *(signal[0] for signal in signals), state

    def _watch(
        self, measurements: np.ndarray, drive: np.ndarray, predicted: np.ndarray, innovations: np.ndarray
    ) -> None:
        start, self._time = self._time, self._time + len(drive)
        heard = slice(max(self._deaf - start, 0), None)
        whitened = np.linalg.solve(self._isolator._root, innovations[heard].T)
        alarms = feed(self._charts, whitened)[0].any(axis=0)
        new = measurements[heard], drive[heard], predicted[heard], whitened.T, alarms[:, None]
        self._past = [np.vstack(pair)[-self._isolator._length :] for pair in zip(self._past, new, strict=True)]
        if self._due < 0 and alarms.any():
            self._due = self._time - len(alarms) + int(np.argmax(alarms)) + self._wait

    def _diagnose(self, is_last: bool = False) -> None:
        whitened, alarms = self._past[3], self._past[4][:, 0]
        found, first = self._isolator.best(whitened), self._time - len(whitened)
        if found.ratio < stats.chi2.isf(self._rate / 4, found.freedom):
            self._due = -1
        elif first + found.onset + self._wait > self._time + 1 and not is_last:  # The alarm was an earlier, false one.
            self._due = first + found.onset + self._wait
        else:
            raised = np.flatnonzero(alarms[found.onset :])
            alarm = first + found.onset + int(raised[0]) if raised.size else self._time - 1
            self.changes.append(Change(first + found.onset, found.kind, found.size, alarm))
            self._reorganise(found)

    def _reorganise(self, found: Hypothesis) -> None:
        measurements, drive, predicted = (part[found.onset :] for part in self._past[:3])
        model, isolator, first = self._model, self._isolator, predicted[:1]
        if found.kind.endswith("bias"):
            self._biases[found.kind == "measurement_bias"] += found.size
            first = first + (found.size if found.kind == "state_bias" else 0)
        else:
            model = model.replace(**{found.kind: getattr(model, found.kind) + np.diag(found.size)})
            isolator = Isolator(model, isolator._length)
        self._use(model, isolator)
        self._state = self._filter(measurements, drive, first)[-1]
