"""Adaptive equalizers: a linear or decision-feedback structure around any update rule."""

from dataclasses import KW_ONLY
from fractions import Fraction
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np

from equalizers.delay_choice import DelayChoosingEngine, has_late_echoes
from equalizers.limited_design import TapLimit, limits_of
from linksim.adaptive.blind import OPEN, BlindRule, BlindState, Multimodulus, Sato
from linksim.adaptive.engine import Engine
from linksim.adaptive.lms import LMS, GradientRule
from linksim.adaptive.rule import wants_unit_power
from linksim.adaptive.structure import (
    MAX_WEIGHTS,
    AdaptiveStructure,
    RuleParameter,
    current_weights,
    first_weights,
    is_frozen,
    rule_of,
)
from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.numbers import matching_precision
from linksim.core.parameters import Declared, about
from linksim.core.streaming import as_called, feed, stream_count, wire_at
from linksim.core.wire import Wire
from linksim.modem.resampling import whole_samples_per_symbol
from linksim.roles.equalizer import Equalizer

_LEVEL_SYMBOLS = 16
_SNAPSHOTS = 100


class AdaptiveEqualizer(AdaptiveStructure, Equalizer):
    """Trains on the known symbols, or starts blind, and then tracks on its own decisions."""

    _: KW_ONLY
    decision_delay: Annotated[
        int | None,
        about(
            "Samples by which a decision lags the main path. Default: half the taps, or more in a DFE.", ge=0, le=65536
        ),
    ] = None
    track: Annotated[bool, about("Go on adapting after the training symbols; false freezes the weights there.")] = True
    normalize: Annotated[
        bool | None,
        about(
            "Scale the input to unit power, as measured on its first 16 symbols or more. Default: "
            "true, except with the rule lms, a rule of your own, or initial_weights."
        ),
    ] = None

    @cached_property
    def blind(self) -> bool:  # type: ignore[override]
        """Whether its rule needs no training."""
        return rule_of(self).blind

    @property
    def weights(self) -> np.ndarray:
        """The forward weights now, shape (taps,) or (streams, taps). The first multiplies the newest sample."""
        return current_weights(self, [self._engine]) if stream_count(self) else self._starting_weights(np.dtype(float))

    @property
    def ports(self) -> tuple[str, ...]:
        timing = ("constellation", "signal_delay", "samples_per_symbol")
        return timing if self.blind else (*timing, "training", "known_symbols")

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("signal", "sent") if getattr(self, "feeds_back", "") == "sent" else ("signal",)

    @property
    def rate(self) -> Fraction:
        return Fraction(1, self._stride)

    @property
    def delay(self) -> int:
        return (self._wait + self._lookahead) // self._stride - round(self.told.signal_delay * self.rate)

    @property
    def handed_over(self) -> np.ndarray:
        """Whether each stream now adapts on its decisions: past its training, or blind with an open eye."""
        if not stream_count(self):
            return np.array(False)
        if self.blind:
            is_shipped_rule = isinstance(self._engine.state, BlindState)
            is_open = self._engine.state[0][OPEN] > 0 if is_shipped_rule else np.zeros(stream_count(self), bool)
            return as_called(self, is_open[: stream_count(self)])
        return as_called(self, np.full(stream_count(self), not self._training.size))

    @property
    def _lag(self) -> int:
        """The decision delay, in samples after the main path."""
        return (self.tap_counts[0] - 1) // 2 if self.decision_delay is None else self.decision_delay

    @property
    def _wait(self) -> int:
        """The sample at which the first symbol is decided."""
        return self.told.signal_delay + self._lag

    @property
    def _wait_in_use(self) -> int:
        """That of the first stream, once the training has had its say."""
        return self._wait - (int(self._engine.shifts[0]) if isinstance(self._engine, DelayChoosingEngine) else 0)

    @property
    def _lookahead(self) -> int:
        """Extra samples that a short filter waits for, so that the input level is measured on enough of them."""
        seen = (min(self._lag, self.tap_counts[0] - 1) + 1) // self._stride
        return max(_LEVEL_SYMBOLS - seen, 0) * self._stride if self._normalizes else 0

    @property
    def _stride(self) -> int:
        return whole_samples_per_symbol(self)

    @property
    def _normalizes(self) -> bool:
        """Initial weights that the user gives apply to the input as it is, unscaled."""
        return (
            wants_unit_power(rule_of(self)) and self.initial_weights is None
            if self.normalize is None
            else self.normalize
        )

    def check(self) -> None:
        super().check()
        if self.blind and len(self.inputs) > 1:
            raise LinksimError('a blind rule must not see the symbols; remove feeds_back = "sent"')
        if self.blind and not self.track:
            raise LinksimError("track = false freezes after training, but a blind rule has none; remove it")
        if self.blind and (self.decision_delay or 0) >= self.tap_counts[0]:
            raise LinksimError(
                f"a blind rule starts from the tap at decision_delay; keep it below {self.tap_counts[0]}"
            )

    def describe(self, wire: Wire) -> Wire:
        self.require("constellation")
        if not self.blind:
            self.require("training")
        self._check_delay(wire)
        # A blind equalizer may settle on any delay that filter and channel allow.
        reach = (
            self.tap_counts[0] + (wire.channel_span or (0, 1))[1] - (wire.channel_span or (0, 1))[0]
        ) // self._stride
        output = wire.equalized(self.delay, self.rate)
        if not self.blind:
            return output
        # Shipped blind rules turn their output towards the constellation.
        is_free = not isinstance(rule_of(self), BlindRule)
        return output.but(ambiguity=wire.synchronization.ambiguity + reach + 1, free_phase=is_free)

    def _check_delay(self, wire: Wire) -> None:
        if wire.channel_span and self._wait > wire.channel_span[1] + self.tap_counts[0] - 2:
            raise LinksimError(
                f"decision_delay = {self._lag} puts the symbol outside the filter; keep it below {self.tap_counts[0]}"
            )

    def advice(self, wire: Wire) -> str:
        """A warning if the rule does not suit the constellation, or plain LMS is too slow for the training."""
        rule = rule_of(self)
        if isinstance(rule, Sato | Multimodulus) and symmetry(wire.constellation.points) > 4:
            return f"{rule.label} is made for PAM and QAM; for PSK, use cma"
        if not isinstance(rule, LMS) or self._normalizes or self.initial_weights is not None:
            return super().advice(wire)
        if rule.step * wire.power * len(self.require("training")) > 0.1:
            return ""
        better = 0.2 / (self.tap_counts[0] * wire.power + self.tap_counts[1])
        return (
            f"step = {rule.step:g} is too small to learn from this training at an input power of "
            f"{wire.power:.2g}; "
            f"step = {better:.1g} would be stable, and normalize = true makes the step independent of the level"
        )

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        forward, misadjustment = self.tap_counts[0], self._misadjustment()
        start, history = self._wait + self._lookahead, []
        ends = np.unique(np.linspace(start, signal.shape[1], _SNAPSHOTS).astype(int))
        if len(self.inputs) > 1:  # It cannot run again without the symbols.
            weights, fed_back = self._engine.forward_weights[0], self._engine.feedback_weights[0]
            return {"weights": weights, "feedback_weights": fed_back, "delay": self._wait_in_use}
        self.reset()
        for piece in np.split(signal[:1], ends, axis=1)[:-1]:
            feed(self, piece)
            history.append(np.append(self._engine.forward_weights, self._engine.feedback_weights))
        return {
            "weights": history[-1][:forward],
            "feedback_weights": history[-1][forward:],
            "delay": self._wait_in_use,
            "misadjustment": misadjustment,
            "weight_history": np.array(history),
            "history_symbols": -(-(ends - start) // self._stride),
        }

    def _misadjustment(self) -> float | None:
        wire, (forward, feedback) = wire_at(self), self.tap_counts
        energy = forward * (wire.power + (wire.noise_variance or 0)) * float(np.mean(self._engine.gains**2)) + feedback
        return rule_of(self).misadjustment(forward + feedback, energy)

    def _starting_weights(self, dtype: np.dtype) -> np.ndarray:
        weights = first_weights(self, dtype)
        if self.blind and self.initial_weights is None:
            weights[self._lag] = 1
        return weights

    @property
    def _feedback_limits(self) -> np.ndarray | None:
        return None

    def _new_engine(self, streams: int, weights: np.ndarray) -> Any:
        """An `Engine`, or something that runs like one."""
        return Engine(
            rule_of(self),
            streams,
            weights.dtype,
            weights,
            feedback=self.tap_counts[1],
            stride=self._stride,
            wait=self._wait,
            normalize=self._normalizes,
            lookahead=self._lookahead,
            points=self.told.constellation.points,
            shares_desired=len(self.inputs) == 1,
            feedback_limits=self._feedback_limits,
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        points = self.require("constellation").points
        self._start_counting((np.zeros(0) if self.blind else self.require("training"))[None], streams, dtype)
        weights = self._starting_weights(matching_precision(np.append(points[0], self._training[0, :1]), dtype).dtype)
        self._output_type = weights.dtype
        self._engine = self._new_engine(streams, weights)

    def _start_counting(self, training: np.ndarray, streams: int, dtype: np.dtype) -> None:
        """Note the known symbols that are still to come, and the outputs before the first symbol."""
        self._training, self._sent = training, np.zeros((streams, 0), dtype)
        self._known = training if self.told.known_symbols is None else self.told.known_symbols[None]
        self._early = range(self._wait % self._stride, self._wait + self._lookahead, self._stride)

    def process(self, signal: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        length, desired = signal.shape[1], self._known
        adapting = 0 if is_frozen(self) else length if self.track else -1
        if sent is not None:
            desired = self._sent = np.concatenate([self._sent, sent], axis=1)
            adapting = adapting if adapting >= 0 else self._training.shape[1]
        early = len(range(self._early.start, min(self._early.stop, length), self._stride))
        output = self._engine.run(signal, desired, adapting, zeros=early)
        self._training, self._known, self._sent = (
            symbols[:, output.shape[1] - early :] for symbols in (self._training, self._known, self._sent)
        )
        self._early = range(self._early.start + early * self._stride - length, self._early.stop - length)
        return output.astype(self._output_type, copy=False)


class Linear(AdaptiveEqualizer, name="linear"):
    r"""An adaptive linear equalizer, with any update rule.

    $$
    y[n] = \sum_k w[k] x[n - k]
    $$

    The output $y$ estimates the symbol that was sent `delay` samples earlier. The `weights` $w$ start from zero, adapt
    on the training symbols, and then track in decision-directed mode. With a blind rule it needs no training. By
    default the main path falls on the middle tap.

    On an oversampled signal it is fractionally spaced. Samples (..., symbols x samples per symbol) become estimates
    (..., symbols).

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


class DFE(AdaptiveEqualizer, _FeedsBack, name="dfe"):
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
    (..., symbols).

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
        """The feedback weights now, shape (feedback,) or (streams, feedback). The first takes the latest decision."""
        return as_called(self, self._engine.feedback_weights) if stream_count(self) else np.zeros(self.feedback)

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
    has_training = len(block.require("training")) >= 2 * sum(block.tap_counts)
    return has_training and has_late_echoes(wire_at(block), block.feedback)
