"""Proportionate NLMS, for responses in which few taps matter."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.lms import NLMS
from linksim.adaptive.rows import add_conjugate, real_product, scaled
from linksim.adaptive.rule import update_for
from linksim.core.parameters import about
from linksim.kernels import simd
from linksim.kernels.jit import inlined


class ProportionateState(NamedTuple):
    step: float
    regularization: float
    proportion: float
    length: int
    directions: np.ndarray


class ProportionateNLMS(NLMS, name="pnlms"):
    r"""Proportionate NLMS, which converges fast on sparse impulse responses.

    $$
    w[k] \leftarrow w[k] + \frac{\mu g[k] e x^*[k]}{\delta + \sum_i g[i] |x[i]|^2}
    $$

    $$
    g[k] = 1 - a + a |w[k]| / m
    $$

    Here $a$ is `proportion`, $m$ is the mean of $|w[k]|$ over the taps, and the other symbols are those of `NLMS`. For
    a complex tap, $|w[k]|$ stands for the sum of the magnitudes of its two parts.

    This is Benesty and Gay's improved form. Large taps get a larger step, and settle first. That suits line echo, where
    most taps are zero.

    >>> ls.AdaptiveFilter(2, ls.ProportionateNLMS(1.0), initial_weights=[1, 0])([1, 1, 1], [1, 5, 5])[0].round(6)
    array([1., 1., 5.])
    """

    step: Annotated[float, about("Share of the error that one update removes.", gt=0, lt=2)] = 0.15
    proportion: Annotated[float, about("Share of the step that follows a tap's size; 0 is NLMS.", ge=0, lt=1)] = 0.5

    _unrolled = False

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> Any:
        directions = simd.aligned_zeros(weights.shape, weights.dtype)
        return ProportionateState(
            float(self.step), float(self.regularization), float(self.proportion), length, directions
        )


@inlined
def _sizes(weights: np.ndarray, stream: int, column: int) -> Any:
    values = simd.load(weights, (stream, column))
    sizes = simd.where(values < 0, values * -1, values)
    return (sizes + simd.swap_pairs(sizes)) * 0.5 if simd.is_complex(weights) else sizes


@update_for(ProportionateState)
def _update(
    state: ProportionateState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    sums = simd.filled(weights, 0)
    for column in range(0, weights.shape[1], simd.width(weights)):
        sums = sums + _sizes(weights, stream, column)
    even, odd = simd.sum_pairs(sums)
    mean = (even if simd.is_complex(weights) else even + odd) / state.length
    scale = state.proportion / (mean + 1e-30)
    for column in range(0, weights.shape[1], simd.width(weights)):
        gains = _sizes(weights, stream, column) * scale + (1 - state.proportion)
        simd.store(state.directions, (stream, column), gains * simd.load(regressors, (stream, column)))
    step = state.step / (state.regularization + real_product(state.directions, regressors, stream))
    add_conjugate(weights, stream, scaled(weights, step, error), state.directions)
