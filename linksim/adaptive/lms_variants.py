"""Leaky, sign, decaying, averaged and projected LMS. They share one update, and so one compiled kernel."""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from linksim.adaptive.lms import GradientRule
from linksim.adaptive.rows import add_conjugate, product, scaled
from linksim.adaptive.rule import update_for
from linksim.core.parameters import about
from linksim.kernels import simd
from linksim.kernels.jit import inlined

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # Its multiples spread most evenly between whole numbers.
Step = Annotated[float | None, about("Step size. Default: suits the number of weights at unit power.", gt=0, le=1e30)]
Horizon = Annotated[float, about("Updates after which the decay sets in; 1 gives step / t^exponent.", ge=1)]


class VariantState(NamedTuple):
    step: float
    iterates: np.ndarray  # The weights themselves, unless they are an average of these.
    updates: np.ndarray
    length: int
    leak: float = 0.0
    sign_of_error: bool = False
    sign_of_data: bool = False
    dither: float = 0.0
    exponent: float = 0.0
    horizon: float = 1.0
    averaged: bool = False
    limit: float = math.inf


class Variant(GradientRule):
    """Base of the variants."""

    _unit_step: ClassVar[float] = 0.15  # The default step, times the number of weights.

    def _step(self, length: int) -> float:
        return float(vars(self)["step"] or self._unit_step / length)

    def _settings(self) -> dict[str, Any]:
        return {name: float(value) for name, value in self.parameters.items() if name != "step"}

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> VariantState:
        return VariantState(self._step(length), weights.copy(), np.zeros(len(weights)), length, **self._settings())


class LeakyLMS(Variant, name="leaky_lms"):
    r"""LMS with leakage, so that weights which the input does not excite decay to zero.

    $$
    w \leftarrow (1 - \gamma) w + \mu e x^*
    $$

    Here $\gamma$ is `leak`, and the other symbols are those of `LMS`. The weights settle at
    $(R + \gamma I / \mu)^{-1} p$ instead of the Wiener solution $R^{-1} p$, where $R$ is the input's correlation matrix
    and $p$ its correlation with the desired output.

    >>> block = ls.AdaptiveFilter(1, ls.LeakyLMS(step=0.1, leak=0.1))
    >>> _ = block(np.ones(200), np.ones(200))
    >>> block.weights.round(3)
    array([0.5])
    """

    step: Step = None
    leak: Annotated[float, about("Share of the weights lost in each update.", ge=0, lt=1)] = 1e-5


class SignErrorLMS(Variant, name="sign_error_lms"):
    r"""LMS that uses only the sign of the error.

    $$
    w \leftarrow w + \mu \mathrm{sign}(e) x^*
    $$

    The symbols are those of `LMS`. It minimises the mean absolute error, so outliers disturb it little. The sign of a
    complex number is taken in its real and imaginary parts separately.

    >>> ls.AdaptiveFilter(1, ls.SignErrorLMS(0.25))([2, 1], [9, 9])[0]
    array([0. , 0.5])
    """

    step: Step = None

    _unit_step = 0.03

    def _settings(self) -> dict[str, Any]:
        return {"sign_of_error": True}


class DataSignVariant(Variant):
    """Base of the rules that take the sign of the regressor."""

    step: Step = None
    dither: Annotated[
        float | None,
        about(
            "Amplitude of the dither added before the sign is taken. Default: 1.5 in an equalizer, else 0.",
            ge=0,
        ),
    ] = None

    _sign_of_error: ClassVar[bool] = False

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> VariantState:
        dither = float(1.5 * (points is not None) if self.dither is None else self.dither)
        return super()._state(weights, length, points)._replace(dither=dither)

    def _settings(self) -> dict[str, Any]:
        return {"sign_of_error": self._sign_of_error, "sign_of_data": True}


class SignDataLMS(DataSignVariant, name="sign_data_lms"):
    r"""LMS that uses only the signs of the input samples.

    $$
    w \leftarrow w + \mu e \mathrm{sign}(x^*)
    $$

    The symbols are those of `LMS`. The sign of a complex number is taken in its real and imaginary parts separately.

    It settles at the Wiener solution only for Gaussian input. On symbols that have been through a channel, its error
    can end 10 dB higher. `dither` fixes that, by making the mean of the sign proportional to $x$.

    >>> ls.AdaptiveFilter(1, ls.SignDataLMS(0.25))([2, 1], [9, 9])[0]
    array([0.  , 2.25])
    """

    _unit_step = 0.1


