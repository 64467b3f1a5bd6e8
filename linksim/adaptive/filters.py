"""Update rules on their own: system identification and prediction."""

from typing import Annotated

import numpy as np

from linksim.adaptive.engine import Engine
from linksim.adaptive.structure import (
    MAX_WEIGHTS,
    AdaptiveStructure,
    RuleParameter,
    current_weights,
    first_weights,
    is_frozen,
    rule_of,
)
from linksim.core.basic import Delay
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.streaming import feed, stream_count


class SupervisedFilter(AdaptiveStructure):
    """Base of the filters that are given their desired output. Inputs are used at the level they come."""

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("output", "error")

    @property
    def weights(self) -> np.ndarray:
        """The forward weights now, shape (taps,) or (streams, taps). The first multiplies the newest sample."""
        return current_weights(self, [self._engine]) if stream_count(self) else first_weights(self, np.dtype(float))

    def check(self) -> None:
        super().check()
        if rule_of(self).blind:
            raise LinksimError(f"rule = '{rule_of(self).label}' works on a constellation; use it in linear or dfe")

    def start(self, streams: int, dtype: np.dtype) -> None:
        weights = first_weights(self, dtype)
        self._engine = Engine(rule_of(self), streams, weights.dtype, weights)
        self._output_type, self._peak = weights.dtype, 1e-30

    def _follow(self, signal: np.ndarray, desired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._peak = max(self._peak, np.abs(desired).max(initial=0))
        level = 3 * self._peak if self.initial_weights is None else 1e24
        output = self._engine.run(signal, desired, 0 if is_frozen(self) else signal.shape[1], level)
        return output.astype(self._output_type, copy=False), (desired - output).astype(self._output_type, copy=False)


class AdaptiveFilter(SupervisedFilter, name="adaptive_filter"):
    r"""An adaptive FIR filter that learns to match a desired signal.

    $$
    y[n] = \sum_k w[k] x[n - k], \quad e[n] = d[n] - y[n]
    $$

    The `rule` adapts the `weights` $w$ to make the error $e$ small. If $d$ is the output of an unknown system with the
    input $x$, the weights identify that system.

    The inputs `signal` $x$ and `desired` $d$ give the outputs $y$ and $e$, all of shape (..., time). Both outputs use
    the weights from before the update.

    >>> signal = np.random.default_rng(1).normal(size=500)
    >>> block = ls.AdaptiveFilter(3, rule="rls")
    >>> output, error = block(signal, ls.FIR([1, -0.5, 0.25])(signal))
    >>> block.weights.round(3)
    array([ 1.  , -0.5 ,  0.25])
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=MAX_WEIGHTS)] = 16
    rule: RuleParameter = "nlms"

    @property
    def tap_counts(self) -> tuple[int, int]:
        return self.length, 0

    def process(self, signal: np.ndarray, desired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._follow(signal, desired)


class Predictor(SupervisedFilter, name="predictor"):
    r"""An adaptive linear predictor.

    $$
    y[n] = \sum_k w[k] x[n - D - k], \quad e[n] = x[n] - y[n]
    $$

    The `rule` adapts the `weights` $w$ to make the error $e$ small, and $D$ is `ahead`. The signal $x$ (..., time)
    gives two outputs (..., time): the prediction $y$ and the error $e$.

    >>> block = ls.Predictor(2, rule="rls", regularization=1e-6)
    >>> prediction, error = block(np.sin(np.pi / 3 * np.arange(5000)))  # x[n] = x[n - 1] - x[n - 2]
    >>> block.weights.round(3)
    array([ 1., -1.])
    """

    length: Annotated[int, about("Number of taps.", ge=1, le=MAX_WEIGHTS)] = 16
    rule: RuleParameter = "nlms"
    ahead: Annotated[int, about("How many samples ahead it predicts.", ge=1, le=1_000_000)] = 1

    @property
    def tap_counts(self) -> tuple[int, int]:
        return self.length, 0

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._past = Delay(self.ahead)

    def process(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._follow(feed(self._past, signal), signal)
