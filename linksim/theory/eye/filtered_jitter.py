"""Jitter that is new for each symbol, in front of a filter. One decision then draws on several jittered instants."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from linksim.theory.eye.distribution import Term, amplitude_distribution
from linksim.theory.eye.jitter import PHASE_STEP, Jitter

REACH = 40  # The precursors and postcursors that jitter may change.
_MOST_INSTANTS = 24
_SHAPED_INSTANTS = 4  # The weaker ones count as Gaussian noise.
_SHAPED_SLOPES = 8


class Instants(NamedTuple):
    """The jittered instants that one decision draws on."""

    symbols: np.ndarray  # When each one is.
    # From a sampling phase and time errors, in UI, to what each adds to the cursors: (instants, times, 2 REACH + 1).
    changes: Callable[[float, np.ndarray], np.ndarray]


class FilteredJitter(NamedTuple):
    """Each instant has a time error of its own, and the errors' changes to the cursors add up."""

    jitter: Jitter
    instants: Instants

    def times(self) -> tuple[np.ndarray, np.ndarray]:
        """The time errors and their probabilities."""
        weights = self.jitter.weights()
        return (np.arange(len(weights)) - len(weights) // 2) * PHASE_STEP, weights

    def mean_and_slopes(self, phase: float) -> tuple[np.ndarray, np.ndarray]:
        """The cursors' mean change, and each instant's change for a time error of one RMS."""
        early, late = self.instants.changes(phase, np.array([-1, 1]) * self.jitter.rms_ui).transpose(1, 0, 2)
        return (early + late).sum(axis=0) / 2, (late - early) / 2

    def covariances(self, phase: float, count: int) -> np.ndarray:
        """Of the disturbance at `count` successive decisions, which share instants, for symbols of unit power."""
        slopes, symbols, lags = self.mean_and_slopes(phase)[1], self.instants.symbols, np.zeros(count)
        for own, symbol in zip(slopes, symbols, strict=True):
            for earlier, lag in zip(slopes, symbol - symbols, strict=True):
                if 0 <= lag < min(count, len(own)):
                    lags[lag] += own[: len(own) - lag] @ earlier[lag:]
        return lags

    def terms(self, phase: float, levels: np.ndarray) -> tuple[list[Term], float]:
        """The strongest instants' time error times slope, taken as independent, and the variance of the others."""
        (times, weights), slopes = self.times(), self.mean_and_slopes(phase)[1]
        variances = np.sum(slopes**2, axis=1) * np.mean(levels**2)
        strongest = [row for row in np.argsort(-variances)[:_SHAPED_INSTANTS] if variances[row]]
        terms = []
        for row in strongest:
            sizes, step = -np.sort(-np.abs(slopes[row])), np.sqrt(variances[row]) / 12
            cursors = np.append(sizes[:_SHAPED_SLOPES], np.linalg.norm(sizes[_SHAPED_SLOPES:]))
            chances = amplitude_distribution(cursors, levels, step)
            values = (np.arange(len(chances)) - len(chances) // 2) * step / self.jitter.rms_ui
            terms.append(Term(np.outer(times, values).ravel(), np.outer(weights, chances).ravel()))
        return terms, float(np.delete(variances, strongest).sum())


def _strongest_instants(weights: np.ndarray, stride: int, middle: int) -> np.ndarray:
    """The first sample of each symbol period that has weight. A period lies about `middle` plus whole symbols."""
    first = (middle - stride // 2) % stride
    energies = np.sum(np.abs(weights[first:][: (len(weights) - first) // stride * stride].reshape(-1, stride)) ** 2, 1)
    strongest = np.argsort(-energies)[:_MOST_INSTANTS]
    return first + stride * strongest[energies[strongest] > 1e-5 * energies.max()]


def moved_edges(pulse: np.ndarray, weights: np.ndarray, stride: int) -> Instants:
    """For a `pulse` of flat steps. `weights` are what the decision on it gives to each of its samples."""
    steps = np.diff(pulse.real, prepend=0)
    edge = int(np.argmax(np.abs(steps)))
    edges = _strongest_instants(weights, stride, edge) + stride // 2
    sizes = steps.take(edges[:, None] + np.arange(-REACH, REACH + 1) * stride, mode="clip")
    areas, samples = np.append(0, np.cumsum(weights.real)), np.arange(len(weights) + 1.0)

    def changes(phase: float, times: np.ndarray) -> np.ndarray:
        # A late edge takes its step away for as long as it is late.
        places = edges[:, None] - phase * stride
        lost = np.interp(places + times * stride, samples, areas) - np.interp(places, samples, areas)
        return -lost[:, :, None] * sizes[:, None]

    return Instants(edges // stride, changes)


def moved_instants(pulse: np.ndarray, weights: np.ndarray, stride: int, middle: int) -> Instants | None:
    """For a waveform that moves by one time error about each symbol's `middle`. None if only one instant has weight."""
    starts, reach = _strongest_instants(weights, stride, middle), (REACH + 4) * stride
    if len(starts) == 1:
        return None
    parts = [
        np.convolve(
            pulse.take(np.arange(start - reach, start + reach + stride), mode="clip"),
            weights[start : start + stride][::-1],
            "valid",
        ).real
        for start in starts
    ]
    curve = scipy.interpolate.CubicSpline(np.arange(-reach, reach + 1) / stride, parts, axis=1)

    def changes(phase: float, times: np.ndarray) -> np.ndarray:
        symbols = np.arange(-REACH, REACH + 1) + phase
        return curve(np.clip(symbols - times[:, None], -REACH - 4, REACH + 4)) - curve(symbols)[:, None]

    return Instants(starts // stride, changes)
