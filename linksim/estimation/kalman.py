"""The Kalman filter."""

from typing import Annotated, Any, Literal

import numpy as np

from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import Parameter, about
from linksim.estimation.estimator import Estimates, StateEstimator
from linksim.estimation.gains import GainRecursion
from linksim.estimation.kalman_run import KalmanRun
from linksim.estimation.matrices import MOST_STATES, held
from linksim.estimation.smoothers import rauch_tung_striebel, two_filters
from linksim.estimation.state_space import Model, StateSpace, dimensions_of


class KalmanFilter(StateEstimator):
    r"""Estimate the state of a linear system from noisy measurements.

    For the `StateSpace` in `model`, each measurement $y[t]$ corrects the predicted state:

    $$
    \hat{x}[t|t] = \hat{x}[t|t-1] + K[t] (y[t] - C \hat{x}[t|t-1]),
    $$

    $$
    K[t] = P[t|t-1] C^H (C P[t|t-1] C^H + R)^{-1}.
    $$

    $P$ is the covariance of the state's error, $C$ the observation matrix and $R$ the covariance of the measurement
    noise. `form` chooses how the gain $K$ is computed. The first four give the same gains:

    - "covariance" is the Riccati recursion.
    - "square_root" keeps twice as many digits.
    - "information" works with inverse covariances.
    - "chandrasekhar" costs $n^2$ instead of $n^3$ for $n$ states, but needs a time-invariant model.
    - "stationary" uses the steady-state gain from the start.

    As a block, it takes a signal (..., time) for each measurement and then each control input. It gives one for each
    state and then each whitened innovation. With `lag` it is a fixed-lag smoother, whose states come that many samples
    late. For a whole recording, use `estimate` or `smooth`.

    Source: Gustafsson, Adaptive Filtering and Change Detection, chapter 8.

    >>> model = ls.StateSpace(0.95, 1, 0.1, 1)
    >>> states, measurements = model.simulate(5000)
    >>> state, innovation = ls.KalmanFilter(model)(measurements[0])
    >>> round(float(np.var(state - states)), 2), round(float(np.var(innovation)), 1)
    (0.24, 1.0)
    """

    model: Model
    form: Literal["covariance", "stationary", "square_root", "information", "chandrasekhar"] = "covariance"
    lag: Annotated[int, about("Smoothing lag: how many later samples each estimate uses.", ge=0)] = 0

    def check(self) -> None:
        if self.lag and (self.form == "information" or (self.lag + 1) * self._sizes[0] > MOST_STATES):
            raise LinksimError(
                f"a lag needs another form than information, and (lag + 1) x states of {MOST_STATES} at most; or "
                "use smooth"
            )

    @property
    def delay(self) -> int:
        return self.lag

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        for run in self._runs:
            run.with_covariances = False

    def estimate(self, measurements: Any, inputs: Any = None) -> Estimates:
        return self._found(self._new_run(), *self._rows(measurements, inputs))

    def _new_run(self) -> KalmanRun:
        return KalmanRun(_with_past(self.model, self.lag) if self.lag else self.model, self.form, self._sizes[0])

    def gains(self, length: int) -> np.ndarray:
        """The first gains K, shape (length, states, outputs)."""
        length = Parameter("length", Annotated[int, about("", ge=1, le=10**8)], 1).check(length)
        return held(GainRecursion(self.model, self.form).take(length, False).gains, length)

    def smooth(self, measurements: Any, inputs: Any = None, method: str = "rts") -> Estimates:
        """Each state from all the measurements, by Rauch, Tung and Striebel's "rts" or by "two_filter"."""
        smoother: Any = {"rts": rauch_tung_striebel, "two_filter": two_filters}[
            match_name("method", method, ("rts", "two_filter"))
        ]
        run = KalmanRun(self.model, "covariance" if self.form == "chandrasekhar" else self.form)
        found = self._found(run, *(rows := self._rows(measurements, inputs)))
        found.states, found._covariances = smoother(self.model, run, found, *rows)
        return found


def _with_past(model: StateSpace, lag: int) -> StateSpace:
    """The model whose state also holds the last `lag` states."""
    states = dimensions_of(model)[0]

    def padded(matrix: Any, rows: bool, columns: bool) -> Any:
        widths = [(0, 0)] * (np.ndim(matrix) - 2) + [(0, lag * states * rows), (0, lag * states * columns)]
        return None if matrix is None else np.pad(matrix, widths)

    return StateSpace(
        padded(model.transition, True, True) + np.eye((lag + 1) * states, k=-states),
        padded(model.observation, False, True),
        padded(model.process_noise, True, True),
        model.measurement_noise,
        padded(model.control, True, False),
        padded(model._start[0][None], False, True),
        padded(model._start[1], True, True),
    )
