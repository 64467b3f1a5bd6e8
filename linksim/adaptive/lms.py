"""Least mean squares, plain and normalised."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.rows import add_conjugate, real_product, scaled
from linksim.adaptive.rule import KernelRule, update_for
from linksim.core.parameters import about


class GradientRule(KernelRule):
    """Base of the rules that take a step along a gradient."""

    _blow_up = 100.0
    _interleave = 8

    def _remedy(self, regressor_energy: float, state: Any) -> str:
        stable = min(0.2 / regressor_energy, state.step / 3)
        return f"step = {state.step:.3g} is too large for this input; step = {stable:.1g} would be stable"


class LMSState(NamedTuple):
    step: Any


class LMS(GradientRule, name="lms"):
    r"""The least-mean-squares update rule.

    $$
    w \leftarrow w + \mu e x^*, \quad e = d - w^T x
    $$

    Here $w$ are the weights, $x$ the regressor (the samples in the filter), $d$ the desired output, and $\mu$ the
    `step`.

    With $L$ taps and the input power $P$, it is stable for $\mu$ well below $2 / (L P)$. So the step must suit the
    input level. The misadjustment is $\mu L P / 2$.

    >>> ls.LMS(step=0.02).misadjustment(length=10, regressor_energy=10)
    0.1
    """

    step: Annotated[float, about("Step size.", gt=0, le=1e30)] = 0.01

    _scale_free = False
    _in_lanes = True
    _looks_ahead = True
    _unrolled = True

    def misadjustment(self, length: int, regressor_energy: float) -> float:
        return self.step * regressor_energy / 2

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> LMSState:
        return LMSState(weights.real.dtype.type(self.step))


@update_for(LMSState)
def _update(state: LMSState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    add_conjugate(weights, stream, scaled(weights, state.step, error), regressors)


class NLMSState(NamedTuple):
    step: Any
    regularization: Any


class NLMS(GradientRule, name="nlms"):
    r"""The normalised LMS update rule, which is stable at any input level.

    $$
    w \leftarrow w + \frac{\mu e x^*}{\delta + x^H x}
    $$

    Here $w$ are the weights, $x$ the regressor, $e$ the error, $\mu$ the `step`, and $\delta$ the `regularization`. The
    misadjustment is $\mu / (2 - \mu)$. It is far larger with one or two taps, where $x^H x$ is often near zero.

    >>> round(ls.NLMS(step=0.4).misadjustment(length=10, regressor_energy=10), 2)
    0.25
    """

    step: Annotated[float, about("Share of the error that one update removes.", gt=0, lt=2)] = 0.15
    regularization: Annotated[float, about("Prevents division by zero in silence.", ge=1e-30, le=1e30)] = 1e-10

    _blow_up = 1e6
    _unrolled = True

    def misadjustment(self, length: int, regressor_energy: float) -> float:
        return self.step / (2 - self.step)

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> NLMSState:
        return NLMSState(weights.real.dtype.type(self.step), weights.real.dtype.type(self.regularization))

    def _remedy(self, regressor_energy: float, state: Any) -> str:
        return "the input nearly vanishes at times; raise regularization"


@update_for(NLMSState)
def _update_normalised(
    state: NLMSState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    step = state.step / (state.regularization + real_product(regressors, regressors, stream))
    add_conjugate(weights, stream, scaled(weights, step, error), regressors)
