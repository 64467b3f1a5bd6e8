"""Base of the adaptive equalizers: their timing, their training, and the engine that runs their rule."""

from dataclasses import KW_ONLY
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from equalizers.delay_choice import DelayChoosingEngine
from linksim.adaptive.blind import OPEN, BlindRule, BlindState, Multimodulus, Sato
from linksim.adaptive.engine import Engine
from linksim.adaptive.lms import LMS
from linksim.adaptive.rule import rule_bytes, wants_unit_power
from linksim.adaptive.structure import (
    AdaptiveStructure,
    current_weights,
    first_weights,
    is_frozen,
    rule_advice,
    rule_of,
)
from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.numbers import matching_precision
from linksim.core.parameters import about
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
        """The forward weights now, shape (taps,) or (streams, taps). The first multiplies the newest sample.

        With several antennas, the shape is (outputs, inputs, taps) or (streams, outputs, inputs, taps).
        """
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

    @property
    def _weight_counts(self) -> tuple[int, int]:
        """The forward and the feedback weights that make one output."""
        return self.tap_counts

    def state_bytes(self) -> int:
        return rule_bytes(rule_of(self), sum(self._weight_counts))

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
            self._training_symbols()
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
            return rule_advice(self, wire, self._weight_counts)
        if rule.step * wire.power * self._training_symbols().shape[-1] > 0.1:
            return ""
        better = 0.2 / (self._weight_counts[0] * wire.power + self._weight_counts[1])
        return (
            f"step = {rule.step:g} is too small to learn from this training at an input power of "
            f"{wire.power:.2g}; "
            f"step = {better:.1g} would be stable, and normalize = true makes the step independent of the level"
        )

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        misadjustment = self._misadjustment()
        start, history = self._wait + self._lookahead, []
        ends = np.unique(np.linspace(start, signal.shape[-1], _SNAPSHOTS).astype(int))
        if len(self.inputs) > 1:  # It cannot run again without the symbols.
            weights, fed_back = self._engine.forward_weights[0], self._engine.feedback_weights[0]
            return {"weights": weights, "feedback_weights": fed_back, "delay": self._wait_in_use}
        self.reset()
        for piece in np.split(signal[:1], ends, axis=-1)[:-1]:
            feed(self, piece)
            history.append(np.append(self._engine.forward_weights, self._engine.feedback_weights))
        return {
            "weights": self._engine.forward_weights[0],
            "feedback_weights": self._engine.feedback_weights[0],
            "delay": self._wait_in_use,
            "misadjustment": misadjustment,
            "weight_history": np.array(history),
            "history_symbols": -(-(ends - start) // self._stride),
        }

    def _misadjustment(self) -> float | None:
        wire, (forward, feedback) = wire_at(self), self._weight_counts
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
        return Engine(rule_of(self), streams, weights.dtype, weights, **self._engine_settings)

    @property
    def _engine_settings(self) -> dict[str, Any]:
        return {
            "feedback": self.tap_counts[1],
            "stride": self._stride,
            "wait": self._wait,
            "normalize": self._normalizes,
            "lookahead": self._lookahead,
            "points": self.told.constellation.points,
            "shares_desired": len(self.inputs) == 1,
            "feedback_limits": self._feedback_limits,
        }

    def _training_symbols(self) -> np.ndarray:
        return np.zeros(0) if self.blind else self.require("training")

    def _known_symbols(self) -> np.ndarray | None:
        return self.told.known_symbols

    def start(self, streams: int, dtype: np.dtype) -> None:
        points = self.require("constellation").points
        self._start_counting(self._training_symbols()[None], streams, dtype)
        examples = np.append(points[0], self._training[..., :1])
        weights = self._starting_weights(matching_precision(examples, dtype).dtype)
        self._output_type = weights.dtype
        self._engine = self._new_engine(streams, weights)

    def _start_counting(self, training: np.ndarray, streams: int, dtype: np.dtype) -> None:
        """Note the known symbols that are still to come, and the outputs before the first symbol."""
        self._training, self._sent = training, np.zeros((streams, *training.shape[1:-1], 0), dtype)
        known = self._known_symbols()
        self._known = training if known is None else known[None]
        self._early = range(self._wait % self._stride, self._wait + self._lookahead, self._stride)

    def process(self, signal: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        length, desired = signal.shape[-1], self._known
        adapting = 0 if is_frozen(self) else length if self.track else -1
        if sent is not None:
            desired = self._sent = np.concatenate([self._sent, sent], axis=-1)
            adapting = adapting if adapting >= 0 else self._training.shape[-1]
        early = len(range(self._early.start, min(self._early.stop, length), self._stride))
        output = self._engine.run(signal, desired, adapting, zeros=early)
        self._training, self._known, self._sent = (
            symbols[..., output.shape[-1] - early :] for symbols in (self._training, self._known, self._sent)
        )
        self._early = range(self._early.start + early * self._stride - length, self._early.stop - length)
        return output.astype(self._output_type, copy=False)
