"""The Wiener filter, predictor and smoother, by spectral factorisation."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy import signal as filters

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.numbers import parse_reals
from linksim.core.parameters import Parsed, about
from linksim.core.signals import SAMPLES

Polynomial = Annotated[
    Any,
    Parsed(lambda value: parse_reals(value, -1e12, 1e12, 64), "a list of numbers"),
    about("Coefficients of the signal's model, in powers of 1/z."),
]


class WienerFilter(Block, name="wiener_filter"):
    r"""Estimate a signal of known spectrum in white noise, with the least mean square error.

    The signal $s$ is white noise of `drive_variance` through the filter `numerator` / `denominator`, and has the
    spectrum $S(z)$. The input is $s$ plus white noise of `noise_variance` $\sigma^2$. The best causal estimate of
    $s[n - m]$ comes from the filter

    $$
    H(z) = \frac{1}{T(z)} \left[ \frac{z^{-m} S(z)}{T(1/z)} \right]_+, \quad T(z) T(1/z) = S(z) + \sigma^2.
    $$

    $T$ is the minimum-phase factor, and the bracket keeps the causal part. $m$ is `lag`: 0 filters, a negative lag
    predicts, and a positive one smooths. A long lag approaches the non-causal filter. Samples (..., time) become
    estimates (..., time).

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 13.3.

    >>> wiener = ls.WienerFilter([1], [1, -0.7], drive_variance=0.3, noise_variance=0.3)
    >>> wiener([1.0, 0.0]).round(4)
    array([0.5604, 0.1724])
    """

    numerator: Polynomial
    denominator: Polynomial
    drive_variance: Annotated[float, about("Variance of the white noise that drives the signal's model.", gt=0)] = 1.0
    noise_variance: Annotated[float, about("Variance of the white noise that is added to the signal.", gt=0)] = 1.0
    lag: Annotated[int, about("Delay of the estimate, in samples. Below 0 it predicts.", ge=-10_000, le=10_000)] = 0

    takes = SAMPLES

    def check(self) -> None:
        if not (
            self.denominator[0] and self.numerator.any() and np.abs(np.roots(self.denominator)).max(initial=0) < 0.99999
        ):
            raise LinksimError(
                "the signal must be stationary: give a stable denominator, and a numerator that is not 0"
            )

    @property
    def delay(self) -> int:
        return max(self.lag, 0)

    @cached_property
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """The filter's numerator and denominator, as SciPy's `lfilter` takes them."""
        size = max(len(self.numerator), len(self.denominator))
        top, bottom = (
            np.pad(part, (0, size - len(part))) / self.denominator[0] for part in (self.numerator, self.denominator)
        )
        spectrum = self.drive_variance * np.convolve(top, top[::-1]) + self.noise_variance * np.convolve(
            bottom, bottom[::-1]
        )
        zeros = np.roots(spectrum)
        factor = np.atleast_1d(np.poly(zeros[np.abs(zeros) < 1]).real)
        radius = np.abs(np.roots(bottom)).max(initial=0.5)
        response = filters.lfilter(top, bottom, np.eye(1, abs(self.lag) + 4 * size + int(40 / (1 - radius)))[0])
        both_sides = filters.lfilter(top, factor, np.pad(response, (self.delay, 0))[::-1])[::-1]
        causal = np.convolve(bottom, both_sides[max(-self.lag, 0) :][: size + self.delay])[: size + self.delay]
        return self.drive_variance * (factor @ factor) / spectrum[size - 1] * causal, factor

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._state = np.zeros((streams, max(map(len, self.coefficients)) - 1), np.result_type(dtype, float))

    def process(self, signal: np.ndarray) -> np.ndarray:
        if not signal.size:
            return signal.copy()
        output, self._state = filters.lfilter(*self.coefficients, signal, zi=self._state)
        return output.astype(signal.dtype)
