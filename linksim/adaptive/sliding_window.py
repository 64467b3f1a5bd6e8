"""Least squares over a sliding window."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.covariance import initial_covariance, measure
from linksim.adaptive.rls import LeastSquaresRule, Regularization
from linksim.adaptive.rows import copy_row, product
from linksim.adaptive.rule import update_for
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.kernels.simd import aligned_zeros


class WindowState(NamedTuple):
    covariance: np.ndarray
    fresh_covariance: np.ndarray
    fresh_weights: np.ndarray
    direction: np.ndarray
    oldest: np.ndarray
    past: np.ndarray  # (streams x window, padded length): a ring of regressors for each stream.
    desired: np.ndarray
    slots: np.ndarray
    initial_variance: float


class SlidingWindowLS(LeastSquaresRule, name="sliding_window_ls"):
    r"""Least squares over a sliding window of the latest samples.

    $$
    \min_w \delta w^H w + \sum_{i = n - N + 1}^n |d[i] - w^T x_i|^2
    $$

    Here $w$ are the weights, $x_i$ the regressor and $d[i]$ the desired output at time $i$, $N$ is `window`, and
    $\delta$ is `regularization`. Each update adds the newest sample and removes the oldest. So it forgets a change
    completely after $N$ samples. With $L$ taps the misadjustment is $L / N$.

    >>> ls.AdaptiveFilter(1, ls.SlidingWindowLS(2, 1e-9))(np.ones(5), [2, 4, 8, 0, 0])[0].round(5)
    array([0., 2., 3., 6., 4.])
    """

    window: Annotated[int, about("Samples that it remembers.", ge=1, le=1_000_000)] = 1000
    regularization: Regularization = 0.01

    def misadjustment(self, length: int, regressor_energy: float) -> float:
        return length / self.window

    def _state_bytes(self, length: int) -> int:
        if self.window * length > 1 << 23:
            raise LinksimError(
                f"window = {self.window} with {length} weights takes too much memory; their product may be 2^23"
            )
        return 2 * super()._state_bytes(length) + 16 * self.window * (length + 8)

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> WindowState:
        self._state_bytes(length)
        (streams, padded), variance = weights.shape, 1 / self.regularization
        covariance, fresh = (initial_covariance(weights, length, variance) for _ in range(2))
        shapes = [weights.shape] * 3 + [(streams * self.window, padded), (streams, self.window)]
        rows, direction, oldest, past, desired = (aligned_zeros(shape, weights.dtype) for shape in shapes)
        return WindowState(
            covariance, fresh, rows, direction, oldest, past, desired, np.zeros(streams, np.int64), variance
        )


@update_for(WindowState)
def _update(
    state: WindowState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    window, slot = state.desired.shape[1], state.slots[stream]
    measure(state.covariance, stream, weights, regressors, state.direction, error, 1.0, 1.0)
    copy_row(state.past, stream * window + slot, state.oldest, stream)
    old_error = state.desired[stream, slot] - product(weights, stream, state.oldest, stream)
    measure(state.covariance, stream, weights, state.oldest, state.direction, old_error, -1.0, 1.0)
    copy_row(regressors, stream, state.past, stream * window + slot)
    state.desired[stream, slot] = error + output

    # Taking samples out lets rounding errors pile up, so a second filter starts afresh in every window and takes over.
    fresh_error = error + output - product(state.fresh_weights, stream, regressors, stream)
    measure(state.fresh_covariance, stream, state.fresh_weights, regressors, state.direction, fresh_error, 1.0, 1.0)
    state.slots[stream] = slot + 1 if slot + 1 < window else 0
    if slot + 1 == window:
        for column in range(weights.shape[1]):
            weights[stream, column], state.fresh_weights[stream, column] = state.fresh_weights[stream, column], 0
            for row in range(state.covariance.shape[1]):
                state.covariance[stream, row, column] = state.fresh_covariance[stream, row, column]
                state.fresh_covariance[stream, row, column] = state.initial_variance if row == column else 0
