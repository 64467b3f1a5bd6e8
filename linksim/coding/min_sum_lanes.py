"""Layered min-sum decoding in 16 bits, with 32 words in the lanes of a vector."""

from typing import Any, NamedTuple

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros

LANES = 32
_MEDIAN, _LIMIT = 256, 6000  # What a word's median |LLR| becomes, and the largest input and message.
_SAMPLED = 192


class _Beliefs(NamedTuple):
    totals: np.ndarray  # (bits, lanes)
    messages: np.ndarray  # (edges, lanes)
    scratch: np.ndarray  # (the largest check, lanes)
    decided: np.ndarray  # (bits,): a bit for each lane.
    kept: np.ndarray  # (lanes,): 0 while a lane's messages are still those of its last word, and else -1.
    lanes: np.ndarray  # (2, lanes): the word in each, or -1; and its iterations.
    scale: int  # In 65,536ths.


def word_gains(llrs: np.ndarray) -> np.ndarray:
    """What brings each word's LLRs into 16 bits, whatever their scale. It is 0 where their range is too wide."""
    step = max(llrs.shape[1] // _SAMPLED, 1) | 1  # Odd, so that it meets every bit of a symbol.
    sizes = np.sort(np.abs(llrs[:, ::step], dtype=float), axis=1)
    zeros, words = np.count_nonzero(sizes == 0, axis=1), np.arange(len(sizes))
    low, median, high = (
        sizes[words, np.minimum(zeros + ((sizes.shape[1] - zeros) * share).astype(int), sizes.shape[1] - 1)]
        for share in (0.15, 0.5, 0.9)
    )
    fits = (median > 1e-30) & (median < 1e30) & (64 * low > median) & (high < 20 * median)
    return np.where(fits, _MEDIAN / np.maximum(median, 1e-30), 0)


def decode_lanes(graph: Any, llrs: np.ndarray, gains: np.ndarray, iterations: int, scale: float) -> tuple[Any, Any]:
    """The words, and whether each satisfies all checks."""
    beliefs = _Beliefs(
        totals=aligned_zeros((llrs.shape[1], LANES), np.int16),
        messages=aligned_zeros((len(graph.bits), LANES), np.int16),
        scratch=aligned_zeros((int(np.diff(graph.starts).max()), LANES), np.int16),
        decided=np.zeros(llrs.shape[1], np.uint32),
        kept=np.zeros(LANES, np.int16),
        lanes=np.full((2, LANES), -1),
        scale=min(round(65536 * scale), 65535),
    )
    with np.errstate(over="ignore"):
        values = llrs * gains[:, None].astype(llrs.dtype)
    values = np.rint(np.clip(values, -_LIMIT, _LIMIT, out=values), out=values).astype(np.int16)
    words, is_solved = np.empty(llrs.shape, np.uint8), np.empty(len(llrs), bool)
    _decode(values, graph, beliefs, iterations, words, is_solved)
    return words, is_solved


@inlined
def _size(llr: Any) -> Any:
    """Unsigned, because the lowest number has no positive twin."""
    return simd.reinterpret(simd.where(llr < 0, 0 - llr, llr), np.uint16)


@inlined
def _scaled(size: Any, scale: int) -> Any:
    wide = simd.convert(simd.minimum(size + 1, _LIMIT), np.uint32) * np.uint16(scale)
    return simd.reinterpret(simd.convert(wide >> 16, np.uint16), np.int16)


@inlined
def _check(graph: Any, beliefs: _Beliefs, first: int, count: int, kept: Any) -> None:
    signs = simd.filled(beliefs.totals, 0)
    least = second = _size(simd.filled(beliefs.totals, 32767))
    for index in range(count):
        total = simd.load_nth(beliefs.totals, simd.item(graph.bits, first + index))
        llr = simd.subtract_saturating(total, simd.load_nth(beliefs.messages, first + index) & kept)
        simd.store_nth(beliefs.scratch, index, llr)
        size, signs = _size(llr), signs ^ llr
        second, least = simd.minimum(second, simd.maximum(least, size)), simd.minimum(least, size)
    usual, other = _scaled(least, beliefs.scale), _scaled(second, beliefs.scale)
    for index in range(count):
        llr = simd.load_nth(beliefs.scratch, index)
        flip = (signs ^ llr) >> 15
        message = (simd.where(_size(llr) != least, usual, other) ^ flip) - flip
        simd.store_nth(beliefs.messages, first + index, message)
        simd.store_nth(beliefs.totals, simd.item(graph.bits, first + index), simd.add_saturating(llr, message))


@inlined
def _failing_lanes(graph: Any, beliefs: _Beliefs, busy: int) -> int:
    for bit in range(len(beliefs.decided)):
        simd.put(beliefs.decided, bit, np.uint32(simd.lane_bits(simd.load_nth(beliefs.totals, bit) < 0)))
    failing = 0
    for check in range(len(graph.starts) - 1):
        parity = 0
        for edge in range(simd.item(graph.starts, check), simd.item(graph.starts, check + 1)):
            parity ^= simd.item(beliefs.decided, simd.item(graph.bits, edge))
        failing |= parity
        if failing & busy == busy:
            break
    return failing


@kernel
def _decode(
    values: np.ndarray, graph: Any, beliefs: _Beliefs, iterations: int, words: np.ndarray, is_solved: np.ndarray
) -> None:
    """A lane takes the next word as soon as its own is done, so no word waits for a slow one."""
    (count, length), holding, ages, taken, done, busy = words.shape, beliefs.lanes[0], beliefs.lanes[1], 0, 0, 0
    while done < count:
        for lane in range(LANES):
            beliefs.kept[lane] = -1
            if holding[lane] == -1 and taken < count:
                holding[lane], ages[lane], beliefs.kept[lane], busy = taken, 0, 0, busy | 1 << lane
                for bit in range(length):
                    simd.put(beliefs.totals, bit * LANES + lane, simd.item(values, taken * length + bit))
                taken += 1
        kept = simd.load_nth(beliefs.kept, 0)
        for check in range(len(graph.starts) - 1):
            first = simd.item(graph.starts, check)
            _check(graph, beliefs, first, simd.item(graph.starts, check + 1) - first, kept)
        failing = _failing_lanes(graph, beliefs, busy)
        for lane in range(LANES):
            word, ages[lane] = holding[lane], ages[lane] + 1
            if word >= 0 and (ages[lane] == iterations or not (failing >> lane) & 1):
                for bit in range(length):
                    simd.put(words, word * length + bit, np.uint8((simd.item(beliefs.decided, bit) >> lane) & 1))
                is_solved[word], holding[lane] = not (failing >> lane) & 1, -1
                done, busy = done + 1, busy & ~(1 << lane)
