"""Stopping rules: when has a signal that should be white noise drifted too far?"""

from dataclasses import KW_ONLY
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import about
from linksim.core.signals import SAMPLES
from linksim.detection.run_length import geometric_run_length, sum_run_length, window_false_alarm_length
from linksim.kernels.jit import kernel

Drift = Annotated[
    float, about("Subtracted at each sample, in standard deviations. Best at half the change to be found.", ge=0, le=10)
]
_LEAST_RATE = 1e-10


class StoppingRule(Block):
    """Base of the rules. Their input s is z = (signal - mean) / deviation, or (z^2 - 1) / sqrt(2) for a variance."""

    _: KW_ONLY
    false_alarm_rate: Annotated[
        float | None, about("False alarms for each sample of Gaussian noise. Default: 1e-4.", ge=_LEAST_RATE, le=0.1)
    ] = None
    threshold: Annotated[
        float | None, about("Alarm threshold, to give instead of false_alarm_rate.", gt=0, le=1000)
    ] = None
    sides: Annotated[Literal["both", "up", "down"], about("Which changes raise an alarm.")] = "both"
    watches: Annotated[
        Literal["mean", "variance"], about("What may change. Of the variance, only a rise is detected.")
    ] = "mean"
    mean: Annotated[float, about("Mean of the signal before a change.")] = 0.0
    deviation: Annotated[float, about("Standard deviation of the signal before a change.", gt=0)] = 1.0

    takes = SAMPLES
    outputs = ("alarm", "statistic")

    def check(self) -> None:
        if self.false_alarm_rate is not None and self.threshold is not None:
            raise LinksimError("false_alarm_rate sets the threshold; give only one of them")
        if self.watches == "variance" and self.sides == "down":
            raise LinksimError('it finds only a rise of the variance; leave sides = "down" out')

    @cached_property
    def alarm_level(self) -> float:
        """The threshold in force: the given one, or that whose run length is 1 / false_alarm_rate."""
        kind: Any = type(self)
        return self.threshold or _design(kind, tuple(self.replace(mean=0.0, deviation=1.0).parameters.items()))

    def run_length(self, change: float | None = None) -> float:
        """The mean number of samples to an alarm, in Gaussian noise that has changed from the start on.

        `change` is the shift of the mean in standard deviations, or the factor on the variance; None is no change.
        """
        if change is not None and not (
            np.isreal(change) and np.isfinite(change) and (change > 0 or self.watches == "mean")
        ):
            raise LinksimError(f"change must be a number, and above 0 for a variance, not {brief(change)}")
        return self._run_length(self.alarm_level, change)

    @property
    def _signs(self) -> tuple[int, ...]:
        return (1,) if self.watches == "variance" else {"both": (1, -1), "up": (1,), "down": (-1,)}[self.sides]

    def _law(self, change: float | None, sign: int) -> Any:
        from scipy import stats  # Slow to import.

        if self.watches == "variance":
            return stats.chi2(1, -(0.5**0.5), (change or 1) * 0.5**0.5)
        return stats.norm(sign * (change or 0))

    def _run_length(self, level: float, change: float | None) -> float:
        raise NotImplementedError

    @property
    def _recursion(self) -> tuple[float, float, float, float, int]:
        """Forgetting, the scale of s, drift, the level that resets, and the window or 0."""
        raise NotImplementedError

    def start(self, streams: int, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise LinksimError(f"{self.label} takes a real signal; give it one part, or the magnitude")
        self._sums, self._past = np.zeros((streams, 3)), np.zeros((streams, self._recursion[-1]))

    def process(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, results = (signal.astype(float) - self.mean) / self.deviation, np.empty((2, *signal.shape))
        values = (values**2 - 1) / 2**0.5 if self.watches == "variance" else values
        settings = *map(float, self._recursion[:-1]), float(self.alarm_level), np.array(self._signs, float)
        _stop(values, *settings, self._sums, self._past, *results)
        return results[0].astype(signal.dtype), results[1].astype(signal.dtype)


@lru_cache(maxsize=256)
def _design(kind: Any, parameters: tuple) -> float:
    from scipy import optimize  # Slow to import.

    rule = kind(**dict(parameters))

    def excess(level: float) -> float:
        return float(np.log(min(rule._run_length(level, None), 1e30) * (rule.false_alarm_rate or 1e-4)))

    low, high = 0.01, 2.0
    while excess(high) < 0 and high < 1000:
        low, high = high, 1.5 * high
    if excess(low) > 0 or high >= 1000:
        remedy = "lower" if low == 0.01 else "raise"
        raise LinksimError(
            f"no threshold gives {rule.label} this false_alarm_rate; {remedy} the drift, or change the rate"
        )
    return float(optimize.brentq(excess, low, high, rtol=1e-5))


@kernel
def _stop(
    values: np.ndarray,
    forgetting: float,
    scale: float,
    drift: float,
    low: float,
    high: float,
    signs: np.ndarray,
    sums: np.ndarray,
    past: np.ndarray,
    alarms: np.ndarray,
    statistics: np.ndarray,
) -> None:
    """A row of `sums` holds a sum for each sign, and then the place in the window."""
    for stream, time in np.ndindex(values.shape):
        value = scale * values[stream, time]
        if past.shape[1]:
            at = int(sums[stream, 2])
            value, past[stream, at], sums[stream, 2] = value - past[stream, at], value, (at + 1) % past.shape[1]
        largest, alarm = -np.inf, 0.0
        for side, sign in enumerate(signs):
            total = forgetting * sums[stream, side] + sign * value - drift
            sums[stream, side] = total = 0 if total < low else total
            largest, alarm = max(largest, total), sign if total > high else alarm
        alarms[stream, time], statistics[stream, time] = alarm, largest
        if alarm:
            sums[stream, 0] = sums[stream, 1] = 0
            for at in range(past.shape[1]):
                past[stream, at] = 0


class SummingRule(StoppingRule):
    """Base of the rules that add their input up."""

    def _run_length(self, level: float, change: float | None) -> float:
        _, _, drift, low, _ = self._recursion
        signs = self._signs if change else self._signs[:1]
        rate = np.mean([1 / sum_run_length(self._law(change, sign), drift, low, level) for sign in signs])
        return float(1 / (len(self._signs) * rate + 1e-300))


class CUSUM(SummingRule, name="cusum"):
    r"""Detect a change in a signal's mean or variance with Page's cumulative sum test.

    $$
    g[n] = \max(g[n - 1] + s[n] - \nu, 0)
    $$

    $\nu$ is `drift`. To watch the mean, $s$ is the standardised input $z = (x - \text{mean}) / \text{deviation}$. To
    watch the variance, $s = (z^2 - 1) / \sqrt{2}$. When $g$ passes the threshold, `alarm_level`, it raises an alarm and
    starts again from 0. A second sum, of $-s$, detects a fall.

    A real input (..., time) gives two outputs (..., time). The alarm is 1 for a rise, -1 for a fall, and otherwise 0.
    The statistic is the larger sum.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 3.4.

    >>> round(ls.CUSUM(drift=0.5, threshold=3, sides="up").run_length(), 1)
    117.6
    >>> alarm, statistic = ls.CUSUM(false_alarm_rate=1e-3)([0.0] * 10 + [2.0] * 5)
    >>> np.flatnonzero(alarm)
    array([13])
    """

    drift: Drift = 0.5

    @property
    def _recursion(self) -> tuple[float, float, float, float, int]:
        return 1, 1, self.drift, 0, 0


class SPRT(SummingRule, name="sprt"):
    r"""Detect a change with Wald's sequential probability ratio test, run again and again.

    $$
    g[n] = g[n - 1] + s[n] - \nu
    $$

    $\nu$ is `drift`. When $g$ falls below `reset_level`, it starts again from 0. When it passes the threshold, it
    raises an alarm. The standardised input $s$ and the outputs are as in `cusum`, which is this test with a reset level
    of 0.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 3.4.

    >>> ls.SPRT(drift=0.5, reset_level=-1, threshold=3, sides="up")([0.0, 0.0, 0.0, 4.0])[1]
    array([-0.5, -1. ,  0. ,  3.5])
    """

    drift: Drift = 0.5
    reset_level: Annotated[
        float, about("Lower threshold, at which it accepts that nothing has changed.", ge=-50, le=0)
    ] = -1.0

    @property
    def _recursion(self) -> tuple[float, float, float, float, int]:
        return 1, 1, self.drift, self.reset_level, 0


class MovingAverage(StoppingRule, name="moving_average"):
    r"""Detect a change when a moving average of the signal passes a threshold.

    By default the average is exponential, with the `forgetting` factor $\lambda$:

    $$
    g[n] = \lambda g[n - 1] + (1 - \lambda) s[n].
    $$

    With `window` it is the mean of that many samples instead. The threshold and the statistic are in units of the
    average's own standard deviation. After an alarm, the average starts again from 0. The standardised input $s$ and
    the outputs are as in `cusum`.

    With a window, `run_length` comes from a seeded simulation, and is accurate to 5%.

    Source: Gustafsson, Adaptive Filtering and Change Detection, chapter 3.

    >>> round(ls.MovingAverage(forgetting=0.9, threshold=2.814).run_length())
    500
    """

    forgetting: Annotated[
        float | None, about("Forgetting factor of the exponential average. Default: 0.9.", ge=0, le=0.995)
    ] = None
    window: Annotated[int | None, about("Samples in a sliding mean, to give instead of forgetting.", ge=1, le=1000)] = (
        None
    )

    def check(self) -> None:
        super().check()
        if self.window and (self.forgetting is not None or self.watches == "variance"):
            raise LinksimError("a window takes no forgetting, and watches the mean alone; leave one of them out")

    @property
    def _recursion(self) -> tuple[float, float, float, float, int]:
        if self.window:
            return 1, self.window**-0.5, 0, -np.inf, self.window
        forgetting = 0.9 if self.forgetting is None else self.forgetting
        return forgetting, np.sqrt(1 - forgetting**2), 0, -np.inf, 0

    def _run_length(self, level: float, change: float | None) -> float:
        (forgetting, scale, *_), is_two_sided = self._recursion, len(self._signs) == 2
        if not self.window:
            return geometric_run_length(self._law(change, self._signs[0]), forgetting, level / scale, is_two_sided)
        if not change:
            return window_false_alarm_length(self.window, level, is_two_sided)
        rule = self.replace(false_alarm_rate=None, threshold=level, mean=0.0, deviation=1.0)
        alarms = np.count_nonzero(rule(np.random.default_rng(0).normal(change, 1, 4_000_000))[0])
        return 4e6 / alarms if alarms else np.inf
