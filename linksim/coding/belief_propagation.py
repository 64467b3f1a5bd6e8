"""Belief propagation on a check matrix, in double precision with 8 words in the lanes of a vector.

Sum-product runs on the ratios P(0) / P(1), where sums of LLRs become products and no logarithm is needed.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.coding.layered_lanes import LARGEST_LLR, decode_lanes, min_sum_gains, sum_product_gains
from linksim.coding.scaling import at_usual_scale
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros

_LANES = 8
_ERASED, _WEAK = 0.01, 4.0  # Sizes of LLRs.


class Graph(NamedTuple):
    starts: np.ndarray  # Of each check's edges, and the end of the last.
    bits: np.ndarray  # Of each edge.


class _Beliefs(NamedTuple):
    totals: np.ndarray  # (bits, lanes)
    seen: np.ndarray  # What the checks read: `totals` itself if layered, else a copy from the iteration's start.
    messages: np.ndarray  # (edges, lanes)
    scratch: np.ndarray  # (2 x the largest check, lanes)
    decided: np.ndarray  # (bits,): a bit for each lane.
    lanes: np.ndarray  # (2, lanes): the word in each, or -1 if it wants one, or -2 if none is left; and its iterations.
    limit: float  # Of a message: the largest LLR, or for sum-product the largest tanh.
    scale: float  # 0 for sum-product.


def propagate(graph: Graph, llrs: np.ndarray, iterations: int, scale: float, is_layered: bool) -> np.ndarray:
    """The decided bits for `llrs` (words, bits). A `scale` above 0 chooses min-sum."""
    llrs = np.ascontiguousarray(llrs, np.float32 if llrs.itemsize <= 4 else float)
    words, is_solved = _attempt(graph, llrs, iterations, scale, is_layered)
    failed = np.flatnonzero(~is_solved) if not scale else np.zeros(0, int)
    # Clipping makes large LLRs all alike, so that a wrong one cannot be outvoted. Min-sum works at any scale.
    again = failed[np.mean(np.abs(llrs[failed]) > _largest_llr(graph), axis=1) > 0.1]
    if again.size:
        second, is_better = _propagate(graph, llrs[again], iterations, 0.8, is_layered)
        words[again[is_better]] = second[is_better]
    return words


def _attempt(
    graph: Graph, llrs: np.ndarray, iterations: int, scale: float, is_layered: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The layered schedule runs in 16 bits, but for words whose LLRs do not fit."""
    if not is_layered:
        return _propagate(graph, llrs, iterations, scale, is_layered)
    gains = min_sum_gains(llrs) if scale else sum_product_gains(llrs)
    words, is_solved = decode_lanes(graph, llrs, gains, iterations, scale)
    # Weak LLRs beside erasures give messages so small that they round to zero, and the erased bits are never filled in.
    is_stuck = np.zeros(len(llrs), bool)
    if not scale and (failed := np.flatnonzero(~is_solved)).size:
        sizes = np.abs(llrs[failed])
        is_stuck[failed] = (np.mean(sizes < _ERASED, axis=1) > 0.02) & (np.mean(sizes > _WEAK, axis=1) < 0.1)
    if (unfit := np.flatnonzero((gains == 0) | is_stuck)).size:
        words[unfit], is_solved[unfit] = _propagate(graph, llrs[unfit], iterations, scale, is_layered)
    return words, is_solved


def _largest_llr(graph: Graph) -> float:
    """No product of ratios may overflow."""
    return min(LARGEST_LLR, 600 / (np.bincount(graph.bits).max() + 1))


