"""Adaptive equalizers: a linear or decision-feedback structure around any update rule."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from equalizers.delay_choice import DelayChoosingEngine, has_late_echoes
from equalizers.limited_design import TapLimit, limits_of
from equalizers.multichannel import MultichannelEqualizer
from linksim.adaptive.lms import GradientRule
from linksim.adaptive.structure import (
    MAX_WEIGHTS,
    RuleParameter,
    rule_of,
)
from linksim.core.parameters import Declared, about
from linksim.core.streaming import as_called, stream_count, wire_at
from linksim.core.wire import Wire


class Linear(MultichannelEqualizer, name="linear"):
    r"""An adaptive linear equalizer, with any update rule.

    $$
    y[n] = \sum_k w[k] x[n - k]
    $$

    The output $y$ estimates the symbol that was sent `delay` samples earlier. The `weights` $w$ start from zero, adapt
    on the training symbols, and then track in decision-directed mode. With a blind rule it needs no training. By
    default the main path falls on the middle tap.

    On an oversampled signal it is fractionally spaced. Samples (..., symbols x samples per symbol) become estimates
    (..., symbols). With several antennas it has `length` taps on each, and one output for each transmitted stream.

    >>> symbols = ls.PSK(2)(ls.RandomBits(seed=1)(1000))
    >>> equalizer = ls.Linear(9, rule=ls.RLS())
    >>> estimates = equalizer.run(ls.FIR([1, 0.5])(symbols), constellation=ls.PSK(2), training=symbols[:100])
    >>> bool((np.sign(estimates[100:990]) == symbols[100:990]).all())
    True
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=MAX_WEIGHTS)] = 31
    rule: RuleParameter = "rls"

    @property
    def tap_counts(self) -> tuple[int, int]:
        return self.length, 0


class _FeedsBack(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    feeds_back: Annotated[
        Literal["decisions", "sent"] | None,
        about("What is fed back. The sent symbols show what error propagation costs. Default: decisions."),
    ] = None
    tap_limit: TapLimit = None
    phase_bandwidth: Annotated[
        float | None,
        about(
            "Noise bandwidth of a phase loop on each input, in symbol rates; 0.02 is a good start. Default: no loop.",
            gt=0,
            le=0.1,
        ),
    ] = None


class DFE(MultichannelEqualizer, _FeedsBack, name="dfe"):
    r"""An adaptive decision-feedback equalizer, with any update rule.

    $$
    y[n] = \sum_k w[k] x[n - k] + \sum_k b[k] d[n - 1 - k]
    $$

    Here $w$ are the forward `weights` and $b$ the `feedback_weights`. The symbols $d$ are first the training and then
    the equalizer's own decisions, so errors can propagate. By default a symbol is decided as late as the forward filter
    still holds all of it. If echoes outlast the feedback, and a least-squares fit to the training shows that an earlier
    decision is clearly better, it takes that. With a blind rule, the feedback starts once the eye is open. `tap_limit`
    clips the feedback weights after each update.

    On an oversampled signal it is fractionally spaced. Samples (..., symbols x samples per symbol) become estimates
    (..., symbols). With several antennas it has `forward` taps on each, and one output for each transmitted stream.
    Each output then feeds back the decisions of all.

    With `phase_bandwidth`, a second-order loop turns each input by the phase that lowers the error $d - y$. It follows
    a Doppler shift that is too fast for the weights. This is the receiver of Stojanovic, Catipovic and Proakis.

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
    def tap_counts(self) -> tuple[int, int]:
        return self.forward, self.feedback

    @property
    def _lag(self) -> int:
        if self.decision_delay is not None or self.blind:
            return super()._lag
        return max(self.forward - 1 - self.told.signal_delay, super()._lag)

    @property
    def feedback_weights(self) -> np.ndarray:
        """The feedback weights now, shape (feedback,) or (streams, feedback). The first takes the latest decision.

        With several antennas, the shape is (outputs, outputs, feedback), after any axis of streams.
        """
        if stream_count(self):
            return as_called(self, self._engine.feedback_weights)
        return np.zeros((self._antennas[1],) * 2 * self._is_matrix + (self.feedback,))

    @property
    def _loop_bandwidth(self) -> float:
        return self.phase_bandwidth or 0.0

    @property
    def _feedback_limits(self) -> np.ndarray | None:
        return None if self.tap_limit is None or not self.feedback else limits_of(self.tap_limit, self.feedback)

    def advice(self, wire: Wire) -> str:
        if self.tap_limit is not None and not (self.blind or isinstance(rule_of(self), GradientRule)):
            return (
                f"under {rule_of(self).label}, the forward taps may not make up for a feedback tap at its tap_limit; "
                "under nlms or sign_sign_lms they do"
            )
        return super().advice(wire)

    def _new_engine(self, streams: int, weights: np.ndarray) -> Any:
        new_engine = partial(super()._new_engine, streams, weights)
        if not chooses_delay(self):
            return new_engine()
        timing = self._stride, self.told.signal_delay, self._lag
        return DelayChoosingEngine(new_engine, self.require("training"), self.tap_counts, *timing, self._lookahead)


def chooses_delay(block: Any) -> bool:
    """Whether `block` is a DFE that lets the training correct its decision delay."""
    if not isinstance(block, DFE) or block.blind or not block._lag:
        return False
    if block.decision_delay is not None or block.initial_weights is not None:
        return False
    if block._is_matrix or block.phase_bandwidth:  # The trial fit is for one input, whose phase holds still.
        return False
    has_training = len(block.require("training")) >= 2 * sum(block.tap_counts)
    return has_training and has_late_echoes(wire_at(block), block.feedback)
