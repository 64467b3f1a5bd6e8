"""GLR and MLR tests for a jump in the state (Gustafsson, chapter 9)."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from scipy import special, stats

from linksim.core.errors import LinksimError
from linksim.core.parameters import Declared, about
from linksim.detection.change import Change
from linksim.estimation.kalman_run import KalmanRun
from linksim.estimation.matrices import held, times
from linksim.estimation.state_space import (
    Model,
    StateSpace,
    dimensions_of,
    drive_of,
    matrices_during,
    number_type,
    prior_of,
    require_constant,
    rows_of,
)

_RESERVED = 5


@dataclass
class JumpSearch:
    """The jump that `find_jump` found, if any.

    `statistics` (time,) holds the test statistic for a jump at each sample. `change` is the `Change` at its largest
    value, or None if that is not above `threshold`.

    >>> ls.find_jump(ls.StateSpace(1, 1, 0, 1), np.zeros(20)).change is None
    True
    """

    change: Change | None
    threshold: float
    statistics: np.ndarray = field(repr=False)


class _Settings(Declared):
    model: Model
    method: Literal["glr", "mlr"]
    noise_level: Literal["known", "unknown", "changing"]
    window: Annotated[int | None, about("", ge=1, le=10_000)]
    threshold: float | None


def find_jump(
    model: StateSpace,
    measurements: Any,
    method: str = "glr",
    *,
    inputs: Any = None,
    noise_level: str = "known",
    window: int | None = None,
    threshold: float | None = None,
) -> JumpSearch:
    """Find the time and size of one jump in a system's state.

    `model` is a `StateSpace`, `measurements` (outputs, time) are real, and `inputs` (inputs, time) is any control
    input. The test statistic is twice the log likelihood ratio of a jump at sample $k$ against no jump. The `method`
    "glr" (generalised likelihood ratio) maximises it over the jump's size, which gives

    $$
    l(k) = f(k)^T R(k)^{-1} f(k).
    $$

    $f$ is the correlation of the Kalman filter's innovations with the effect of a jump, and $R$ is the covariance of
    $f$. It uses all samples from $k$ on, or `window` of them. The default `threshold` gives a false alarm in at most 1%
    of the signals.

    "mlr" (marginalised likelihood ratio) integrates over the jump's size instead, and its default threshold is 0. It
    finds no jump in the last 5 samples. It can also allow for an unknown factor on all covariances: set `noise_level`
    to "unknown", or to "changing" if the factor changes at the jump.

    It returns a `JumpSearch`.

    Source: Gustafsson, Adaptive Filtering and Change Detection, chapter 9.

    >>> model = ls.StateSpace([[1, 1], [0, 1]], [1, 0], [[0.25, 0.5], [0.5, 1]], 1)
    >>> measurements = model.simulate(50, fault=ls.Fault("state_jump", 25, [10, 20]))[1]
    >>> ls.find_jump(model, measurements).change.index
    25
    """
    chosen: Any = _Settings(*[model, method, noise_level, window, threshold])  # type: ignore[arg-type]
    (states, outputs, count), is_marginal = dimensions_of(chosen.model), chosen.method == "mlr"
    rows = rows_of(measurements, outputs, "measurements")
    inputs, length, reserved = rows_of(inputs, count, "inputs", rows.shape[1]), rows.shape[1], max(_RESERVED, states)
    if np.iscomplexobj(rows) or number_type(model).kind == "c" or length < 2 + is_marginal * (reserved + 6):
        raise LinksimError(f"give a real model, and {2 + is_marginal * (reserved + 6)} real measurements or more")
    if (window and is_marginal) or (chosen.noise_level != "known" and not is_marginal):
        raise LinksimError("window belongs to glr, and noise_level to mlr; leave the other one out")
    ratios, sizes, volumes, losses = _likelihood_ratios(model, rows, inputs, window)
    if is_marginal:
        ratios = _marginal(model, rows, inputs, reserved, chosen.noise_level, ratios, volumes, losses)
    ratios[0] = -np.inf  # That would be the initial state.
    if threshold is None:
        threshold = 0.0 if is_marginal else float(stats.chi2.isf(0.01 / length, states))
    index = int(np.argmax(ratios))
    return JumpSearch(
        Change(index, "state_jump", sizes[index]) if ratios[index] > threshold else None, threshold, ratios
    )


def _likelihood_ratios(
    model: StateSpace, rows: np.ndarray, inputs: np.ndarray, window: int | None
) -> tuple[np.ndarray, ...]:
    """For a jump at each time: the GLR, the jump, log det R, and the normalised squared innovation there.

    One backward pass gives f and R for all times: f[t] = C^T S^-1 e[t] + L^T f[t + 1], with L = A (I - K C).
    """
    found, count = (run := KalmanRun(model))(rows, inputs), rows.shape[1]
    transitions, observations = (
        held(matrices_during(model, name, 0, count), count) for name in ("transition", "observation")
    )
    weighed = observations.swapaxes(1, 2) @ np.linalg.inv(found.innovation_covariances)
    loops = (transitions - transitions @ held(run.gains.gains, count) @ observations).swapaxes(1, 2)
    own = times(weighed, found.innovations.T), weighed @ observations
    scores, information = own[0].copy(), own[1].copy()
    # With a window, every time takes one more sample in each pass.
    for now, later in (
        [(slice(-1), slice(1, None))] * (window - 1)
        if window
        else zip(range(count - 2, -1, -1), range(count - 1, 0, -1), strict=True)
    ):
        scores[now] = own[0][now] + times(loops[now], scores[later])
        information[now] = own[1][now] + loops[now] @ information[later] @ loops[now].swapaxes(-1, -2)
    sizes = times(np.linalg.pinv(information, rtol=1e-13, hermitian=True), scores)
    return np.sum(scores * sizes, axis=1), sizes, np.linalg.slogdet(information)[1], np.sum(found.whitened**2, axis=0)


def _marginal(
    model: StateSpace,
    rows: np.ndarray,
    inputs: np.ndarray,
    reserved: int,
    noise_level: str,
    ratios: np.ndarray,
    volumes: np.ndarray,
    losses: np.ndarray,
) -> np.ndarray:
    """Both hypotheses are conditioned on the last samples, which gives the jump's flat prior a meaning."""
    require_constant(model, "mlr")
    (state, covariance), first, transition = prior_of(model), len(losses) - reserved, model.transition
    sign, growth = np.linalg.slogdet(transition)
    if not sign:
        raise LinksimError("mlr needs a transition matrix that has an inverse; use glr")
    for drive in drive_of(model, inputs[:, :first], 0):
        state, covariance = transition @ state + drive, transition @ covariance @ transition.T + model.process_noise
    late = model.replace(initial_state=state, initial_covariance=(covariance + covariance.T) / 2)
    last_ratios, _, last_volumes, last_losses = _likelihood_ratios(late, rows[:, first:], inputs[:, first:], None)
    if not np.isfinite(last_volumes[0]):
        raise LinksimError("mlr needs a model whose whole state can be observed; use glr")
    places = np.arange(first)
    prior = last_volumes[0] - volumes[:first] + 2 * growth * (first - places)
    unchanged = losses.sum() - last_losses.sum()
    changed, before = unchanged - ratios[:first] + last_ratios[0], np.append(0, np.cumsum(losses))[:first]

    def evidence(loss: Any, samples: Any) -> Any:
        """Twice the log of the likelihood, integrated over the factor with a flat prior."""
        shape = np.maximum(samples * len(rows) / 2 - 1, 0.5)
        return 2 * special.gammaln(shape) - 2 * shape * np.log(np.maximum(loss, 1e-300) / 2)

    if noise_level == "known":
        statistics = unchanged - changed
    elif noise_level == "unknown":
        statistics = evidence(changed, first) - evidence(unchanged, first)
    else:
        statistics = evidence(before, places) + evidence(changed - before, first - places) - evidence(unchanged, first)
        statistics[(np.minimum(places, first - places) * len(rows) < 3)] = -np.inf
    return np.append(statistics + prior, np.full(reserved, -np.inf))
