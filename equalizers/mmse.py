"""The MMSE linear equalizer."""

from functools import cached_property
from typing import Annotated

import numpy as np

from equalizers.design import Design, design_mmse
from equalizers.model_based import Detector, ModelBasedEqualizer
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.parameters import about
from linksim.core.wire import Wire


class MMSE(ModelBasedEqualizer, name="mmse"):
    """The fixed linear equalizer of least mean square error, at the best delay: w = conj((H H^H + v I)^-1 H[:, delay]).

    H is the channel's convolution matrix and v the noise variance. The output is scaled to remove the Wiener
    filter's bias, which would shrink a QAM constellation. Samples (..., n) become symbol estimates (..., n).

    >>> symbols = ls.PAM(4)([0, 0, 1, 0, 0, 1, 1, 1])
    >>> received = np.convolve(symbols, [1, 0.5])
    >>> estimates = ls.MMSE(15).run(received, taps=[1, 0.5], noise_variance=1e-6, constellation=ls.PAM(4))
    >>> (estimates[:4] * np.sqrt(5)).round(2)
    array([ 3., -3.,  1., -1.])
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=1024)] = 31
    decision_delay: Annotated[
        int | None, about("Samples by which a decision lags the main path. Default: the best.", ge=0)
    ] = None

    _ports = ("noise_variance",)

    @property
    def weights(self) -> np.ndarray:
        """The taps, shape (length,); estimated from several streams, (streams, length). First tap first in time."""
        if self.channel == "known":
            return self._known_design.weights[0]
        if "_design" not in vars(self):
            raise LinksimError("mmse has no weights until it has seen all the training symbols")
        return self._shaped(self._design.weights)

    @property
    def _latency(self) -> int:
        # The longest that any design needs, so that the declared delay does not depend on noise or estimates.
        return self.length + self._window[1] - 2

    @cached_property
    def _fixed_delay(self) -> int | None:
        if self.decision_delay is None:
            return None
        delay = self.decision_delay + self.told.signal_delay - self._window[0]
        if not 0 <= delay <= self._latency:
            raise LinksimError(
                f"decision_delay = {self.decision_delay} puts the symbol outside the filter; remove it to get the best"
            )
        return delay

    @cached_property
    def _known_design(self) -> Design:
        return design_mmse(self._known_taps, np.array([self.require("noise_variance")]), self.length, self._fixed_delay)

    def describe(self, wire: Wire) -> Wire:
        output = super().describe(wire)
        _ = self._fixed_delay
        return (
            output.but(noise_variance=float(self._known_design.error_variances[0]))
            if self.channel == "known"
            else output
        )

    def state_bytes(self) -> int:
        return 0 if self.channel == "known" else 64 * self.length * (self._latency + 1)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray | None, dtype: np.dtype) -> Detector:
        self._design = (
            self._known_design
            if noise_variances is None
            else design_mmse(taps, noise_variances, self.length, self._fixed_delay)
        )
        return StreamingFilter(self._design.weights, self._streams, dtype, self._latency - self._design.delays)
