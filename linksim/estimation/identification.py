"""Fitting AR, ARX and ARMAX models, and choosing their orders."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import signal as filters

from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.signals import SAMPLES, as_signal
from linksim.estimation.matrices import lagged

_MOST_ORDER, _MOST_CANDIDATES = 256, 1000


@dataclass
class FittedModel:
    r"""The AR, ARX or ARMAX model that `fit_model` found.

    $$
    A(q) y[t] = B(q) u[t] + C(q) e[t]
    $$

    `a`, `b` and `c` are the polynomials' coefficients in powers of the delay $q^{-1}$, as SciPy's `lfilter` takes them.
    `noise_variance` is the variance $\sigma^2$ of $e$. `covariance` is that of `a[1:]`, the fitted part of `b`, and
    `c[1:]`. `candidates` holds every model that was tried. With $d$ parameters and $n$ samples:

    - `aic` is $n \log \sigma^2 + 2 d$.
    - `bic` is $n \log \sigma^2 + d \log n$.
    - `mdl` is the code length in bits, $(n / 2) \log_2(2 \pi e \sigma^2) + (d / 2) \log_2 n$. It ranks models as `bic`
      does.

    >>> ls.fit_model(0.5 ** np.arange(30), 1).a
    array([ 1. , -0.5])
    """

    orders: tuple[int, int, int]
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    noise_variance: float
    aic: float
    bic: float
    mdl: float
    covariance: np.ndarray = field(repr=False)
    candidates: list["FittedModel"] = field(default_factory=list, repr=False)


def fit_model(
    signal: Any,
    ar: Any = 0,
    exogenous: Any = 0,
    ma: Any = 0,
    *,
    inputs: Any = None,
    delay: int = 1,
    criterion: str = "bic",
) -> FittedModel:
    r"""Fit an AR, ARX or ARMAX model to a real signal.

    $$
    y[t] + \sum_{k \ge 1} a_k y[t - k] = \sum_{k \ge 1} b_k u[t - D - k + 1] + e[t] + \sum_{k \ge 1} c_k e[t - k]
    $$

    $y$ is `signal` (time,), $u$ is `inputs` (time,), $D$ is `delay` in samples, and $e$ is white noise. No mean is
    fitted, so subtract it first.

    `ar`, `exogenous` and `ma` are the numbers of $a$, $b$ and $c$ coefficients. Each may be a range. All the candidates
    are then judged on the same samples, and the best by `criterion` ("aic", "bic" or "mdl") is returned as a
    `FittedModel`. The fit is by least squares, or with `ma` by Gauss-Newton steps on the prediction errors.

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 5.3.

    >>> signal = ls.StateSpace([[1.5, -0.7], [1, 0]], [1, 0], np.diag([1, 0]), 1e-9).simulate(2000)[1][0]
    >>> ls.fit_model(signal, ar=range(8)).a.round(1)
    array([ 1. , -1.5,  0.7])
    """
    criterion, outputs = match_name("criterion", criterion, ("aic", "bic", "mdl")), _real(signal, "signal")
    choices = [_orders(*pair) for pair in (("ar", ar), ("exogenous", exogenous), ("ma", ma), ("delay", delay))]
    if (inputs is not None) != bool(max(choices[1])):
        raise LinksimError("inputs and exogenous go together: give both, or neither")
    inputs = 0 * outputs if inputs is None else _real(inputs, "inputs")
    skipped = max(*choices[0], delay + max(choices[1]) - 1 if max(choices[1]) else 0)
    needed = skipped + 2 * sum(map(max, choices[:3])) + 2
    if len(inputs) != len(outputs) or len(outputs) < needed or not outputs.any():
        raise LinksimError(f"give a signal of {needed} samples or more that is not all zero, and inputs as long as it")
    if np.prod(list(map(len, choices))) > _MOST_CANDIDATES:
        raise LinksimError(f"that is more than {_MOST_CANDIDATES} models; give shorter ranges")
    candidates = [_fit(outputs, inputs, orders, delay, skipped) for orders in itertools.product(*choices[:3])]
    best = min(candidates, key=lambda model: getattr(model, criterion))
    best.candidates = candidates
    return best


def _real(values: Any, name: str) -> np.ndarray:
    values = as_signal(values, SAMPLES, name)
    values = values[0] if values.shape[:-1] == (1,) else values
    if values.ndim != 1 or np.iscomplexobj(values):
        raise LinksimError(f"{name} must be real, of shape (time,), not {values.dtype} of shape {values.shape}")
    return values.astype(float)


def _orders(name: str, value: Any) -> list[int]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    orders = list(value[: _MOST_ORDER + 2]) if isinstance(value, range | list | tuple) and name != "delay" else [value]
    if not orders or not all(isinstance(order, int | np.integer) and 0 <= order <= _MOST_ORDER for order in orders):
        raise LinksimError(f"{name} takes whole numbers from 0 to {_MOST_ORDER}, not {brief(value)}")
    return orders


def _least_squares(regressors: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Columns are scaled first, so that inputs in any unit count alike."""
    scales = np.linalg.norm(regressors, axis=0)
    scales[scales == 0] = 1
    return np.linalg.lstsq(regressors / scales, target)[0] / scales


