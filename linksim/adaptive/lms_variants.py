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
    """Leaky LMS: w <- (1 - leak) w + step e conj(x). Weights that the input does not excite fade to zero.

    It settles at (R + I leak / step)^-1 p instead of the Wiener solution R^-1 p.

    >>> block = ls.AdaptiveFilter(1, ls.LeakyLMS(step=0.1, leak=0.1))
    >>> _ = block(np.ones(200), np.ones(200))
    >>> block.weights.round(3)
    array([0.5])
    """

    step: Step = None
    leak: Annotated[float, about("Share of the weights lost in each update.", ge=0, lt=1)] = 1e-5


class SignErrorLMS(Variant, name="sign_error_lms"):
    """Sign-error LMS: w <- w + step sign(e) conj(x). It minimises E|e|, so outliers move it little.

    Signs of complex numbers are taken in each part.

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
            "Signs are taken against a threshold that sweeps this far each way. Default: 1.5 in an equalizer, else 0.",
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
    """Sign-data LMS: w <- w + step e sign(conj(x)). Signs of complex numbers are taken in each part.

    It settles at the Wiener solution only for Gaussian input; on symbols through a channel it can end 10 dB above.
    Dither makes the mean sign proportional to x, and cures that.

    >>> ls.AdaptiveFilter(1, ls.SignDataLMS(0.25))([2, 1], [9, 9])[0]
    array([0.  , 2.25])
    """

    _unit_step = 0.1


class SignSignLMS(DataSignVariant, name="sign_sign_lms"):
    """Sign-sign LMS: w <- w + step sign(e) sign(conj(x)). Signs of complex numbers are taken in each part.

    It has dither for the same reason as `SignDataLMS`.

    >>> ls.AdaptiveFilter(1, ls.SignSignLMS(0.25))([2, 1], [9, 9])[0]
    array([0.  , 0.25])
    """

    _unit_step = 0.012
    _sign_of_error = True


class DecayingLMS(Variant, name="decaying_lms"):
    """LMS with a decaying step: update number t = 0, 1, ... uses step / (1 + t / horizon)^exponent.

    It converges to the Wiener solution, with no misadjustment, and in the end stops tracking.

    >>> ls.AdaptiveFilter(1, ls.DecayingLMS(step=1, horizon=1))(np.ones(4), [2, 4, 6, 0])[0]  # the running mean
    array([0., 2., 3., 4.])
    """

    step: Step = None
    exponent: Annotated[float, about("Power of the decay.", gt=0, le=1)] = 1.0
    horizon: Horizon = 1000

    _unit_step = 0.3


class AveragedLMS(Variant, name="averaged_lms"):
    """Averaged LMS: the weights are the mean of all iterates of an LMS with the step of `DecayingLMS`.

    With an exponent between 0.5 and 1 it becomes as accurate as least squares, at the cost of two LMS filters.

    >>> ls.AdaptiveFilter(1, ls.AveragedLMS(step=0.5, horizon=1e12))(np.ones(3), [4, 4, 4])[0].round(6)
    array([0. , 2. , 2.5])
    """

    step: Step = None
    exponent: Annotated[float, about("Power of the decay.", gt=0, le=1)] = 0.6
    horizon: Horizon = 1000

    _unit_step = 0.3

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"averaged": True}


class ProjectedLMS(Variant, name="projected_lms"):
    """Kushner's projected LMS: after each LMS update, every weight is clipped to the box from -limit to limit.

    It ends at the least MSE inside the box. Complex weights are clipped in each part. An equalizer holds the box
    on the weights of its normalised input, unless `normalize` is false.

    >>> block = ls.AdaptiveFilter(1, ls.ProjectedLMS(step=0.1, limit=0.5))
    >>> _ = block(np.ones(100), np.ones(100))
    >>> block.weights
    array([0.5])
    """

    step: Step = None
    limit: Annotated[float, about("Half the width of the box.", gt=0)] = 4.0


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
        kept = simd.load(iterates, (stream, column))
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
