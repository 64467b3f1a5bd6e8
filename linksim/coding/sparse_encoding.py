"""Encoding from a sparse check matrix, as Richardson and Urbanke do it.

Most parity bits follow one by one, each from a check in which it is the last unknown. The few that do not are found
from a small dense system.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linksim.coding.belief_propagation import Graph
from linksim.kernels import simd
from linksim.kernels.jit import kernel

_LANES = 64
_LARGEST_SYSTEM = 8192


class Schedule(NamedTuple):
    """Each step sets one row of a table to the sum of others. Rows beyond the word's bits hold syndromes."""

    targets: np.ndarray
    starts: np.ndarray
    sources: np.ndarray
    rows: int


def eliminate(matrix: np.ndarray, columns: range) -> tuple[np.ndarray, list[int]]:
    """Gauss-Jordan elimination of rows of packed bits, in place. The pivots are the first `columns` that allow one."""
    pivots: list[int] = []
    for column in columns:
        holding = np.flatnonzero(matrix[:, column >> 3] & (128 >> (column & 7)))
        if holding.size and (chosen := holding[-1]) >= len(pivots):
            matrix[holding[:-1]] ^= matrix[chosen]
            matrix[[chosen, len(pivots)]] = matrix[[len(pivots), chosen]]
            pivots.append(column)
    return matrix, pivots


def schedule_for(graph: Graph, length: int, parity: np.ndarray, any_size: bool = False) -> Schedule | None:
    """None unless the checks fix the bits at `parity`, and do so with a small enough dense system."""
    bits = graph.bits.tolist()
    checks = [bits[first:end] for first, end in pairwise(graph.starts.tolist())]
    steps, guessed, unused = _peel(checks, length, parity)
    if not guessed:
        return _schedule(steps, length)
    if len(unused) > _LARGEST_SYSTEM and not any_size:
        return None
    syndromes = [(length + number, checks[check]) for number, check in enumerate(unused)]
    trial, effects = _schedule(steps + syndromes, length + len(unused)), []
    for first in range(0, len(guessed), _LANES):
        table, own = np.zeros((trial.rows, _LANES), np.uint8), guessed[first : first + _LANES]
        table[own, np.arange(len(own))] = 1
        _run(trial, table)
        effects.append(table[length:, : len(own)].copy())
    system = np.packbits(np.hstack([*effects, np.eye(len(unused), dtype=np.uint8)]), axis=1)
    system, pivots = eliminate(system, range(len(guessed)))
    if len(pivots) < len(guessed):
        return None
    inverse = np.unpackbits(system[: len(guessed)], axis=1)[:, len(guessed) :][:, : len(unused)]
    solved = [(bit, (length + np.flatnonzero(row)).tolist()) for bit, row in zip(guessed, inverse, strict=True)]
    return _schedule([*((bit, []) for bit in guessed), *steps, *syndromes, *solved, *steps], trial.rows)


Step = tuple[int, list[int]]


def _peel(checks: list[list[int]], length: int, parity: np.ndarray) -> tuple[list[Step], list[int], list[int]]:
    """The steps, the bits that had to be taken as known, and the checks that were not used."""
    is_unknown, holders = np.isin(np.arange(length), parity).tolist(), dict[int, list[int]]()
    open_bits = [[bit for bit in bits if is_unknown[bit]] for bits in checks]
    for check, bits in enumerate(open_bits):
        for bit in bits:
            holders.setdefault(bit, []).append(check)
    unknowns = [len(bits) for bits in open_bits]
    waiting: list[list[int]] = [[] for _ in range(max(unknowns) + 2)]  # The checks, by their unknowns.
    for check, count in enumerate(unknowns):
        waiting[count].append(check)
    steps, guessed, unused = (
        list[Step](),
        [bit for bit in parity.tolist() if bit not in holders],
        set(range(len(checks))),
    )
    while count := next((count for count in range(1, len(waiting)) if waiting[count]), 0):
        if unknowns[check := waiting[count].pop()] != count:
            continue
        bit = max((bit for bit in open_bits[check] if is_unknown[bit]), key=lambda bit: len(holders[bit]))
        if count == 1:
            steps.append((bit, [other for other in checks[check] if other != bit]))
            unused.remove(check)
        else:
            guessed.append(bit)
        is_unknown[bit] = False
        for other in holders[bit]:
            unknowns[other] -= 1
            waiting[unknowns[other]].append(other)
    return steps, guessed, sorted(unused)


def _schedule(steps: list[Step], rows: int) -> Schedule:
    starts = np.cumsum([0, *(len(sources) for _, sources in steps)])
    sources = np.fromiter((bit for _, own in steps for bit in own), np.int32, starts[-1])
    return Schedule(np.array([target for target, _ in steps], np.int32), starts, sources, rows)


def encode(schedule: Schedule, data: np.ndarray, words: np.ndarray, coded: np.ndarray) -> None:
    """Fill `coded` (words, bits) from `words`, whose bits go to the positions `data`."""
    table = np.zeros((schedule.rows, _LANES), np.uint8)
    for first in range(0, len(words), _LANES):
        own = words[first : first + _LANES]
        table[data, : len(own)] = own.T
        _run(schedule, table)
        coded[first : first + _LANES] = table[: coded.shape[1], : len(own)].T


@kernel
def _run(schedule: Schedule, table: np.ndarray) -> None:
    for step in range(len(schedule.targets)):
        total = simd.filled(table, 0)
        for index in range(schedule.starts[step], schedule.starts[step + 1]):
            total = total ^ simd.load_nth(table, simd.item(schedule.sources, index))
        simd.store_nth(table, schedule.targets[step], total)
