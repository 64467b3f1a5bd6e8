"""The tail of Gaussian noise plus independent interference, however far out."""

import numpy as np
from scipy import optimize, special

_MOST_NODES = 200_000


def tail_probability(distance: float, deviation: float, interferers: np.ndarray) -> float:
    """P(noise + interference > distance). Each row of `interferers` holds the equally likely values of one term.

    The moment generating function is inverted along the line through its saddle point, where nothing cancels.
    """
    values, distance = interferers / deviation, distance / deviation
    reach = float(np.abs(values).max(axis=1, initial=0).sum())
    if distance - reach > 40:
        return 0.0

    def exponent(point: np.ndarray) -> np.ndarray:
        terms = (special.logsumexp(point[:, None] * row, axis=1, b=1 / len(row)) for row in values)
        return sum(terms, point * point / 2 - point * distance - np.log(point))

    def on_axis(point: float) -> float:
        return (
            float(np.sum(special.logsumexp(point * values, axis=1, b=1 / values.shape[1])))
            + point * (point / 2 - distance)
            - np.log(point)
        )

    found = optimize.minimize_scalar(
        lambda log: on_axis(np.exp(log)), bounds=(-14, np.log(abs(distance) + 2)), method="bounded"
    )
    saddle = float(np.exp(found.x))
    # The trapezoidal rule adds copies of the tail from this far away, which must be negligible.
    period = (max(-found.fun, 0) + 25) / saddle + reach + 12
    nodes = np.linspace(0, 7, min(int(7 * period / (2 * np.pi)) + 2, _MOST_NODES))
    integrand = np.exp(exponent(saddle + 1j * nodes) - found.fun).real
    return float(np.clip(np.exp(found.fun) * np.trapezoid(integrand, nodes) / np.pi, 0, 1))
