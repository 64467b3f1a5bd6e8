"""Recursive least squares, and the Kalman filter for random-walk weights, which shares its update."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.covariance import initial_covariance, limit_growth, measure, symmetrize
from linksim.adaptive.rule import KernelRule, update_for
from linksim.core.parameters import about
from linksim.kernels.simd import aligned_zeros

Forgetting = Annotated[float, about("Forgetting factor; the memory is 1 / (1 - forgetting).", ge=0.5, le=1)]
Regularization = Annotated[float, about("The matrix P starts as the identity over this.", ge=1e-9, le=1e12)]


class LeastSquaresRule(KernelRule):
    """Base of the rules that keep a matrix P."""

    _in_double = True

    def _state_bytes(self, length: int) -> int:
        return 16 * length * (length + 8)


class RLSState(NamedTuple):
    covariance: np.ndarray
    direction: np.ndarray
    countdown: np.ndarray
    upkeep_interval: int
    noise: float
    growth: float
    drift: float
    ceiling: float


def _state(weights: np.ndarray, length: int, variance: float, interval: int, *settings: float) -> RLSState:
    direction, countdown = aligned_zeros(weights.shape, weights.dtype), np.full(len(weights), interval)
    noise, growth, drift, ceiling = map(float, settings)
    return RLSState(
        initial_covariance(weights, length, variance), direction, countdown, interval, noise, growth, drift, ceiling
    )


class RLS(LeastSquaresRule, name="rls"):
    r"""The recursive least-squares update rule, with exponential forgetting.

    $$
    g = P x^*, \quad c = \lambda + x^T g, \quad w \leftarrow w + g e / c
    $$

    $$
    P \leftarrow (P - g g^H / c) / \lambda
    $$

    Here $w$ are the weights, $x$ the regressor, $e$ the error, and $\lambda$ is `forgetting`. The inverse correlation
    matrix $P$ starts as the identity over `regularization`. With $L$ taps the misadjustment is $L (1 - \lambda) / 2$.

    It always runs in double precision. $P$ is kept from growing without bound in directions that the input does not
    excite, as with silence or a tone.

    >>> round(ls.RLS(forgetting=0.99).misadjustment(length=10, regressor_energy=10), 2)
    0.05
    """

    forgetting: Forgetting = 0.999
    regularization: Regularization = 0.01

    def misadjustment(self, length: int, regressor_energy: float) -> float:
        return length * (1 - self.forgetting) / 2

    @property
    def _upkeep_interval(self) -> int:
        """Rounding errors and unexcited directions grow as forgetting^-n: tend to them before they grow tenfold."""
        return int(min(256, math.log(10) / max(-math.log(self.forgetting), 1e-9)))

    @property
    def _ceiling(self) -> float:
        return max(1 / self.regularization, 100.0)

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> tuple:
        settings = self.forgetting, 1 / self.forgetting, 0, self._ceiling
        return _state(weights, length, 1 / self.regularization, self._upkeep_interval, *settings)


class Kalman(LeastSquaresRule, name="kalman"):
    r"""The Kalman filter as an update rule, for weights that follow a random walk.

    $$
    g = P x^*, \quad c = r + x^T g, \quad w \leftarrow w + g e / c
    $$

    $$
    P \leftarrow P - g g^H / c + q I
    $$

    Here $w$ are the weights, $x$ the regressor, $e$ the error, $r$ is `noise_variance`, and $q$ is `drift`. The
    covariance $P$ starts as `initial_variance` times the identity. Only the ratios of the variances to $r$ matter.

    With the input power $\sigma^2$, its memory is about $\sqrt{r / (q \sigma^2)}$ samples. It always runs in double
    precision.

    >>> ls.AdaptiveFilter(1, ls.Kalman(drift=0.5, noise_variance=1, initial_variance=1))(np.ones(3), [4, 4, 4])[0]
    array([0., 2., 3.])
    """

    drift: Annotated[float, about("Variance of each weight's change from one sample to the next.", ge=0, le=1e12)] = (
        1e-6
    )
    noise_variance: Annotated[float, about("Variance of the error with the true weights.", ge=1e-24, le=1e24)] = 1.0
    initial_variance: Annotated[float, about("Variance of each weight's initial error.", gt=0, le=1e24)] = 100.0

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> RLSState:
        return _state(weights, length, self.initial_variance, 256, self.noise_variance, 1, self.drift, math.inf)


@update_for(RLSState)
def _update(state: RLSState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    measure(state.covariance, stream, weights, regressors, state.direction, error, state.noise, state.growth)
    for row in range(state.covariance.shape[1] if state.drift else 0):
        state.covariance[stream, row, row] += state.drift
    state.countdown[stream] -= 1
    if state.countdown[stream] == 0:
        state.countdown[stream] = state.upkeep_interval
        symmetrize(state.covariance, stream)
        limit_growth(state.covariance, stream, state.direction, state.ceiling)
