"""Adaptive equalizers: a linear or decision-feedback structure around any update rule."""

from dataclasses import KW_ONLY
from fractions import Fraction
from typing import Annotated

import numpy as np

from linksim.adaptive.blind import OPEN, Multimodulus, Sato
from linksim.adaptive.engine import Engine
from linksim.adaptive.lms import LMS
from linksim.adaptive.structure import MAX_WEIGHTS, AdaptiveStructure, RuleParameter
from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.numbers import matching_precision
from linksim.core.parameters import about
from linksim.core.steps import Step
from linksim.core.wire import Wire
from linksim.modem.resampling import whole_samples_per_symbol

_LEVEL_SYMBOLS = 16


class AdaptiveEqualizer(AdaptiveStructure):
    """Trains on the known symbols, or starts blind, and then tracks on its own decisions."""

    _: KW_ONLY
    decision_delay: Annotated[
        int | None,
        about("Samples by which a decision lags the main path. Default: suits the structure.", ge=0, le=65536),
    ] = None
    track: Annotated[bool, about("Go on adapting after the training symbols; false freezes the weights there.")] = True
    normalize: Annotated[
        bool | None,
        about(
            "Scale the input to unit power, as measured on its first 16 symbols or more. Default: "
            "yes, but for LMS or initial_weights."
        ),
    ] = None

    _needs = Step.FILTERED

    @property
    def _synchronizes(self) -> bool:  # type: ignore[override]
        return self._rule._blind

    @property
    def ports(self) -> tuple[str, ...]:
        timing = ("constellation", "signal_delay", "samples_per_symbol")
        return timing if self._rule._blind else (*timing, "training")

    @property
    def rate(self) -> Fraction:
        return Fraction(1, self._stride)

    @property
    def delay(self) -> int:
        return (self._wait + self._lookahead) // self._stride - round(self.told.signal_delay * self.rate)

    @property
    def handed_over(self) -> np.ndarray:
        """Whether each stream now adapts on its decisions: past its training, or blind with an open eye."""
        if not self._streams:
            return np.array(False)
        if self._rule._blind:
            return self._shaped(self._engine.state[0][OPEN, : self._streams] > 0)
        return self._shaped(np.full(self._streams, not self._training.size))

    @property
    def _lag(self) -> int:
        """The decision delay, in samples after the main path."""
        return (self._sizes[0] - 1) // 2 if self.decision_delay is None else self.decision_delay

    @property
    def _wait(self) -> int:
        """The sample at which the first symbol is decided."""
        return self.told.signal_delay + self._lag

    @property
    def _lookahead(self) -> int:
        """The samples that a short filter waits besides, so that the input level rests on enough of them."""
        seen = (min(self._lag, self._sizes[0] - 1) + 1) // self._stride
        return max(_LEVEL_SYMBOLS - seen, 0) * self._stride if self._normalizes else 0

    @property
    def _stride(self) -> int:
        return whole_samples_per_symbol(self)

    @property
    def _normalizes(self) -> bool:
        """Given first weights go with the input as it is."""
        return self._rule._scale_free and self.initial_weights is None if self.normalize is None else self.normalize

    def check(self) -> None:
        super().check()
        if self._rule._blind and not self.track:
            raise LinksimError("track = false freezes after training, but a blind rule has none; remove it")
        if self._rule._blind and (self.decision_delay or 0) >= self._sizes[0]:
            raise LinksimError(f"a blind rule starts from the tap at decision_delay; keep it below {self._sizes[0]}")

    def describe(self, wire: Wire) -> Wire:
        self.require("constellation")
        if not self._rule._blind:
            self.require("training")
        if wire.channel_span and self._wait > wire.channel_span[1] + self._sizes[0] - 2:
            raise LinksimError(
                f"decision_delay = {self._lag} puts the symbol outside the filter; keep it below {self._sizes[0]}"
            )
        # A blind equalizer may settle on any delay that filter and channel allow.
        reach = (self._sizes[0] + (wire.channel_span or (0, 1))[1] - (wire.channel_span or (0, 1))[0]) // self._stride
        return wire.equalized(self.delay, self.rate).but(_ambiguity=wire._ambiguity + (reach + 1) * self._rule._blind)

    def _advice(self, wire: Wire) -> str:
        """A warning if the rule does not suit the constellation, or plain LMS is too slow for the training."""
        if isinstance(self._rule, Sato | Multimodulus) and symmetry(wire.constellation.points) > 4:
            return f"{self._rule.label} is made for PAM and QAM; for PSK, use cma"
        if not isinstance(self._rule, LMS) or self._normalizes or self.initial_weights is not None:
            return ""
        if self._rule.step * wire.power * len(self.require("training")) > 0.1:
            return ""
        better = 0.2 / (self._sizes[0] * wire.power + self._sizes[1])
        return (
            f"step = {self._rule.step:g} is too small to learn from this training at an input power of "
            f"{wire.power:.2g}; "
            f"step = {better:.1g} would be stable, and normalize = true makes the step independent of the level"
        )

    def _first_weights(self, dtype: np.dtype) -> np.ndarray:
        weights = super()._first_weights(dtype)
        if self._rule._blind and self.initial_weights is None:
            weights[self._lag] = 1
        return weights

    def start(self, streams: int, dtype: np.dtype) -> None:
        points = self.require("constellation").points
        self._training = (np.zeros(0) if self._rule._blind else self.require("training"))[None]
        weights = self._first_weights(matching_precision(np.append(points[0], self._training[0, :1]), dtype).dtype)
        self._output_type = weights.dtype
        self._engine = Engine(
            self._rule,
            streams,
            weights.dtype,
            weights,
            feedback=self._sizes[1],
            stride=self._stride,
            wait=self._wait,
            normalize=self._normalizes,
            lookahead=self._lookahead,
            points=points,
        )
        self._early = range(
            self._wait % self._stride, self._wait + self._lookahead, self._stride
        )  # Outputs before the first symbol.

    def process(self, signal: np.ndarray) -> np.ndarray:
        length = signal.shape[1]
        adapting = 0 if self._frozen else length if self.track else self._training.shape[1]
        early = len(range(self._early.start, min(self._early.stop, length), self._stride))
        output = self._engine.run(signal, self._training, adapting, zeros=early)
        self._training = self._training[:, output.shape[1] - early :]
        self._early = range(self._early.start + early * self._stride - length, self._early.stop - length)
        return output.astype(self._output_type, copy=False)


