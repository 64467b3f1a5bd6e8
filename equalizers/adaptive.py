"""Adaptive equalizers: a linear or decision-feedback structure around any update rule."""

from typing import Annotated

import numpy as np

from equalizers.adaptive_kernel import Taps, equalize
from linksim.adaptive.structure import MAX_WEIGHTS, AdaptiveStructure, RuleParameter
from linksim.core.errors import DivergenceError
from linksim.core.numbers import matching_precision
from linksim.core.parameters import about
from linksim.core.simd import aligned_zeros, padded_length
from linksim.core.slicer import make_slicer
from linksim.core.wire import Wire


class AdaptiveEqualizer(AdaptiveStructure):
    """Trains on the known symbols, from zero weights, and then tracks on its own decisions."""

    decision_delay: Annotated[
        int | None,
        about("Samples by which a decision lags the main path. Default: suits the structure.", ge=0, le=65536),
    ] = None
    normalize: Annotated[
        bool | None, about("Scale the input to unit power, as measured on the first window. Default: all but LMS.")
    ] = None

    _ports = ("constellation", "training", "signal_delay")

    @property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of forward and feedback taps."""
        raise NotImplementedError

    @property
    def weights(self) -> np.ndarray:
        """The forward weights now, shape (forward,) or (streams, forward). The first multiplies the newest sample."""
        forward = self._sizes[0]
        if not self._streams:
            return np.zeros(forward)
        return self._shaped((self._taps.weights * self._taps.forward_gains.real)[:, :forward][:, ::-1])

    def describe(self, wire: Wire) -> Wire:
        self.require("constellation")
        self.require("training")
        return wire.equalized(self.delay)

    def state_bytes(self) -> int:
        return self._rule._state_bytes(sum(self._sizes))

    def start(self, streams: int, dtype: np.dtype) -> None:
        forward, feedback = self._sizes
        points, training = self.require("constellation").points, self.require("training")
        self._output_type = matching_precision(np.append(points[0], training[0]), dtype).dtype
        working = self._working_type(self._output_type)
        shape = (streams, padded_length(forward + feedback, working))
        weights, regressors, gains = (aligned_zeros(shape, working) for _ in range(3))
        mask = aligned_zeros(shape[1:], working)
        one = 1 + 1j if working.kind == "c" else 1  # Both parts of a sample take the same factor.
        mask[forward : forward + feedback] = one
        if not (self._rule._scale_free if self.normalize is None else self.normalize):
            gains[:, :forward] = one
        self._taps = Taps(weights, regressors, gains, mask, np.zeros(streams, working), forward, feedback)
        self._rule_state = self._rule._state(streams, forward + feedback, working)
        self._slicer = make_slicer(points, working)
        self._training = training.astype(working)
        self._history = np.zeros((streams, forward - 1), working)
        self._decisions = np.zeros((streams, forward + feedback), working)
        self._to_wait = self.told.signal_delay + self.delay

    def process(self, signal: np.ndarray) -> np.ndarray:
        (streams, length), working = signal.shape, self._history.dtype
        waiting = min(self._to_wait, length)
        count = length - waiting
        padding = np.zeros_like(self._taps.weights)
        joined = np.concatenate([self._history, signal, padding], axis=1, dtype=working)
        samples = np.ascontiguousarray(joined[:, waiting:])
        decisions = self._decisions
        if self._taps.feedback:
            decisions = np.concatenate([decisions, np.zeros((streams, count), working), padding], axis=1)
        output = np.empty((streams, count), working)
        rule = self._rule
        arguments = (self._training, self._taps, self._rule_state, self._slicer, rule._interleave, rule._blow_up)
        diverged = equalize(samples, decisions, *arguments, output)
        if diverged >= 0:
            raise self._divergence(signal[diverged], diverged)
        self._to_wait -= waiting
        self._training = self._training[count:]
        self._history = joined[:, length : length + self._history.shape[1]].copy()
        if self._taps.feedback:
            self._decisions = decisions[:, count : count + self._decisions.shape[1]].copy()
        return np.concatenate([np.zeros((streams, waiting), working), output], axis=1, dtype=self._output_type)

    def _divergence(self, signal: np.ndarray, stream: int) -> DivergenceError:
        forward, feedback = self._sizes
        recent = np.append(signal, self._history[stream]).astype(complex)
        power = np.mean(np.abs(recent) ** 2) * float(self._taps.forward_gains[stream, 0].real) ** 2
        return DivergenceError(f"{self.label} diverged: {self._rule._remedy(forward * float(power) + feedback)}")


class Linear(AdaptiveEqualizer, name="linear"):
    """An adaptive linear equalizer: y[n] = sum_k weights[k] x[n - k], an estimate of the symbol `delay` samples back.

    It starts from zero weights, trains on the known symbols and then tracks on its own decisions. By default the
    main path falls on the middle tap. Samples (..., n) become symbol estimates (..., n).

    >>> symbols = ls.PSK(2)(ls.RandomBits(seed=1)(1000))
    >>> equalizer = ls.Linear(9, rule=ls.RLS())
    >>> estimates = equalizer.run(ls.FIR([1, 0.5])(symbols), constellation=ls.PSK(2), training=symbols[:100])
    >>> bool((np.sign(estimates[100:990]) == symbols[100:990]).all())
    True
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=MAX_WEIGHTS)] = 31
    rule: RuleParameter = "rls"

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.length, 0

    @property
    def delay(self) -> int:
        return (self.length - 1) // 2 if self.decision_delay is None else self.decision_delay


class DFE(AdaptiveEqualizer, name="dfe"):
    """An adaptive decision-feedback equalizer: y[n] = sum_k weights[k] x[n - k] + sum_k feedback_weights[k] d[n-1-k].

    d holds the training symbols and then the equalizer's own decisions, so errors propagate. By default a symbol is
    decided as late as the forward filter can still see all of it. Samples (..., n) become symbol estimates (..., n).

    >>> symbols = ls.PSK(2)(ls.RandomBits(seed=1)(300))
    >>> equalizer = ls.DFE(forward=1, feedback=1)
    >>> _ = equalizer(ls.FIR([1, 0.5])(symbols), constellation=ls.PSK(2), training=symbols[:100])
    >>> equalizer.weights.round(3), equalizer.feedback_weights.round(3)
    (array([1.]), array([-0.5]))
    """

    forward: Annotated[int, about("Number of taps on the received samples.", ge=1, le=MAX_WEIGHTS)] = 15
    feedback: Annotated[int, about("Number of taps on past decisions.", ge=0, le=MAX_WEIGHTS)] = 5
    rule: RuleParameter = "rls"

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.forward, self.feedback

    @property
    def delay(self) -> int:
        if self.decision_delay is not None:
            return self.decision_delay
        return max(self.forward - 1 - self.told.signal_delay, (self.forward - 1) // 2)

    @property
    def feedback_weights(self) -> np.ndarray:
        """The feedback weights now, shape (feedback,) or (streams, feedback). The first takes the latest decision."""
        if not self._streams:
            return np.zeros(self.feedback)
        return self._shaped(self._taps.weights[:, self.forward : self.forward + self.feedback][:, ::-1].copy())
