"""The Viterbi algorithm with every step kept, for drawing."""

import itertools
from typing import NamedTuple

import numpy as np


class TrellisSteps(NamedTuple):
    states: np.ndarray  # (states, memory): the indices of the last symbols, newest first.
    sources: np.ndarray  # (states, points): the states that lead to each.
    branch_metrics: np.ndarray  # (time, states, points), like `sources`.
    path_metrics: np.ndarray  # (time + 1, states)
    choices: np.ndarray  # (time, states): which source survived.

    def path(self, state: int) -> list[int]:
        """The states on the survivor that ends in `state`."""
        states = [state]
        for chosen in self.choices[::-1]:
            states.append(int(self.sources[states[-1], chosen[states[-1]]]))
        return states[::-1]


def trellis_steps(received: np.ndarray, taps: np.ndarray, points: np.ndarray) -> TrellisSteps:
    """Search from state 0, in which all earlier symbols were `points[0]`. There must be two taps or more."""
    order = len(points)
    branches = np.array(list(itertools.product(range(order), repeat=len(taps))))
    count = len(branches) // order
    sources = np.arange(len(branches)).reshape(count, order) % count
    branch_metrics = np.abs(received[:, None, None] - (points[branches] @ taps).reshape(count, order)) ** 2
    path_metrics = np.full((len(received) + 1, count), np.inf)
    path_metrics[0, 0] = 0
    choices = np.zeros((len(received), count), int)
    for time, metrics in enumerate(branch_metrics):
        sums = path_metrics[time, sources] + metrics
        path_metrics[time + 1], choices[time] = sums.min(axis=1), sums.argmin(axis=1)
    return TrellisSteps(branches[::order, :-1], sources, branch_metrics, path_metrics, choices)
