"""Least mean squares."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.rows import add_conjugate
from linksim.adaptive.rule import Rule, update_for
from linksim.core import simd
from linksim.core.parameters import about


class LMSState(NamedTuple):
    step: Any


class LMS(Rule, name="lms"):
    """Least mean squares: w <- w + step e conj(x), with e = d - sum_k w[k] x[k].

    It is stable for a step well below 2 / (taps x input power), so the step must suit the input level.

    >>> ls.Linear(11, rule=ls.LMS(step=0.02))
    Linear(length=11, rule='lms', step=0.02...)
    """

    step: Annotated[float, about("Step size.", gt=0, le=1e30)] = 0.01

    _scale_free = False
    _blow_up = 100.0

    def _state(self, streams: int, length: int, dtype: np.dtype) -> LMSState:
        return LMSState(np.finfo(dtype).dtype.type(self.step))

    def _remedy(self, regressor_energy: float) -> str:
        stable = min(0.2 / regressor_energy, self.step / 2)
        return f"step = {self.step:g} is too large for this input; step = {stable:.1g} would be stable"


@update_for(LMSState)
def _update(state: LMSState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    add_conjugate(
        weights, stream, simd.number_like(weights, state.step * error.real, state.step * error.imag), regressors
    )
