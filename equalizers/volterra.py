"""The Volterra equalizer, and the memory polynomial as its special case."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from equalizers.adaptive_base import AdaptiveEqualizer
from equalizers.fitting import Fit, fit_terms
from equalizers.term_filters import LEVEL_SYMBOLS, AdaptingFilter, FittedFilter, term_powers
from equalizers.terms import Terms
from linksim.adaptive.own_rule import speed_advice
from linksim.adaptive.rls import RLS
from linksim.adaptive.rule import rule_bytes
from linksim.adaptive.structure import MAX_WEIGHTS, RuleParameter, rule_of
from linksim.core.errors import LinksimError, brief
from linksim.core.numbers import matching_precision
from linksim.core.parameters import Parameter, Parsed, about, keep_attributes
from linksim.core.signals import SAMPLES, as_signal
from linksim.core.streaming import as_called, stream_count, wire_at
from linksim.core.wire import Wire

MAX_ORDER = 9
_LENGTHS = f"a list of 1 to {MAX_ORDER} whole numbers, such as [15, 5, 3]"
_LENGTH = Parameter("each length", Annotated[int, about("", ge=0, le=MAX_WEIGHTS)], 0)


def _parse_lengths(values: Any) -> list[int]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_ORDER:
        raise LinksimError(f"give {_LENGTHS}; got {brief(values)}")
    lengths = [_LENGTH.check(value) for value in values]
    if not lengths[0]:
        raise LinksimError("the first is the number of linear taps; make it at least 1")
    return lengths


class _OffersFit:
    """A link fits every equalizer that has `fit`, so only one that is to be fitted has it."""

    def __get__(self, block: Any, owner: type) -> Callable[..., Any]:
        if block is None:
            return _fit
        if not block.fitted:
            raise AttributeError(f"{block.label} adapts by its rule, and has no fit; set fitted=True")
        return _fit.__get__(block)


class _Fitting:
    fit = _OffersFit()


class Volterra(AdaptiveEqualizer, _Fitting, name="volterra", without=("initial_weights", "normalize")):
    r"""A nonlinear equalizer: a Volterra series or a memory polynomial, with optional decision feedback.

    $$
    y[n] = c + \sum_i w_i x_i + \sum_{i \le j} w_{ij} x_i x_j + \sum_{i \le j \le k} w_{ijk} x_i x_j x_k + \dots
    + \sum_k b_k d[n - 1 - k]
    $$

    Here $x_i = x[n - i]$ are the samples, $w$ and the bias $c$ the `weights`, $b$ the `feedback_weights`, and $d$ the
    past decisions. Order $p$ spans `lengths[p - 1]` samples around the main path. On a complex signal, the terms of
    orders 2 and 3 are $x_i |x_j|$ and $x_i x_j x_k^*$. With `cross_terms = false` it is a memory polynomial, whose
    terms are $x_i^p$, or $x_i |x_i|^{p - 1}$ if complex. The limit is 2048 terms.

    By default the weights adapt by `rule`, on the training symbols and then on decisions. The terms are first scaled,
    so that the rules' default settings suit any input level. With `fitted = true`, `fit(received, sent)` sets the
    weights by least squares, and they stay fixed. A link calls it once for each point, and needs no training symbols.

    On an oversampled signal it is fractionally spaced. Samples (..., symbols x samples per symbol) become estimates
    (..., symbols).

    >>> received = np.random.default_rng(1).normal(size=500)
    >>> equalizer = ls.Volterra([1, 1, 1], fitted=True).fit(received, 0.5 + received - 0.1 * received**3)
    >>> equalizer.weights.round(3) + 0  # Of x, x^2, x^3 and 1.
    array([ 1. ,  0. , -0.1,  0.5])
    """

    lengths: Annotated[
        Any,
        Parsed(_parse_lengths, _LENGTHS),
        about("The samples that each order spans, from the linear one on. 0 leaves an order out."),
    ] = (15, 3, 3)
    feedback: Annotated[int, about("Number of taps on past decisions.", ge=0, le=MAX_WEIGHTS)] = 0
    rule: RuleParameter = "rls"
    cross_terms: Annotated[bool, about("Multiply different samples too; false makes it a memory polynomial.")] = True
    fitted: Annotated[
        bool, about("Fit the weights by least squares beforehand, on frames that are not counted, and keep them fixed.")
    ] = False

    @property
    def tap_counts(self) -> tuple[int, int]:
        return self.lengths[0], self.feedback

    @property
    def ports(self) -> tuple[str, ...]:
        return ("constellation", "signal_delay", "samples_per_symbol") if self.fitted else super().ports

    @property
    def fit_symbols(self) -> int:
        """How many symbols a link gives to `fit`. They keep the error within 1% of the least."""
        return max(1 << 16, 100 * (self._expected_terms.count + self.feedback))

    @property
    def weights(self) -> np.ndarray:
        """The linear weights, newest sample first; then each higher order; then the bias: (terms,) or (streams, terms).

        If the input has a large mean, they apply to the input less its `offset`.
        """
        if self.fitted:
            return self._solution.weights / self._solution.level**self._solution.terms.orders
        return as_called(self, self._engine.weights) if stream_count(self) else np.zeros(self._expected_terms.count)

    @property
    def offset(self) -> Any:
        """What is taken from the input before the terms are formed: its mean if that is large, or else 0."""
        if self.fitted:
            return self._solution.offset
        return as_called(self, self._engine.offset[:, 0]) if stream_count(self) else 0.0

    @property
    def feedback_weights(self) -> np.ndarray:
        """The feedback weights now, shape (feedback,) or (streams, feedback). The first takes the latest decision."""
        if self.fitted:
            return self._solution.feedback_weights
        return as_called(self, self._engine.feedback_weights) if stream_count(self) else np.zeros(self.feedback)

    @property
    def _solution(self) -> Fit:
        if "_fit" not in vars(self):
            raise LinksimError(f"{self.label} has no weights yet; call fit(received, sent), or use it in a link")
        return vars(self)["_fit"]

    def _terms(self, is_complex: bool) -> Terms:
        return Terms(tuple(self.lengths), is_complex, self.cross_terms, self._stride, self.decision_delay)

    @cached_property
    def _expected_terms(self) -> Terms:
        return self._terms(wire_at(self).is_complex or np.iscomplexobj(getattr(self.told.constellation, "points", 0)))

    @property
    def _lookahead(self) -> int:
        return 0 if self.fitted else LEVEL_SYMBOLS * self._stride

    def check(self) -> None:
        rule = rule_of(self)
        if rule.blind:
            raise LinksimError(
                f"a blind rule would let {self.label} settle on a constant output; choose a trained one, such as rls"
            )
        if self.fitted and repr(rule) != repr(RLS()):
            raise LinksimError("fitted = true keeps the weights fixed, so a rule has no effect; remove one of them")
        Terms(tuple(self.lengths), cross_terms=self.cross_terms)

    def describe(self, wire: Wire) -> Wire:
        _ = self._expected_terms
        if not self.fitted:
            return super().describe(wire)
        self._check_delay(wire)
        output = wire.equalized(self.delay, self.rate)
        # The estimates are biased by a gain of 1 - MSE, so the MSE as their variance gives the right LLRs.
        return output.but(noise_variance=self._solution.error) if "_fit" in vars(self) else output

    def advice(self, wire: Wire) -> str:
        if self.fitted:
            fades = wire.moving_taps is not None
            return f"{self.label} keeps one set of weights while the channel fades; remove fitted" if fades else ""
        terms, training = self._expected_terms, len(self.require("training"))
        if training < 2 * (terms.count + self.feedback):
            return (
                f"{self.label} has {terms.count + self.feedback} weights to learn from {training} training symbols; "
                "raise training, shorten lengths, or set fitted = true"
            )
        dtype = np.result_type(wire.precision, np.complex64 if terms.is_complex else np.float32)
        return speed_advice(rule_of(self), (terms.count, self.feedback), dtype)

    def state_bytes(self) -> int:
        count = self._expected_terms.count + self.feedback
        return 64 * LEVEL_SYMBOLS * count + (0 if self.fitted else rule_bytes(rule_of(self), count))

    def inspect(self, signal: np.ndarray) -> dict[str, Any]:
        """The views show the linear part."""
        if not self.fitted:
            return super().inspect(signal)
        linear = self.weights[: self.lengths[0]]
        return {"weights": linear, "feedback_weights": self.feedback_weights, "delay": self._wait}

    def _misadjustment(self) -> float | None:
        terms = self._expected_terms
        energy = sum(power * terms.counts[order - 1] for order, power in term_powers(terms).items())
        return rule_of(self).misadjustment(terms.count + self.feedback, energy + 1 + self.feedback)

    def _new_engine(self, streams: int, weights: np.ndarray) -> AdaptingFilter:
        terms, points = self._terms(np.iscomplexobj(weights)), self.told.constellation.points
        return AdaptingFilter(terms, rule_of(self), self.feedback, points, streams, weights.dtype, self._wait)

    def start(self, streams: int, dtype: np.dtype) -> None:
        if not self.fitted:
            super().start(streams, dtype)
            return
        fit, points = self._solution, self.require("constellation").points if self.feedback else None
        if (dtype.kind == "c" and not fit.terms.is_complex) or fit.terms.stride != self._stride:
            raise LinksimError(f"{self.label} was fitted to a real signal, or at another sample rate; fit it again")
        self._output_type = matching_precision(np.append(fit.weights, [] if points is None else points), dtype).dtype
        self._engine = FittedFilter(fit, points, streams, self._output_type, self._wait)
        self._start_counting(np.zeros((1, 0)), streams, dtype)


def _fit(self: Volterra, received: Any, sent: Any) -> Volterra:
    """Set the weights by least squares, so that `received` (..., symbols x samples per symbol) gives `sent`.

    The first sample is the main path of the first symbol. `sent` (..., symbols) may be any signal, such as the output
    of an amplifier that is to be modelled.
    """
    received, sent = np.atleast_2d(as_signal(received, SAMPLES, "received"), as_signal(sent, SAMPLES, "sent"))
    if len(received) != len(sent) or -(-received.shape[1] // self._stride) != sent.shape[1]:
        raise LinksimError(
            f"received has shape {received.shape} and sent {sent.shape}, at {self._stride} sample(s) for each symbol; "
            "cut them to the same symbols, or call tell(samples_per_symbol=...) first"
        )
    terms = self._terms(np.iscomplexobj(received) or np.iscomplexobj(sent))
    vars(self.reset())["_fit"] = fit_terms(terms, received, sent, self.feedback)
    keep_attributes(self)
    return self
