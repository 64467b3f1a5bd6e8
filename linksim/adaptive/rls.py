"""Recursive least squares."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.covariance import absorb, initial_covariance, limit_growth, project, symmetrize
from linksim.adaptive.rows import add_conjugate, real_product
from linksim.adaptive.rule import Rule, update_for
from linksim.core.parameters import about
from linksim.core.simd import aligned_zeros


class RLSState(NamedTuple):
    covariance: np.ndarray
    direction: np.ndarray
    countdown: np.ndarray
    forgetting: float
    ceiling: float
    upkeep_interval: int


class RLS(Rule, name="rls"):
    """Recursive least squares with exponential forgetting, always in double precision.

    g = P conj(x); c = forgetting + x^T g; w <- w + g e / c; P <- (P - g g^H / c) / forgetting, from
    P = I / regularization. Directions that the input leaves unexcited (silence, a tone) are kept from winding up.

    >>> ls.DFE(forward=11, feedback=3, rule=ls.RLS(forgetting=0.99)).rule
    RLS(forgetting=0.99, regularization=0.01)
    """

    forgetting: Annotated[float, about("Weight of the past; the memory is 1 / (1 - forgetting).", ge=0.5, le=1)] = 0.999
    regularization: Annotated[float, about("P starts as the identity over this.", ge=1e-9, le=1e12)] = 0.01

    _in_double = True
    _interleave = 1

    def _state(self, streams: int, length: int, dtype: np.dtype) -> RLSState:
        covariance = initial_covariance(streams, length, dtype, 1 / self.regularization)
        direction = aligned_zeros((streams, covariance.shape[2]), dtype)
        # Rounding errors and unexcited directions grow as forgetting^-n: tend to them before they grow tenfold.
        interval = int(min(256, math.log(10) / max(-math.log(self.forgetting), 1e-9)))
        ceiling = max(1 / self.regularization, 100.0)
        return RLSState(covariance, direction, np.full(streams, interval), float(self.forgetting), ceiling, interval)

    def _state_bytes(self, length: int) -> int:
        return 16 * length * (length + 8)

    def _remedy(self, regressor_energy: float) -> str:
        return f"forgetting = {self.forgetting:g} remembers too little; move it closer to 1"


@update_for(RLSState)
def _update(state: RLSState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    project(state.covariance, stream, regressors, state.direction)
    scale = 1 / (state.forgetting + real_product(regressors, state.direction, stream))
    add_conjugate(weights, stream, error * scale, state.direction)
    absorb(state.covariance, stream, state.direction, scale, 1 / state.forgetting)
    state.countdown[stream] -= 1
    if state.countdown[stream] == 0:
        state.countdown[stream] = state.upkeep_interval
        symmetrize(state.covariance, stream)
        limit_growth(state.covariance, stream, state.direction, state.ceiling)
