"""Measuring how good symbol estimates are, on the training symbols."""

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import SYMBOLS, Traits
from linksim.core.variances import publish
from linksim.core.wire import Wire

LEAST_SYMBOLS = 16


class NoiseEstimator(Role, name="noise_estimator"):
    r"""Measure the gain and the noise variance on the training symbols, for a soft demapper.

    With the input $y$ and the $N$ known symbols $s$ of the second half of the training,

    $$
    g = \frac{|\sum_n y[n] s^*[n]|}{\sum_n |s[n]|^2}, \quad \sigma^2 = \frac{1}{N} \sum_n |y[n] / g - s[n]|^2.
    $$

    It divides the payload by $g$, and passes $\sigma^2$ on to the demapper. Samples (..., time) become samples
    (..., time). A link puts it after an adaptive equalizer that feeds a decoder, since only a measurement can scale
    those LLRs.

    >>> chain = ls.PSK(2) >> ls.Training(4000) >> ls.Gain(0.5) >> ls.AWGN(variance=0.025, seed=1) >> ls.NoiseEstimator()
    >>> round(float((chain >> ls.Deframe() >> ls.Demapper("exact"))(np.zeros(4000, int)).mean()), -1)  # 2 / 0.1
    20.0
    """

    takes = SAMPLES
    ports = ("training", "signal_delay")
    traits = Traits(place="receiver", needs=(SYMBOLS,))

    def describe(self, wire: Wire) -> Wire:
        if len(self.require("training")) < LEAST_SYMBOLS:
            raise LinksimError(f"measuring the noise takes {LEAST_SYMBOLS} training symbols or more; raise training")
        return wire.equalized(0).but(variances=(self,))

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._head = np.zeros((streams, 0), dtype)
        self._gains = self._errors = np.ones((streams, 1))

    def process(self, signal: np.ndarray) -> np.ndarray:
        training = self.require("training")
        missing = self.told.signal_delay + len(training) - self._head.shape[1]
        self._head = np.concatenate([self._head, signal[:, :missing]], axis=1)
        if 0 < missing <= signal.shape[1]:
            known = training[len(training) // 2 :]
            received = self._head[:, -len(known) :]
            # Only the magnitude is taken, since the equalizer tracks the phase, which may change.
            self._gains = np.maximum(np.abs(received @ known.conj())[:, None] / np.vdot(known, known).real, 1e-15)
            self._errors = np.mean(np.abs(received / self._gains - known) ** 2, axis=1, keepdims=True)
        publish(self, self._errors, signal.shape)
        return np.concatenate([signal[:, :missing], (signal[:, missing:] / self._gains).astype(signal.dtype)], axis=1)
