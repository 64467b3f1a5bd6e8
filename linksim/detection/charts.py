"""Pouliezos's control charts on a sliding window."""

from typing import Annotated

import numpy as np
from scipy import stats

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.signals import SAMPLES
from linksim.kernels.jit import kernel


class ControlCharts(Block, name="control_charts"):
    r"""Raise an alarm when a signal stops looking like white noise of a known variance.

    It watches four statistics of the last $N$ samples, where $N$ is `window`: the number of positive samples, the mean
    $m$, the variance $c[0] / (N - 1)$, and the serial correlation $c[k] / c[0]$ at the `lag` $k$. The sum

    $$
    c[k] = \sum_i (x[i] - m) (x[i - k] - m)
    $$

    runs over the window. Each sample costs the same for any window, and rounding errors do not build up.

    A real input (..., time) gives five outputs (..., time): the alarm and the four statistics. The alarm is 1 while any
    statistic is outside its `limits`. All are 0 until the window is full.

    Source: Pouliezos's thesis on fault monitoring.

    >>> ls.ControlCharts(30, false_alarm_probability=0.1).limits["positives"]
    (11.0, 19.0)
    """

    window: Annotated[int, about("Samples in each statistic.", ge=4, le=1_000_000)] = 30
    variance: Annotated[float, about("Variance of the signal before a change. Its mean is 0.", gt=0)] = 1.0
    false_alarm_probability: Annotated[
        float, about("Probability of a false alarm, for one statistic and one window.", ge=1e-12, le=0.5)
    ] = 0.01
    lag: Annotated[int, about("Lag of the serial correlation, in samples.", ge=1)] = 1

    takes = SAMPLES
    outputs = ("alarm", "positives", "mean", "variance", "correlation")

    def check(self) -> None:
        if 2 * self.lag > self.window:
            raise LinksimError(f"lag may be half the window at most, which is {self.window // 2}")

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Each chart's lowest and highest value that raises no alarm, for white Gaussian noise."""
        size, tail = self.window, self.false_alarm_probability / 2
        fewest, reach = stats.binom.ppf(tail, size, 0.5), stats.norm.isf(tail) / np.sqrt(size) * np.array([-1, 1])
        squares = np.array([stats.chi2.ppf(tail, size - 1), stats.chi2.isf(tail, size - 1)]) / (size - 1)
        ranges = (fewest, size - fewest), reach * self.variance**0.5, self.variance * squares, reach - 1 / (size - 1)
        return {name: (float(low), float(high)) for name, (low, high) in zip(self.outputs[1:], ranges, strict=True)}

    def start(self, streams: int, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise LinksimError("control_charts takes a real signal; give it one part at a time")
        self._past, self._sums, self._time = np.zeros((streams, self.window)), np.zeros((streams, 7)), 0
        self._limits = np.array(list(self.limits.values()))

    def process(self, signal: np.ndarray) -> tuple[np.ndarray, ...]:
        results = np.zeros((5, *signal.shape))
        _slide(np.array(signal, float, order="C"), self._time, self.lag, self._limits, self._past, self._sums, results)
        self._time += signal.shape[1]
        return tuple(results.astype(signal.dtype, copy=False))


@kernel
def _slide(
    signal: np.ndarray,
    start: int,
    lag: int,
    limits: np.ndarray,
    past: np.ndarray,
    sums: np.ndarray,
    results: np.ndarray,
) -> None:
    """The sums are of the samples less a centre. Once in each window they are made afresh, around its own mean."""
    size = past.shape[1]
    for stream in range(len(signal)):
        ring, at = past[stream], start % size
        centre, positives, total, squares, products, head, tail = (
            sums[stream, 0],
            sums[stream, 1],
            sums[stream, 2],
            sums[stream, 3],
            sums[stream, 4],
            sums[stream, 5],
            sums[stream, 6],
        )
        for time, value in enumerate(signal[stream]):
            new, old, inner, outer = (
                value - centre,
                ring[at] - centre,
                ring[at + lag - size] - centre,
                ring[at - lag] - centre,
            )
            positives += int(value > 0) - int(ring[at] > 0)
            total, squares, products = (
                total + new - old,
                squares + new * new - old * old,
                products + new * outer - old * inner,
            )
            head, tail, ring[at], at = head + inner - old, tail + new - outer, value, at + 1
            if at == size:
                at, centre, total, squares, products, head, tail = 0, centre + total / size, 0.0, 0.0, 0.0, 0.0, 0.0
                for place in range(size):
                    own = ring[place] - centre
                    total, squares = total + own, squares + own * own
                    products += own * (ring[place - lag] - centre) if place >= lag else 0
                    head, tail = head + own * (place < lag), tail + own * (place >= size - lag)
            if start + time >= size - 1:
                mean = total / size
                spread = max(squares - total * mean, 0.0)
                serial = products - mean * (2 * total - head - tail) + (size - lag) * mean * mean
                for chart, found in enumerate(
                    (positives, centre + mean, spread / (size - 1), serial / spread if spread else 0.0)
                ):
                    results[1 + chart, stream, time] = found
                    if not limits[chart, 0] <= found <= limits[chart, 1]:
                        results[0, stream, time] = 1
        for place, kept in enumerate((centre, positives, total, squares, products, head, tail)):
            sums[stream, place] = kept
