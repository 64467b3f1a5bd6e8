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
    """x[t|t] = x[t|t-1] + K[t] (y[t] - C x[t|t-1]), the best linear estimate of the state of `model`.

    "covariance" is the Riccati recursion; "square_root" keeps twice as many digits; "information" adds inverse
    covariances; "chandrasekhar" costs states^2 instead of states^3, for a model that does not vary. Those give the same
    gains, and "stationary" uses their limit from the start. With `lag` it is a fixed-lag smoother, whose states are
    that many samples late. Call it as a block, with a signal (..., n) for each port, or use `estimate` and `smooth`.

    >>> model = ls.StateSpace(0.95, 1, 0.1, 1)
    >>> states, measurements = model.simulate(5000)
    >>> state, innovation = ls.KalmanFilter(model)(measurements[0])
    >>> round(float(np.var(state - states)), 2), round(float(np.var(innovation)), 1)
    (0.24, 1.0)
    """

    model: Model
    form: Literal["covariance", "stationary", "square_root", "information", "chandrasekhar"] = "covariance"
    lag: Annotated[int, about("Later samples that each estimate waits for.", ge=0)] = 0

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
