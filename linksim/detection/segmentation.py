"""Cutting a whole signal where its mean, variance or spectrum changes."""

import itertools
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from scipy import stats

from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import Declared, about
from linksim.core.signals import SAMPLES, as_signal
from linksim.detection.change import Change
from linksim.detection.costs import costs_of, least_variance
from linksim.detection.searches import counted_search, gibbs_search, polished, split_gains, tree_search
from linksim.estimation.identification import fit_model

_MOST_EXACT, _MOST_BY_DEFAULT = 50_000, 5000
_SIGNIFICANT = 11  # Chi-square with one degree of freedom passes it once in a thousand.


@dataclass
class Segmentation:
    """The segments into which `segment` split a signal.

    - `changes`: a `Change` for each boundary.
    - `means` and `deviations` (segments,): each segment's mean and standard deviation.
    - `probabilities` (time,): after the method "mcmc", the posterior probability of a change at each sample.

    >>> ls.segment([0.0] * 9 + [2.0] * 9).means
    array([0., 2.])
    """

    changes: list[Change]
    means: np.ndarray
    deviations: np.ndarray
    probabilities: np.ndarray | None = field(default=None, repr=False)


class _Settings(Declared):
    model: Literal["mean", "variance", "mean_variance", "ar"]
    method: Literal["exact", "local", "mcmc"] | None
    order: Annotated[int, about("", ge=1, le=32)]
    penalty: Annotated[float | None, about("", ge=0)]
    count: Annotated[int | None, about("", ge=1, le=200)]
    shortest: Annotated[int | None, about("", ge=1)]
    seed: Annotated[int, about("", ge=0)]


def segment(
    signal: Any,
    model: str = "mean_variance",
    method: str | None = None,
    *,
    order: int = 2,
    penalty: float | None = None,
    count: int | None = None,
    shortest: int | None = None,
    seed: int = 0,
) -> Segmentation:
    r"""Split a signal into segments at the changes of its mean, variance or spectrum.

    It finds the $K$ changes in `signal` (time,) that minimise

    $$
    \sum_{i=0}^{K} V_i + \beta K,
    $$

    where $V_i$ is the cost of segment $i$ and $\beta$ is `penalty`. For the `model` "mean", the cost is the squared
    error. For "variance", "mean_variance" and "ar" it is $n \log \sigma^2$, for $n$ real samples with the residual
    variance $\sigma^2$.

    - `method`: "exact" takes up to 50,000 samples. "local" is a pruned search in linear time, and the default beyond
      5000 samples. "mcmc" adds posterior probabilities to that.
    - `order`: the order of the autoregressive model "ar".
    - `penalty`: by default a little above that of the Bayesian information criterion.
    - `count`: find exactly this many changes, with no penalty.
    - `shortest`: the fewest samples in a segment.
    - `seed`: fixes the random numbers of "mcmc".

    It returns a `Segmentation`. A change's `size` depends on its `kind`. For "mean" it is the step, for "variance" the
    ratio of the standard deviations, and for "spectrum" the RMS difference of the two spectra in dB.

    Source: Gustafsson, Adaptive Filtering and Change Detection, chapter 7.

    >>> signal = np.random.default_rng(1).normal(np.repeat([0, 3, 3], 200), np.repeat([1, 1, 5], 200))
    >>> [(round(change.index, -1), change.kind, round(change.size)) for change in ls.segment(signal).changes]
    [(200, 'mean', 3), (400, 'variance', 6)]
    """
    chosen: Any = _Settings(*[model, method, order, penalty, count, shortest, seed])  # type: ignore[arg-type]
    signal, model = _one_signal(signal, chosen.model == "ar"), chosen.model
    shortest = chosen.shortest or {"mean": 1, "ar": 8 * chosen.order + 8}.get(model, 5)
    method = chosen.method or (
        "exact" if count or len(signal) * (order if model == "ar" else 1) <= _MOST_BY_DEFAULT else "local"
    )
    if count and (method != "exact" or penalty is not None or (count + 1) * shortest > len(signal)):
        raise LinksimError(f"a count needs the exact method, no penalty, and {shortest} samples for each segment")
    if method == "exact" and len(signal) > _MOST_EXACT and count != 1:
        raise LinksimError(f"the exact method takes up to {_MOST_EXACT:,} samples; use the local one")
    costs = costs_of(signal, model, chosen.order)
    penalty = default_penalty(signal, model, chosen.order) if penalty is None else float(penalty)
    if count:
        times = counted_search(costs, chosen.count, shortest)
    else:
        times = tree_search(costs, penalty, shortest, method == "exact") if len(signal) >= shortest else []
        times = times if method == "exact" else polished(costs, times, penalty, shortest)
    pieces = np.split(signal, times)
    changes = [
        _described(time, *pair, model, chosen.order, costs.floor)
        for time, pair in zip(times, itertools.pairwise(pieces), strict=True)
    ]
    unit = _cost_unit(signal, model)
    probabilities = gibbs_search(costs, times, penalty, shortest, 2 * unit, seed) if method == "mcmc" else None
    return Segmentation(
        changes, np.array(list(map(np.mean, pieces))), np.array(list(map(np.std, pieces))), probabilities
    )


