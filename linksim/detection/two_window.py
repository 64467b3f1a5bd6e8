"""Tests that compare a model of the last samples with one of all before them (Gustafsson 6.2)."""

from typing import Annotated, Literal

import numpy as np
from scipy import stats

from linksim.core.block import Block
from linksim.core.elimination import eliminate
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.signals import SAMPLES
from linksim.core.streaming import stream_count
from linksim.kernels.jit import kernel, subroutine

_METHODS = ("brandt", "divergence", "local")


class TwoWindow(Block, name="two_window"):
    r"""Detect a change in a signal's spectrum by comparing its recent samples with the earlier ones.

    It fits two autoregressive (AR) models, each with a mean. Model 1 covers the last $n_1$ samples, where $n_1$ is
    `window`. Model 0 covers the $n_0$ samples before those, back to the last alarm. Their residual variances are $v_1$
    and $v_0$, and $v$ is that of one model for all $n = n_0 + n_1$ samples. The `method` "brandt" is the likelihood
    ratio

    $$
    n \log v - n_0 \log v_0 - n_1 \log v_1.
    $$

    Let $M$ be by how much model 0's sum of squared errors in the window exceeds model 1's. Then "divergence" is

    $$
    \frac{n_0}{2 n} ((1 / v_0 + 1 / v_1) M + n_1 (v_0 / v_1 + v_1 / v_0 - 2)).
    $$

    "local" is $n_0 M / (n v_0)$, which ignores a change of the variance alone. Without a change, each statistic is
    roughly chi-square distributed.

    A real input (..., time) gives two outputs (..., time): the alarm, which is 1 or 0, and the statistic. After an
    alarm it needs two windows of samples before it can raise another.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 6.2.

    >>> noise = np.random.default_rng(1).normal(size=2000)
    >>> alarm, statistic = ls.TwoWindow()(np.append(noise[:1000], ls.FIR([0.7, 0.7])(noise[1000:])))
    >>> [bool(1000 < time < 1200) for time in np.flatnonzero(alarm)]
    [True]
    """

    order: Annotated[int, about("Order of the AR models.", ge=0, le=64)] = 2
    window: Annotated[int, about("Samples in the sliding window.", ge=4, le=100_000)] = 100
    method: Annotated[Literal["brandt", "divergence", "local"], about("The statistic that compares the models.")] = (
        "brandt"
    )
    threshold: Annotated[
        float | None, about("Alarm threshold. Default: the level that chi-square exceeds with probability 1e-7.", gt=0)
    ] = None

    takes = SAMPLES
    outputs = ("alarm", "statistic")

    def check(self) -> None:
        if self.window < 4 * (self.order + 1):
            raise LinksimError(f"a model of order {self.order} needs a window of {4 * (self.order + 1)} or more")

    def start(self, streams: int, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise LinksimError("two_window takes a real signal; give it one part, or the magnitude")
        self._grams = np.zeros((streams, 5, self.order + 2, self.order + 2))
        self._rows, self._counts = np.zeros((streams, self.window + 1, self.order + 2)), np.zeros((streams, 3))
        self._level = self.threshold or float(stats.chi2.isf(1e-7, self.order + 2))

    def process(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = np.zeros((stream_count(self), 2, signal.shape[1]))
        for own, *state in zip(signal.astype(float), self._grams, self._rows, self._counts, results, strict=True):
            _compare(own, _METHODS.index(self.method), float(self._level), *state)
        return results[:, 0].astype(signal.dtype), results[:, 1].astype(signal.dtype)


@subroutine
def _fit(grams: np.ndarray, old: float, new: float, fitted: np.ndarray) -> float:
    """Least squares on a mix of the two Gram matrices. It leaves the coefficients in the last column of `fitted`."""
    for row, column in np.ndindex(fitted.shape):
        fitted[row, column] = old * grams[0, row, column] + new * grams[1, row, column]
    floor = 1e-13 * (grams[0, -1, -1] + abs(grams[1, -1, -1])) + 1e-300
    eliminate(fitted, len(fitted) - 1, min(floor, 0.5))
    return max(fitted[-1, -1], floor)


@kernel
def _compare(
    signal: np.ndarray,
    method: int,
    level: float,
    grams: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
    results: np.ndarray,
) -> None:
    """A row is 1 and the samples up to now, less the first one. `counts`: all, since an alarm, and that sample."""
    window, size = len(rows) - 1, rows.shape[1]
    for time, value in enumerate(signal):
        counts[2] = counts[2] if counts[0] else value
        last, new, old = (
            rows[int(counts[0] - 1) % len(rows)],
            rows[int(counts[0]) % len(rows)],
            rows[int(counts[0] + 1) % len(rows)],
        )
        for at in range(1, size - 1):
            new[at] = last[at + 1]
        new[0], new[-1] = 1, value - counts[2]
        counts[0] += 1
        counts[1] += counts[0] > size - 2
        for row, column in np.ndindex(size if counts[1] else 0, size):
            leaving = old[row] * old[column] if counts[1] > window else 0
            grams[0, row, column] += leaving
            grams[1, row, column] += new[row] * new[column] - leaving
        before = counts[1] - window
        if before < window:
            continue
        v0, v1 = _fit(grams, 1, 0, grams[2]) / before, _fit(grams, 0, 1, grams[3]) / window
        if method == 0:
            statistic = (
                counts[1] * np.log(_fit(grams, 1, 1, grams[4]) / counts[1]) - before * np.log(v0) - window * np.log(v1)
            )
        else:
            misfit = 0.0  # sum e0^2 - sum e1^2, and sum e0 e1 is sum e1^2.
            for row, column in np.ndindex(size - 1, size - 1):
                misfit += (
                    (grams[2, row, -1] - grams[3, row, -1])
                    * grams[1, row, column]
                    * (grams[2, column, -1] - grams[3, column, -1])
                )
            divergence = (1 / v0 + 1 / v1) * misfit + window * (v0 / v1 + v1 / v0 - 2)
            statistic = (divergence / 2 if method == 1 else misfit / v0) * before / counts[1]
        results[0, time], results[1, time] = statistic > level, statistic
        if statistic > level:
            counts[1] = 0
            for row, column in np.ndindex(size, size):
                grams[0, row, column] = grams[1, row, column] = 0
