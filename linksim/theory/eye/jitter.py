"""Jitter as a distribution of sampling times, or as a disturbance where a filter adds up several jittered instants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.theory.eye.distribution import Term, amplitude_distribution

PHASE_STEP = 1 / 512  # In unit intervals. Jitter is averaged on this grid.
_JITTER_REACH = 12  # In deviations of the random jitter, which is a probability of 1e-33.
_SHAPED_INSTANTS = 4  # The weaker ones count as Gaussian noise.
_SHAPED_SLOPES = 8


@dataclass(frozen=True)
class Jitter:
    """The error of the sampling time, in unit intervals: RMS for the random part, and the peak for the others."""

    random_ui: float = 0.0
    dual_dirac_ui: float = 0.0
    sinusoidal_ui: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= size <= 1 for size in (self.random_ui, self.dual_dirac_ui, self.sinusoidal_ui)):
            raise LinksimError("each kind of jitter must be between 0 and 1 unit interval")

    def weights(self) -> np.ndarray:
        """The probability of each multiple of `PHASE_STEP`, with zero in the middle."""
        sine = self.sinusoidal_ui * np.cos(np.pi * (np.arange(128) + 0.5) / 128)
        centres = np.concatenate([sine - self.dual_dirac_ui, sine + self.dual_dirac_ui]) / PHASE_STEP
        deviation = self.random_ui / PHASE_STEP
        reach = int(np.ceil(centres.max() + _JITTER_REACH * deviation))
        distances = np.arange(-reach, reach + 1)[:, None] - centres
        # A Gaussian that is narrower than the grid would fall between its points.
        shares = np.exp(-0.5 * (distances / deviation) ** 2) if deviation > 0.5 else np.maximum(1 - abs(distances), 0)
        return shares.sum(axis=1) / shares.sum()


def joint_weights(jitters: Sequence[Jitter]) -> np.ndarray:
    """`Jitter.weights` for the sum of independent jitters."""
    return reduce(np.convolve, (jitter.weights() for jitter in jitters), np.ones(1))


class FilteredJitter(NamedTuple):
    """Jitter that is new for each symbol, in front of a filter. Each instant adds its time error times its slope."""

    jitter: Jitter
    # At a sampling phase: what each symbol adds to the slope at each instant, (instants, symbols), in volts per UI.
    slopes: Callable[[float], np.ndarray]

    def terms(self, phase: float, levels: np.ndarray) -> tuple[list[Term], float]:
        """The strongest instants' disturbances, which are taken as independent, and the variance of the others."""
        weights, slopes = self.jitter.weights(), self.slopes(phase)
        times = (np.arange(len(weights)) - len(weights) // 2) * PHASE_STEP
        variances = np.sum(slopes**2, axis=1) * np.mean(levels**2)
        strongest = [row for row in np.argsort(-variances)[:_SHAPED_INSTANTS] if variances[row]]
        terms = []
        for row in strongest:
            sizes, step = -np.sort(-np.abs(slopes[row])), np.sqrt(variances[row]) / 12
            cursors = np.append(sizes[:_SHAPED_SLOPES], np.linalg.norm(sizes[_SHAPED_SLOPES:]))
            chances = amplitude_distribution(cursors, levels, step)
            values = (np.arange(len(chances)) - len(chances) // 2) * step
            terms.append(Term(np.outer(times, values).ravel(), np.outer(weights, chances).ravel()))
        return terms, float(np.delete(variances, strongest).sum() * (weights @ times**2))
