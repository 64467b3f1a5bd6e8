"""The linear equalizer fitted directly to the training symbols."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from equalizers.designed import DecisionDelay, Length
from equalizers.prepared import Detector, PreparedEqualizer
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.streaming import as_called
from linksim.core.wire import Wire


class LeastSquares(PreparedEqualizer, name="least_squares"):
    r"""A fixed linear equalizer, fitted to the training symbols by least squares.

    $$
    \min_{w, D} \sum_n |s[n] - \sum_k w[k] x[n + D - k]|^2
    $$

    Here $s$ are the training symbols, $w$ the `weights`, and $D$ the delay. It needs no channel estimate. It tries
    every delay that puts the main path inside the filter, or within the channel's length of it. Samples (..., time)
    become symbol estimates (..., time).

    >>> symbols = ls.PSK(2)(ls.PRBS(7)(100))
    >>> block = ls.LeastSquares(12, decision_delay=0)
    >>> _ = block(ls.FIR([1, 0.5])(symbols), training=symbols[:60], constellation=ls.PSK(2))
    >>> block.weights[:3].round(2)
    array([ 1.  , -0.5 ,  0.25])
    """

    length: Length = 15
    decision_delay: DecisionDelay = None

    _knows_errors = True

    @property
    def weights(self) -> np.ndarray:
        """The taps, first tap first in time: shape (length,) or (streams, length)."""
        if "_weights" not in vars(self):
            raise LinksimError("least_squares has no weights until it has seen all the training symbols")
        return as_called(self, self._weights)

    @property
    def _candidates(self) -> range:
        """The delays to try, counted from the start of the stream."""
        main = self.told.signal_delay
        if self.decision_delay is not None:
            return range(main + self.decision_delay, main + self.decision_delay + 1)
        first, end = self.told.channel_span or (main, main + 1)
        return range(max(first, main - self.length), min(end, main + self.length + 1) + self.length - 1)

    @property
    def _first_output(self) -> int:
        return self._candidates[-1]

    @property
    def _head_length(self) -> int:
        return self._first_output + len(self._training)

    def describe(self, wire: Wire) -> Wire:
        count = len(self.require("training"))
        if count <= self.length:
            raise LinksimError(
                f"fitting {self.length} taps takes more training symbols than that, but there are {count}; "
                "raise training"
            )
        if (count + self._first_output) * self.length > 1 << 24 or self.length > 256:
            raise LinksimError(
                f"{self.length} taps on {count} training symbols is too much; use at most 256, and a product below 2^24"
            )
        return super().describe(wire)

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        return {"weights": self._weights[0], "delay": int(self._delays[0])}

    def _prepare(self, head: np.ndarray) -> Detector:
        head_rows = head.astype(np.result_type(head, float))
        size = max((1 << 20) // (head.shape[1] * self.length), 1)  # Streams at a time.
        fits = [self._fit(head_rows[first : first + size]) for first in range(0, len(head), size)]
        self._weights, self._delays = (np.concatenate(part) for part in zip(*fits, strict=True))
        detector = StreamingFilter(self._weights, len(head), head.dtype, self._first_output - self._delays)
        fitted = detector(head)[:, self._first_output :]
        count = len(self._training)
        # The error on the training is too low by the fit's degrees of freedom, and that on new symbols is higher.
        self._errors = (
            np.mean(np.abs(fitted - self._training) ** 2, axis=1) * (count + self.length) / (count - self.length)
        )
        return detector

    def _error_variances(self, count: int) -> np.ndarray:
        """The estimates are biased by a gain of 1 - MSE, so the MSE as their variance gives the right LLRs."""
        return self._errors[:, None]

    def _fit(self, head: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stream's taps and delay. From one delay to the next, one row leaves the equations and one joins."""
        training, delays, streams = self._training, self._candidates, np.arange(len(head))
        padded = np.pad(head, ((0, 0), (self.length - 1, 0)))
        rows = np.ascontiguousarray(sliding_window_view(padded, self.length, axis=1)[..., ::-1])
        window = rows[:, delays[0] : delays[0] + len(training)]
        gram = window.conj().mT @ window
        gram += (1e-12 * np.trace(gram, axis1=1, axis2=2).real + 1e-100)[:, None, None] * np.eye(self.length)
        fits, scores = [], []
        for delay in delays:
            if delay > delays[0]:
                old, new = rows[:, delay - 1, None], rows[:, delay - 1 + len(training), None]
                gram += new.conj().mT * new - old.conj().mT * old
            correlation = (training.conj() @ rows[:, delay : delay + len(training)]).conj()
            fits.append(np.linalg.solve(gram, correlation[..., None])[..., 0])
            scores.append(np.sum(correlation.conj() * fits[-1], axis=1).real)
        best = np.argmax(scores, axis=0)
        return np.array(fits)[best, streams], np.array(delays)[best]
