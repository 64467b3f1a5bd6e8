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
    Any, Parsed(lambda value: parse_reals(value, -1e12, 1e12, 64), "a list of numbers"), about("In powers of 1/z.")
]


class WienerFilter(Block, name="wiener_filter"):
    """The best causal estimate of s[n - lag] from s + white noise, where s = (numerator / denominator) x white drive.

    H = [z^-lag S_ss / T(1/z)]_+ / T(z), with S_ss + noise = T(z) T(1/z) (Gustafsson 13.3). A `lag` of 0 filters, a
    negative one predicts, and a positive one smooths; a long one gives the non-causal filter. Input and output: (...,
    n).

    >>> wiener = ls.WienerFilter([1], [1, -0.7], drive_variance=0.3, noise_variance=0.3)
    >>> wiener([1.0, 0.0]).round(4)
    array([0.5604, 0.1724])
    """

    numerator: Polynomial
    denominator: Polynomial
    drive_variance: Annotated[float, about("Of the white noise that makes the signal.", gt=0)] = 1.0
    noise_variance: Annotated[float, about("Of the white noise that is added to it.", gt=0)] = 1.0
    lag: Annotated[int, about("In samples.", ge=-10_000, le=10_000)] = 0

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