def default_penalty(signal: np.ndarray, model: str, order: int) -> float:
    parts = 1 + np.iscomplexobj(signal)
    parameters = {"mean": parts, "variance": 1, "mean_variance": parts + 1, "ar": order + 1}[model]
    return _cost_unit(signal, model) * float((parameters + 1) * np.log(len(signal)) + 7)


def _cost_unit(signal: np.ndarray, model: str) -> float:
    """The mean model's cost is a sum of squares; the others are log likelihoods."""
    return (
        max(noise_variance(signal) / (1 + np.iscomplexobj(signal)), least_variance(signal)) if model == "mean" else 1.0
    )


def change_point(signal: Any, method: str = "likelihood") -> Change:
    """Find the time of a single step in a signal's mean.

    `signal` (time,) is real. The result is a `Change`, even if there is no step; `segment` tests whether there is one.
    `method` chooses the estimate:

    - "likelihood" takes the time that gives the least squared error.
    - "bayes" takes the posterior mean of the time.
    - "rank" takes the largest standardised Wilcoxon rank sum, which is robust to outliers.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 4.5.

    >>> ls.change_point([0.1, -0.1, 0, 0.1, 2, 1.9, 2.1]).index
    4
    """
    method, signal = match_name("method", method, ("likelihood", "bayes", "rank")), _one_signal(signal, True)
    values = stats.rankdata(signal) if method == "rank" else signal
    gains, times = split_gains(costs_of(values, "mean", 1), 0, len(signal), 1), np.arange(1, len(signal))
    index = int(times[np.argmax(gains)])
    if method == "bayes" and signal.std():  # Flat priors on both means and on the log of the variance.
        errors = np.maximum(1 - gains / (len(signal) * signal.var()), 1e-15)
        logs = -(np.log(times * (len(signal) - times)) + (len(signal) - 2) * np.log(errors)) / 2
        index = round(np.average(times, weights=np.exp(logs - logs.max())))
    centre: Any = np.median if method == "rank" else np.mean
    return Change(index, "mean", float(centre(signal[index:]) - centre(signal[:index])))


def _one_signal(signal: Any, must_be_real: bool) -> np.ndarray:
    signal = as_signal(signal, SAMPLES, "signal")
    if signal.ndim != 1 or len(signal) < 2 or (must_be_real and np.iscomplexobj(signal)):
        kind = "real " * must_be_real
        raise LinksimError(f"give one {kind}signal of two samples or more, not {signal.dtype} of shape {signal.shape}")
    if np.abs(signal).max() > 1e100:
        raise LinksimError("the signal goes beyond 1e100, so its squares would overflow; scale it")
    return signal.astype(np.result_type(signal, float))


def noise_variance(signal: np.ndarray) -> float:
    """From the differences, without the few that hold a step."""
    squares = np.abs(np.diff(signal)) ** 2
    return float(np.mean(squares[squares <= 12 * np.quantile(squares, 0.9)]) / 2)


def _described(index: int, before: np.ndarray, after: np.ndarray, model: str, order: int, floor: float) -> Change:
    if model == "ar":
        levels = [_spectrum_db(piece, order, floor) for piece in (before, after)]
        return Change(index, "spectrum", float(np.sqrt(np.mean((levels[1] - levels[0]) ** 2))))
    counts, variances = np.array([len(before), len(after)]), np.maximum([before.var(), after.var()], floor)
    step = (after.mean() - before.mean()).item()
    in_mean = abs(step) ** 2 / np.sum(variances / counts) * (model != "variance")
    in_variance = (counts.sum() * np.log(np.average(variances, weights=counts)) - counts @ np.log(variances)) * (
        model != "mean"
    )
    if (in_variance > in_mean and in_mean < _SIGNIFICANT) or model == "variance":
        return Change(index, "variance", float(np.sqrt(variances[1] / variances[0])))
    return Change(index, "mean_variance" if in_variance > _SIGNIFICANT else "mean", step)


def _spectrum_db(piece: np.ndarray, order: int, floor: float) -> np.ndarray:
    if not piece.any() or len(piece) < 3 * order + 2:
        return np.full(129, 10 * np.log10(max(piece.var(), floor)))
    fitted = fit_model(piece, order)
    return 10 * np.log10(max(fitted.noise_variance, floor) / (np.abs(np.fft.rfft(fitted.a, 256)) ** 2 + 1e-30))
