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
    """Compare an AR model with a mean of the last `window` samples (1) with one of those since the last alarm (0).

    With variances v and the window's errors e: "brandt" is the likelihood ratio n log v_all - n0 log v0 - n1 log v1;
    "divergence" is half of sum (1 + v0/v1) e0^2/v0 - 2 e0 e1/v1 + v0/v1 - 1; "local" is what the window's regressors
    explain of e0, over v0, and ignores a change of variance alone. Each is about chi-square without a change. The real
    input (..., n) gives the alarm, 1 or 0, and the statistic. After an alarm it rests for two windows.

    >>> noise = np.random.default_rng(1).normal(size=2000)
    >>> alarm, statistic = ls.TwoWindow()(np.append(noise[:1000], ls.FIR([0.7, 0.7])(noise[1000:])))
    >>> [bool(1000 < time < 1200) for time in np.flatnonzero(alarm)]
    [True]
    """

    order: Annotated[int, about("Of the AR models.", ge=0, le=64)] = 2
    window: Annotated[int, about("Samples in the sliding window.", ge=4, le=100_000)] = 100
    method: Annotated[Literal["brandt", "divergence", "local"], about("The distance.")] = "brandt"
    threshold: Annotated[float | None, about("Default: what chi-square passes once in 1e7.", gt=0)] = None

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