class Linear(AdaptiveEqualizer, name="linear"):
    """An adaptive linear equalizer: y[n] = sum_k weights[k] x[n - k], an estimate of the symbol `delay` samples back.

    It starts from zero weights, trains on the known symbols and then tracks on its own decisions; with a blind rule it
    needs no training. By default the main path falls on the middle tap. On an oversampled signal it is fractionally
    spaced: samples (..., n x samples per symbol) become symbol estimates (..., n).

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


class DFE(AdaptiveEqualizer, name="dfe"):
    """An adaptive decision-feedback equalizer: y[n] = sum_k weights[k] x[n - k] + sum_k feedback_weights[k] d[n-1-k].

    d holds the training symbols and then the equalizer's own decisions, so errors propagate. By default a symbol is
    decided as late as the forward filter can still see all of it. With a blind rule, the feedback starts once the eye
    is open. On an oversampled signal it is fractionally spaced, and gives one estimate for each symbol.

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
    def _lag(self) -> int:
        if self.decision_delay is not None or self._rule._blind:
            return super()._lag
        return max(self.forward - 1 - self.told.signal_delay, super()._lag)

    @property
    def feedback_weights(self) -> np.ndarray:
        """The feedback weights now, shape (feedback,) or (streams, feedback). The first takes the latest decision."""
        return self._shaped(self._engine.feedback_weights) if self._streams else np.zeros(self.feedback)
