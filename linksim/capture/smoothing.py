"""The simplest smooth curve through noisy measurements of a clock or a carrier."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

SYMBOLS_PER_TERM = 512  # So few terms can absorb only about a thousandth of the noise.


@dataclass(frozen=True)
class Curve:
    """A function of the symbol's number. It has 1 term if it is constant, and 2 if it is a straight line."""

    at: Callable[[np.ndarray], np.ndarray]
    terms: int
    slope: float  # Of the best straight line.
    wander: float  # The rms distance from that line.


def constant_curve(value: float) -> Curve:
    return Curve(np.polynomial.Polynomial([value]), 1, 0.0, 0.0)


def smooth_curve(places: np.ndarray, values: np.ndarray, negligible: float) -> Curve:
    """Chooses among polynomials and cubic splines by the Bayesian information criterion.

    No term is spent on errors whose rms is below `negligible`.
    """
    count = len(places)
    polynomials = [np.polynomial.Polynomial.fit(places, values, degree) for degree in range(min(3, max(count - 2, 1)))]
    fits: list[tuple[Callable[[np.ndarray], np.ndarray], int]] = [(own, len(own.coef)) for own in polynomials]
    pieces = 1
    while pieces + 3 <= min(np.ptp(places) / SYMBOLS_PER_TERM + 2, count / 3):
        inner = np.quantile(places, np.linspace(0, 1, pieces + 1))
        knots = np.concatenate([[places[0]] * 3, inner, [places[-1]] * 3])
        fits.append((interpolate.make_lsq_spline(places, values, knots), pieces + 3))
        pieces = max(pieces + 1, int(1.4 * pieces))

    def cost(fit: tuple[Callable[[np.ndarray], np.ndarray], int]) -> float:
        variance = np.sum((values - fit[0](places)) ** 2) / (count - fit[1])
        return float(count * np.log(variance + negligible**2) + fit[1] * max(np.log(count), 4))

    best, terms = min(fits, key=cost)
    slope, intercept = np.polyfit(places, best(places), 1) if terms > 1 else (0.0, 0.0)
    wander = np.std(best(places) - slope * places - intercept) if terms > 2 else 0.0
    return Curve(best, terms, float(slope), float(wander))