def _fit(outputs: np.ndarray, inputs: np.ndarray, orders: Any, delay: int, skipped: int) -> FittedModel:
    (ar, exogenous, ma), target = orders, outputs[skipped:]
    known = np.hstack([-lagged(outputs, range(1, ar + 1)), lagged(inputs, range(delay, delay + exogenous))])[skipped:]

    def errors_and_slopes(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moving = np.append(1, parameters[ar + exogenous :])
        errors = filters.lfilter([1], moving, target - known @ parameters[: ar + exogenous])
        regressors = np.hstack([known, lagged(errors, range(1, ma + 1))])
        return errors, filters.lfilter([1], moving, regressors, axis=0) if ma else regressors

    parameters = _least_squares(known, target)
    if ma:  # Start from the errors of a long model, after Hannan and Rissanen.
        lags = range(1, min(4 * (ar + ma) + 10, len(target) // 5 + 1))
        long = np.hstack([lagged(outputs, lags), lagged(inputs, lags)[:, : len(lags) * bool(exogenous)]])[skipped:]
        long = np.hstack([long, known[:, ar:]])
        errors = target - long @ _least_squares(long, target)
        parameters = _stable(_least_squares(np.hstack([known, lagged(errors, range(1, ma + 1))]), target), ma)
    errors, slopes = errors_and_slopes(parameters)
    for _ in range(100 * bool(ma)):
        step, loss = _least_squares(slopes, errors), errors @ errors
        for halving in range(20):
            trial = errors_and_slopes(moved := _stable(parameters + step / 2**halving, ma))
            if trial[0] @ trial[0] < loss:
                parameters, (errors, slopes) = moved, trial
                break
        if errors @ errors > (1 - 1e-10) * loss:
            break
    count, size = len(target), len(parameters)
    variance = max(float(errors @ errors) / count, 1e-28 * float(np.mean(outputs**2)))
    a, b, c = np.split(parameters, [ar, ar + exogenous])
    fit, cost = count * float(np.log(variance)), size * float(np.log(count))
    bits = (fit + count * float(np.log(2 * np.pi) + 1) + cost) / float(np.log(4))
    polynomials = np.append(1, a), np.pad(b, (delay * bool(exogenous), 0)), np.append(1, c)
    covariance = variance * np.linalg.pinv(slopes.T @ slopes)
    return FittedModel(orders, *polynomials, variance, fit + 2 * size, fit + cost, bits, covariance)


def _stable(parameters: np.ndarray, ma: int) -> np.ndarray:
    """With the zeros of c mirrored into the unit circle, so that the predictor is stable."""
    zeros = np.roots(np.append(1, parameters[-ma:]))
    if np.abs(zeros).max() < 1:
        return parameters
    return np.append(parameters[:-ma], np.poly(zeros / np.maximum(np.abs(zeros), 1) ** 2).real[1:])
