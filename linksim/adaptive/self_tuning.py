"""LMS that adapts its own step."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.lms import GradientRule
from linksim.adaptive.rows import add_conjugate, product, scaled
from linksim.adaptive.rule import update_for
from linksim.core.parameters import about


class SelfTuningState(NamedTuple):
    steps: np.ndarray
    sensitivities: np.ndarray  # The derivative of the weights by the step.
    gradient_powers: np.ndarray
    step: float  # The first, and the largest.
    tuning_rate: float


class SelfTuningLMS(GradientRule, name="self_tuning_lms"):
    r"""LMS that adapts its own step size, after Kushner and Yang.

    $$
    g = \mathrm{Re}(e^* x^T s), \quad s \leftarrow s + (e - \mu x^T s) x^*
    $$

    $$
    \mu \leftarrow \mu (1 + a g / \mathrm{rms}(g))
    $$

    Here $s$ is the derivative of the weights with respect to the step $\mu$, and $a$ is `tuning_rate`. The other
    symbols are those of `LMS`. The step stays between `step` / 1000 and `step`. It shrinks on a fixed system, and grows
    on a time-varying one.

    >>> rng = np.random.default_rng(1)
    >>> signal, block = rng.normal(size=20_000), ls.AdaptiveFilter(1, "self_tuning_lms")
    >>> _ = block(signal, 2 * signal + 0.1 * rng.normal(size=20_000))
    >>> block.weights.round(1)
    array([2.])
    """

    step: Annotated[
        float | None,
        about("First and largest step. Default: suits the number of weights at unit power.", gt=0, le=1e30),
    ] = None
    tuning_rate: Annotated[float, about("Typical relative change of the step in one update.", gt=0, le=0.1)] = 0.01

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> SelfTuningState:
        step, streams = float(self.step or 0.3 / length), len(weights)
        return SelfTuningState(
            np.full(streams, step), np.zeros_like(weights), np.zeros(streams), step, float(self.tuning_rate)
        )


@update_for(SelfTuningState)
def _update(
    state: SelfTuningState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    step, response = state.steps[stream], product(state.sensitivities, stream, regressors, stream)
    add_conjugate(weights, stream, scaled(weights, step, error), regressors)
    add_conjugate(state.sensitivities, stream, error - scaled(weights, step, response), regressors)
    gradient = float(error.real * response.real + error.imag * response.imag)
    power = state.gradient_powers[stream]
    # The power of earlier gradients only: with this one in it, the rare large gradients would count too little.
    change = min(max(state.tuning_rate * gradient / np.sqrt(power), -0.5), 0.5) if power > 0 else 0.0
    state.gradient_powers[stream] = power + 0.01 * (gradient * gradient - power)
    state.steps[stream] = min(max(step * (1 + change), state.step / 1000), state.step)
