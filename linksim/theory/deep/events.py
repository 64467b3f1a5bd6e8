"""The error events that make most of a trellis decoder's errors."""

import numpy as np
from scipy import special

from linksim.coding.trellis import Trellis

LONGEST = 48
_BEAM = 4000
_MOST_PARTIAL = 400_000


def channel_events(points: np.ndarray, taps: np.ndarray, deviation: float) -> tuple[np.ndarray, np.ndarray]:
    """Sequences (events, LONGEST) of differences between symbols, and the log of each one's chance, by a beam search.

    That chance is that the symbols allow the event, times that the noise of `deviation` in each part then makes it.
    """
    steps, counts = np.unique((points[:, None] - points).round(9) + 0.0, return_counts=True)
    allowed, memory = np.log(counts / len(points)), len(taps) - 1
    paths, energies, chances = np.zeros((1, LONGEST + memory), steps.dtype), np.zeros(1), np.zeros(1)
    found, scores = [], list[np.ndarray]()
    for time in range(LONGEST if memory else 1):
        now = time + memory  # Each path starts with a memory of zeros.
        past = paths[:, time:now][:, ::-1] @ taps[1:]
        new_energies, new_chances = (
            energies[:, None] + np.abs(past[:, None] + taps[0] * steps) ** 2,
            chances[:, None] + allowed,
        )
        has_ended = ~paths[:, time + 1 : now].any(axis=1, keepdims=True) & (steps == 0)
        ranks = np.where(has_ended, -np.inf, new_chances - new_energies / (8 * deviation**2))
        kept = np.argsort(-ranks, axis=None, kind="stable")[:_BEAM]
        rows, columns = np.divmod(
            kept[ranks.flat[kept] > max((score.max() for score in scores), default=-1e300) - 16], len(steps)
        )
        if not len(rows):
            break
        paths, energies, chances = paths[rows], new_energies[rows, columns], new_chances[rows, columns]
        paths[:, now] = steps[columns]
        tails = sum(
            (np.abs(paths[:, time + lag : now + 1][:, ::-1] @ taps[lag:]) ** 2 for lag in range(1, memory + 1)),
            energies,
        )
        if (ends := steps[columns] != 0).any():
            found.append(paths[ends, memory:])
            scores.append(chances[ends] + special.log_ndtr(-np.sqrt(tails[ends]) / (2 * deviation)))
    return np.vstack(found), np.concatenate(scores)


def code_events(trellis: Trellis, kept: np.ndarray, phase: int, heaviest: int) -> np.ndarray | None:
    """The inputs (events, steps) of every path that leaves state 0 at `phase` of the puncturing, and returns with an
    output weight of `heaviest` at most. None if they are too many."""
    masks = kept @ (1 << np.arange(trellis.output_bits))[::-1]
    weights = np.bitwise_count(trellis.outputs & masks[:, None, None]).astype(float)
    remaining = np.where(np.arange(len(trellis.next_states)), np.inf, 0) * np.ones((len(masks), 1))
    for _ in range(4 * LONGEST):
        remaining[:, 1:] = (weights + np.roll(remaining, -1, axis=0)[:, trellis.next_states]).min(axis=2)[:, 1:]
    paths, states, totals, found = np.zeros((1, 4 * LONGEST), np.uint8), np.zeros(1, int), np.zeros(1), []
    for step in range(paths.shape[1]):
        now, later = (phase + step) % len(masks), trellis.next_states[states]
        sums = totals[:, None] + weights[now, states]
        rows, inputs = np.nonzero(
            (sums + remaining[(now + 1) % len(masks), later] <= heaviest) & (np.arange(2) >= (step == 0))
        )
        paths, states, totals = paths[rows], later[rows, inputs], sums[rows, inputs]
        paths[:, step] = inputs
        found.append(paths[states == 0])
        paths, totals, states = paths[states > 0], totals[states > 0], states[states > 0]
        if not len(paths) or len(paths) > _MOST_PARTIAL:
            break
    return None if len(paths) > _MOST_PARTIAL else np.vstack(found)