def _propagate(
    graph: Graph, llrs: np.ndarray, iterations: int, scale: float, is_layered: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The words, and whether each satisfies all checks."""
    (count, length), largest = llrs.shape, _largest_llr(graph)
    values = at_usual_scale(llrs) if scale else np.exp(-np.clip(-llrs, -largest, largest, dtype=float))
    totals = aligned_zeros((length, _LANES), float)
    beliefs = _Beliefs(
        totals=totals,
        seen=totals if is_layered else aligned_zeros(totals.shape, float),
        messages=aligned_zeros((len(graph.bits), _LANES), float),
        scratch=aligned_zeros((2 * int(np.diff(graph.starts).max()), _LANES), float),
        decided=np.zeros(length, np.uint8),
        lanes=np.full((2, _LANES), -1),
        limit=1e15 if scale else float(np.tanh(largest / 2)),
        scale=float(scale),
    )
    words, is_solved = np.empty((count, length), np.uint8), np.empty(count, bool)
    _decode(values, graph, beliefs, iterations, is_layered, words, is_solved)
    return words, is_solved


@inlined
def _clipped(values: Any, limit: float) -> Any:
    return simd.where(values < limit, simd.where(values < -limit, -limit, values), limit)


@inlined
def _sum_product(graph: Graph, beliefs: _Beliefs, first: int, count: int) -> None:
    one = product = simd.filled(beliefs.totals, 1)
    for index in range(count):
        total = simd.load_nth(beliefs.seen, simd.item(graph.bits, first + index))
        message = simd.load_nth(beliefs.messages, first + index)
        tangent = (total - message) / (total + message)
        simd.store_nth(beliefs.scratch, 2 * index, tangent)
        simd.store_nth(beliefs.scratch, 2 * index + 1, product)
        product = product * tangent
    product = one
    for index in range(count - 1, -1, -1):
        others, bit = (
            _clipped(product * simd.load_nth(beliefs.scratch, 2 * index + 1), beliefs.limit),
            simd.item(graph.bits, first + index),
        )
        product, message = product * simd.load_nth(beliefs.scratch, 2 * index), (one + others) / (one - others)
        change = message / simd.load_nth(beliefs.messages, first + index)
        simd.store_nth(beliefs.totals, bit, simd.load_nth(beliefs.totals, bit) * change)
        simd.store_nth(beliefs.messages, first + index, message)


@inlined
def _min_sum(graph: Graph, beliefs: _Beliefs, first: int, count: int) -> None:
    sign = simd.filled(beliefs.totals, beliefs.scale)
    least = second = simd.filled(beliefs.totals, beliefs.limit)
    for index in range(count):
        llr = simd.load_nth(beliefs.seen, simd.item(graph.bits, first + index)) - simd.load_nth(
            beliefs.messages, first + index
        )
        simd.store_nth(beliefs.scratch, index, llr)
        size, sign = simd.with_sign(llr, 1.0), sign * simd.with_sign(1.0, llr)
        second = simd.where(size < least, least, simd.minimum(size, second))
        least = simd.minimum(size, least)
    for index in range(count):
        llr, bit = simd.load_nth(beliefs.scratch, index), simd.item(graph.bits, first + index)
        message = sign * simd.with_sign(simd.where(least < simd.with_sign(llr, 1.0), least, second), llr)
        change = message - simd.load_nth(beliefs.messages, first + index)
        simd.store_nth(beliefs.totals, bit, simd.load_nth(beliefs.totals, bit) + change)
        simd.store_nth(beliefs.messages, first + index, message)


@inlined
def _failing_lanes(graph: Graph, beliefs: _Beliefs) -> int:
    for bit in range(len(beliefs.decided)):
        beliefs.decided[bit] = simd.lane_bits(simd.load_nth(beliefs.totals, bit) < (0.0 if beliefs.scale else 1.0))
    failing = 0
    for check in range(len(graph.starts) - 1):
        parity = 0
        for edge in range(graph.starts[check], graph.starts[check + 1]):
            parity ^= simd.item(beliefs.decided, simd.item(graph.bits, edge))
        failing |= parity
    return failing


@kernel
def _decode(
    values: np.ndarray,
    graph: Graph,
    beliefs: _Beliefs,
    iterations: int,
    is_layered: bool,
    words: np.ndarray,
    is_solved: np.ndarray,
) -> None:
    """A lane takes the next word as soon as its own is done, so no word waits for a slow one."""
    neutral, taken, done = 0.0 if beliefs.scale else 1.0, 0, 0
    holding, ages = beliefs.lanes[0], beliefs.lanes[1]
    while done < len(words):
        for lane in range(_LANES):
            if holding[lane] == -1:
                holding[lane], ages[lane] = taken if taken < len(words) else -2, 0
                for bit in range(words.shape[1]):
                    beliefs.totals[bit, lane] = values[min(taken, len(words) - 1), bit]
                for edge in range(len(graph.bits)):
                    beliefs.messages[edge, lane] = neutral
                taken += 1
        for bit in range(0 if is_layered else words.shape[1]):
            simd.store_nth(beliefs.seen, bit, simd.load_nth(beliefs.totals, bit))
        for check in range(len(graph.starts) - 1):
            first, count = graph.starts[check], graph.starts[check + 1] - graph.starts[check]
            if beliefs.scale:
                _min_sum(graph, beliefs, first, count)
            else:
                _sum_product(graph, beliefs, first, count)
        failing = _failing_lanes(graph, beliefs)
        for lane in range(_LANES):
            ages[lane] += 1
            if holding[lane] >= 0 and (ages[lane] == iterations or not (failing >> lane) & 1):
                for bit in range(words.shape[1]):
                    words[holding[lane], bit] = (beliefs.decided[bit] >> lane) & 1
                is_solved[holding[lane]] = not (failing >> lane) & 1
                holding[lane], done = -1 if taken < len(words) else -2, done + 1
