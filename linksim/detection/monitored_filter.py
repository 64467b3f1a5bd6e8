"""Feedback from an alarm to the gain of any update rule (Gustafsson 5.6)."""

import copy
from typing import Annotated, Any

import numpy as np

from linksim.adaptive.engine import Engine
from linksim.adaptive.filters import AdaptiveFilter
from linksim.adaptive.lms import NLMS
from linksim.adaptive.rls import LeastSquaresRule
from linksim.adaptive.structure import RuleParameter, current_weights, first_weights, is_frozen, rule_of
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parsed, about
from linksim.core.streaming import feed, stream_count
from linksim.detection.stopping import CUSUM, StoppingRule
from linksim.kernels.jit import kernel
from linksim.roles.rule import Rule

_PIECE = 512
_MEMORY = 300  # Samples over which the error's level is measured.


def _parse_detector(value: Any) -> StoppingRule:
    if not isinstance(value, StoppingRule):
        raise LinksimError(f"give a stopping rule such as ls.CUSUM(), not {brief(value)}")
    return value


class Boost:
    """Starts an engine anew on `fast`, and after `length` steps on `then`, if there is one."""

    def __init__(self, fast: Rule, then: Rule | None, length: int) -> None:
        self._fast, self._then, self._length, self.left = fast, then, length, 0

    def begin(self, engine: Engine) -> None:
        engine.switch(self._fast)
        self.left = self._length

    def count(self, engine: Engine, steps: int) -> None:
        if 0 < self.left <= steps and self._then:
            engine.switch(self._then)
        self.left = max(self.left - steps, 0)


class MonitoredFilter(AdaptiveFilter):
    """An adaptive filter that detects a sudden change, and then adapts faster.

    It is an `AdaptiveFilter` whose `detector` watches the error, divided by its recent RMS. Of a complex error it sees
    the real part. At each alarm, a least-squares rule resets its covariance matrix. Any other rule is replaced for
    `boost` samples by `fast_rule`, by default NLMS with step 0.5.

    The signal and the desired output (..., time) give the output, the error and the alarm, each (..., time).

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 5.6.

    >>> signal = np.random.default_rng(1).normal(size=(2, 1000))
    >>> desired = np.where(np.arange(1000) < 500, 1, -1) * signal[0] + 0.1 * signal[1]
    >>> block = ls.MonitoredFilter(1, ls.RLS(forgetting=1))
    >>> output, error, alarm = block(signal[0], desired)
    >>> int(np.flatnonzero(alarm)[0]), block.weights.round(1)
    (500, array([-1.]))
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=1024)] = 16
    rule: RuleParameter = "rls"
    detector: Annotated[Any, Parsed(_parse_detector, "a stopping rule")] = CUSUM(
        1.0, false_alarm_rate=1e-5, watches="variance"
    )
    fast_rule: RuleParameter = None
    boost: Annotated[
        int | None, about("Samples of fast adaptation after an alarm. Default: 15 for each tap.", ge=1)
    ] = None

    outputs = ("output", "error", "alarm")

    @property
    def weights(self) -> np.ndarray:
        """The weights now, shape (taps,) or (streams, taps). The first multiplies the newest sample."""
        if not stream_count(self):
            return first_weights(self, np.dtype(float))
        return current_weights(self, (run.engine for run in self._runs))

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._output_type = first_weights(self, dtype).dtype
        weights = first_weights(self, np.result_type(dtype, float))
        fast = self.fast_rule or (
            None if isinstance(rule_of(self), LeastSquaresRule) else NLMS(0.5, 1e-3 if self.length < 3 else 1e-10)
        )
        boost = Boost(fast or rule_of(self), fast and rule_of(self), self.boost or 15 * self.length)
        run = _Run(
            Engine(rule_of(self), 1, weights.dtype, weights), boost, self.detector.copy().reset(), 4 * self.length + 16
        )
        self._runs = [copy.deepcopy(run) for _ in range(streams)]

    def process(self, signal: np.ndarray, desired: np.ndarray) -> Any:
        output, alarms = np.empty((2, *signal.shape), self._output_type)
        for stream in range(stream_count(self)):
            done = 0
            while done < signal.shape[1]:
                run, before = self._runs[stream], copy.deepcopy(self._runs[stream])
                part = slice(done, done + min(run.boost.left or _PIECE, _PIECE))
                found = run(signal[stream, part], desired[stream, part], is_frozen(self))
                if found[1].any():  # Go back, and stop at the alarm.
                    self._runs[stream] = run = before
                    part = slice(done, done + int(np.flatnonzero(found[1])[0]) + 1)
                    found = run(signal[stream, part], desired[stream, part], is_frozen(self))
                    run.boost.begin(run.engine)
                    run.levels[1] = 0
                output[stream, part], alarms[stream, part], done = *found, done + len(found[0])
        return output, desired - output, alarms


class _Run:
    def __init__(self, engine: Engine, boost: Boost, detector: StoppingRule, deaf: int) -> None:
        self.engine, self.boost, self._detector, self._deaf = engine, boost, detector, deaf
        self.levels = np.zeros(2)  # The error's power, and the samples since the last alarm.

    def __call__(self, signal: np.ndarray, desired: np.ndarray, is_held: bool) -> tuple[np.ndarray, np.ndarray]:
        output = self.engine.run(signal[None], desired[None], len(signal) * (not is_held), 1e24)[0]
        self.boost.count(self.engine, len(signal))
        _standardise(errors := (desired - output).real.copy(), self._deaf, self.levels)
        return output, feed(self._detector, errors[None])[0][0]


@kernel
def _standardise(errors: np.ndarray, deaf: int, levels: np.ndarray) -> None:
    """In place. The first `deaf` errors after a start are those of learning, and count as none."""
    for time, error in enumerate(errors):
        errors[time] = min(max(error / np.sqrt(levels[0] + 1e-300), -1e6), 1e6) if levels[1] >= deaf else 0
        levels[1] += 1
        levels[0] += max(min(2 / levels[1], 1), 1 / _MEMORY) * (error * error - levels[0])
