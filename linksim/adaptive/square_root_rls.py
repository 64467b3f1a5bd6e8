"""RLS on a square root of P."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.adaptive.covariance import absorb, initial_covariance, project
from linksim.adaptive.rls import RLS
from linksim.adaptive.rows import add_conjugate, finish_product, real_product
from linksim.adaptive.rule import update_for
from linksim.kernels import simd
from linksim.kernels.jit import inlined


class RootState(NamedTuple):
    root: np.ndarray
    projection: np.ndarray
    direction: np.ndarray
    countdown: np.ndarray
    upkeep_interval: int
    forgetting: float
    ceiling: float


class SquareRootRLS(RLS, name="square_root_rls"):
    r"""RLS in Potter's square-root form, which is robust to rounding errors.

    $$
    f = S^H x^*, \quad c = \lambda + f^H f, \quad w \leftarrow w + S f e / c
    $$

    $$
    S \leftarrow (S - S f f^H / (c + \sqrt{c \lambda})) / \sqrt{\lambda}
    $$

    It keeps a square root $S$ of $P = S S^H$, so rounding can never make $P$ indefinite. The other symbols, and the
    resulting weights, are those of `RLS`.

    >>> ls.AdaptiveFilter(1, ls.SquareRootRLS(forgetting=1, regularization=1))(np.ones(3), [6, 6, 6])[0]
    array([0., 3., 4.])
    """

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> RootState:
        root = initial_covariance(weights, length, self.regularization**-0.5)
        projection, direction = (simd.aligned_zeros(weights.shape, weights.dtype) for _ in range(2))
        interval = self._upkeep_interval
        return RootState(
            root,
            projection,
            direction,
            np.full(len(weights), interval),
            interval,
            float(self.forgetting),
            self._ceiling,
        )


@inlined
def _absorb_projection(state: RootState, stream: int, noise: float, growth: float) -> float:
    """Update S for the measurement whose x^T S is in `projection`. Leaves conj(S f) in `direction`; returns c."""
    root = state.root
    for row in range(root.shape[1]):
        straight = crossed = simd.filled(root, 0)
        for column in range(0, root.shape[2], simd.width(root)):
            values, others = simd.load(root, (stream, row, column)), simd.load(state.projection, (stream, column))
            values = simd.negate_odd(values) if simd.is_complex(root) else values
            straight, crossed = simd.fma(values, others, straight), simd.fma(values, simd.swap_pairs(others), crossed)
        state.direction[stream, row] = finish_product(root, straight, crossed)
    total = noise + real_product(state.projection, state.projection, stream)
    absorb(root, stream, state.direction, state.projection, 1 / (total + math.sqrt(total * noise)), growth)
    return total


@update_for(RootState)
def _update(
    state: RootState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    project(state.root, stream, regressors, state.projection)
    total = _absorb_projection(state, stream, state.forgetting, 1 / math.sqrt(state.forgetting))
    add_conjugate(weights, stream, error * (1 / total), state.direction)
    state.countdown[stream] -= 1
    if state.countdown[stream] == 0:
        state.countdown[stream] = state.upkeep_interval
        for row in range(state.root.shape[1]):  # As `limit_growth` does for P itself.
            for column in range(state.root.shape[2]):
                state.projection[stream, column] = state.root[stream, row, column]
            if real_product(state.projection, state.projection, stream) > 10 * state.ceiling:
                _absorb_projection(state, stream, state.ceiling, 1.0)
