"""Searches for the change times that minimise the sum of the segments' costs, plus a penalty for each change."""

import numpy as np

from linksim.detection.costs import Costs, cost
from linksim.kernels.jit import kernel

_BRANCHES = 24


def _traced(starts: np.ndarray) -> list[int]:
    changes = [int(starts[-1])]
    while changes[-1]:
        changes.append(int(starts[changes[-1]]))
    return changes[-2::-1]


def tree_search(costs: Costs, penalty: float, shortest: int, is_exact: bool) -> list[int]:
    """The exact search drops only branches that can never win (PELT). The other keeps 24 (Gustafsson 7.5)."""
    size = len(costs.sums)
    room = size if is_exact else _BRANCHES + 1
    best, starts = np.full(size, np.inf), np.zeros(size, np.int64)
    _grow(costs, penalty, shortest, room - 1, best, starts, np.zeros((2, room), np.int64), np.zeros(room))
    return _traced(starts)


@kernel
def _grow(
    costs: Costs,
    penalty: float,
    shortest: int,
    most: int,
    best: np.ndarray,
    starts: np.ndarray,
    branches: np.ndarray,
    totals: np.ndarray,
) -> None:
    """A branch is the start of its last segment, and the time at which it ends: one that has lost lives on until the
    branch that beat it is long enough."""
    count, best[0] = 0, -penalty
    for end in range(shortest, len(best)):
        if best[end - shortest] < np.inf:
            branches[0, count], branches[1, count], count = end - shortest, len(best), count + 1
        worst, kept = -1, 0
        for at in range(count):
            totals[at] = best[branches[0, at]] + cost(costs, branches[0, at], end)
            if totals[at] + penalty < best[end]:
                best[end], starts[end] = totals[at] + penalty, branches[0, at]
            if count > most and at < count - most // 4 and (worst < 0 or totals[at] > totals[worst]):
                worst = at  # The newest branches have too few samples to be judged yet.
        for at in range(count):
            expiry = min(branches[1, at], end + shortest) if totals[at] > best[end] else branches[1, at]
            if expiry > end + 1 and at != worst:
                branches[0, kept], branches[1, kept], kept = branches[0, at], expiry, kept + 1
        count = kept


def counted_search(costs: Costs, count: int, shortest: int) -> list[int]:
    """The best `count` changes, by dynamic programming."""
    best = np.full((count + 2, len(costs.sums)), np.inf)
    starts, best[0, 0], changes = np.zeros(best.shape, np.int64), 0, [len(costs.sums) - 1]
    _fill(costs, shortest, best, starts)
    for layer in range(count + 1, 1, -1):
        changes.append(int(starts[layer, changes[-1]]))
    return changes[:0:-1]


@kernel
def _fill(costs: Costs, shortest: int, best: np.ndarray, starts: np.ndarray) -> None:
    for end in range(shortest, best.shape[1]):
        is_last = end == best.shape[1] - 1
        for start in range(end - shortest + 1 if is_last or len(best) > 3 else 1):
            own = cost(costs, start, end)
            for layer in range(1, len(best)):
                if best[layer - 1, start] + own < best[layer, end]:
                    best[layer, end], starts[layer, end] = best[layer - 1, start] + own, start


@kernel
def _gains(costs: Costs, start: int, end: int, shortest: int, gains: np.ndarray) -> None:
    whole = cost(costs, start, end)
    for at in range(len(gains)):
        gains[at] = whole - cost(costs, start, start + shortest + at) - cost(costs, start + shortest + at, end)


def split_gains(costs: Costs, start: int, end: int, shortest: int) -> np.ndarray:
    """By how much a change lowers the cost of a segment, at each time from start + shortest on."""
    _gains(costs, start, end, shortest, gains := np.empty(max(end - start - 2 * shortest + 1, 0)))
    return gains


def polished(costs: Costs, changes: list[int], penalty: float, shortest: int) -> list[int]:
    """Move, drop and add one change at a time while that lowers the total (Gustafsson 4.4.1)."""
    end = len(costs.sums) - 1
    for _ in range(20):
        edges = [0]
        for after in [*changes, end][1:]:
            if (gains := split_gains(costs, edges[-1], after, shortest)).max(initial=0) > penalty:
                edges.append(edges[-1] + shortest + int(np.argmax(gains)))
        for start, after in zip(edges.copy(), [*edges[1:], end], strict=True):
            if (gains := split_gains(costs, start, after, shortest)).max(initial=0) > penalty:
                edges.append(start + shortest + int(np.argmax(gains)))
        if (moved := sorted(edges[1:])) == changes:
            break
        changes = moved
    return changes


def gibbs_search(
    costs: Costs, changes: list[int], penalty: float, shortest: int, temperature: float, seed: int
) -> np.ndarray:
    """The posterior probability of a change at each time, when it is proportional to exp(-total / temperature)."""
    rng, end, rounds = np.random.default_rng(seed), len(costs.sums) - 1, 300
    marks, probabilities = np.zeros(end + 1, bool), np.zeros(end)
    marks[[0, *changes, end]] = True
    for _ in range(rounds):
        # Windows that do not depend on the state keep this a true Gibbs sampler.
        width = int(np.exp(rng.uniform(np.log(2 * shortest + 2), np.log(max(end, 2 * shortest + 3)))))
        _resample(
            costs,
            marks,
            int(rng.integers(width)) - width,
            width,
            penalty,
            shortest,
            temperature,
            rng.random(end // width + 2),
            np.empty(width + 1),
        )
        probabilities[1:] += marks[1:-1] / rounds
    return probabilities


@kernel
def _resample(
    costs: Costs,
    marks: np.ndarray,
    offset: int,
    width: int,
    penalty: float,
    shortest: int,
    temperature: float,
    draws: np.ndarray,
    weights: np.ndarray,
) -> None:
    """In each window that holds one change at most, draw it again among none and every place."""
    start = end = 0
    for number, draw in enumerate(draws):
        low, high = max(offset + number * width, 1), min(offset + (number + 1) * width, len(marks) - 1)
        count, present = 0, -1
        for at in range(low, high):
            count, present = count + marks[at], at if marks[at] else present
        if count > 1 or low >= high:
            start = present if count else start
            continue
        end = max(end, high)
        while not marks[end]:
            end += 1
        if count:
            marks[present] = False
        whole, largest, total = cost(costs, start, end), 0.0, 0.0
        for at in range(low, high):
            fits = start + shortest <= at <= end - shortest
            weights[at - low] = (
                (whole - cost(costs, start, at) - cost(costs, at, end) - penalty) / temperature if fits else -np.inf
            )
            largest = max(largest, weights[at - low])
        for at in range(high - low):
            total = weights[at] = total + np.exp(weights[at] - largest)
        for at in range(low, high):
            if weights[at - low] > draw * (total + np.exp(-largest)):
                marks[at], start = True, at
                break