class SignSignLMS(DataSignVariant, name="sign_sign_lms"):
    r"""LMS that uses only the signs of the error and of the input samples.

    $$
    w \leftarrow w + \mu \mathrm{sign}(e) \mathrm{sign}(x^*)
    $$

    The symbols are those of `LMS`. The sign of a complex number is taken in its real and imaginary parts separately. It
    has `dither` for the same reason as `SignDataLMS`.

    >>> ls.AdaptiveFilter(1, ls.SignSignLMS(0.25))([2, 1], [9, 9])[0]
    array([0.  , 0.25])
    """

    _unit_step = 0.012
    _sign_of_error = True


class DecayingLMS(Variant, name="decaying_lms"):
    r"""LMS with a step size that decays over time.

    $$
    w \leftarrow w + \mu_t e x^*, \quad \mu_t = \mu / (1 + t / T)^a
    $$

    Here $t$ counts the updates from 0, $\mu$ is `step`, $T$ is `horizon`, and $a$ is `exponent`. The other symbols are
    those of `LMS`. It converges to the Wiener solution with no misadjustment, but in the end it stops tracking.

    >>> ls.AdaptiveFilter(1, ls.DecayingLMS(step=1, horizon=1))(np.ones(4), [2, 4, 6, 0])[0]  # the running mean
    array([0., 2., 3., 4.])
    """

    step: Step = None
    exponent: Annotated[float, about("Exponent of the step's decay.", gt=0, le=1)] = 1.0
    horizon: Horizon = 1000

    _unit_step = 0.3


class AveragedLMS(Variant, name="averaged_lms"):
    r"""LMS whose weights are averaged over all updates so far.

    $$
    w_t = \frac{1}{t} \sum_{i = 1}^t v_i
    $$

    Here $v_i$ are the weights of a `DecayingLMS` after $i$ updates. With an `exponent` between 0.5 and 1, it becomes as
    accurate as least squares, at the cost of two LMS filters.

    >>> ls.AdaptiveFilter(1, ls.AveragedLMS(step=0.5, horizon=1e12))(np.ones(3), [4, 4, 4])[0].round(6)
    array([0. , 2. , 2.5])
    """

    step: Step = None
    exponent: Annotated[float, about("Exponent of the step's decay.", gt=0, le=1)] = 0.6
    horizon: Horizon = 1000

    _unit_step = 0.3

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"averaged": True}


class ProjectedLMS(Variant, name="projected_lms"):
    r"""Kushner's projected LMS, which keeps every weight within a limit.

    $$
    w \leftarrow \mathrm{clip}(w + \mu e x^*, -c, c)
    $$

    Here $c$ is `limit`, and the other symbols are those of `LMS`. Real and imaginary parts are clipped separately. It
    converges to the least MSE within those bounds. In an equalizer the bounds apply to the weights on the normalised
    input, unless `normalize` is false.

    >>> block = ls.AdaptiveFilter(1, ls.ProjectedLMS(step=0.1, limit=0.5))
    >>> _ = block(np.ones(100), np.ones(100))
    >>> block.weights
    array([0.5])
    """

    step: Step = None
    limit: Annotated[float, about("The largest magnitude of a weight's real or imaginary part.", gt=0)] = 4.0


@inlined
def _signs(like: np.ndarray, value: Any) -> Any:
    return simd.number_like(like, np.sign(value.real), np.sign(value.imag))


@update_for(VariantState)
def _update(
    state: VariantState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    iterates, count = state.iterates, state.updates[stream]
    state.updates[stream] = count + 1
    if state.averaged:
        error = error + output - product(iterates, stream, regressors, stream)
    step = state.step / (1 + count / state.horizon) ** state.exponent if state.exponent else state.step
    threshold = state.dither * (2 * (count * _GOLDEN_RATIO % 1) - 1) if state.dither else 0.0
    for column in range(0, weights.shape[1], simd.width(weights)):
        kept = simd.load(iterates if state.averaged else weights, (stream, column))  # A tap limit clips the weights.
        simd.store(iterates, (stream, column), simd.fma(kept, -state.leak, kept))
        if state.sign_of_data:
            values = simd.load(regressors, (stream, column)) - threshold
            signs = simd.where(values < 0, -1, simd.where(values != 0, 1, values))
            simd.store_first(regressors, (stream, column), signs, state.length - column)  # The padding stays zero.
    add_conjugate(
        iterates, stream, scaled(weights, step, _signs(weights, error) if state.sign_of_error else error), regressors
    )
    for column in range(0, weights.shape[1], simd.width(weights)):
        values = simd.load(iterates, (stream, column))
        values = simd.where(values < -state.limit, -state.limit, simd.where(state.limit < values, state.limit, values))
        simd.store(iterates, (stream, column), values)
        if state.averaged:
            mean = simd.load(weights, (stream, column))
            values = simd.fma(values - mean, 1 / (count + 1), mean)
        simd.store(weights, (stream, column), values)
