"""Layered min-sum and sum-product decoding in 16 bits, with 32 words in the lanes of a vector."""

from typing import Any, NamedTuple

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros, padded_length

LARGEST_LLR = 30.0  # Of sum-product's inputs and messages.
_LANES = 32
_MEDIAN, _LIMIT = 256, 6000  # For min-sum: what a word's median |LLR| becomes, and the largest input and message.
_UNIT, _REACH = 174, 1862  # For sum-product: what an LLR of 1 becomes, and where `_correction` ends.
_SAMPLED = 192
_SLOTS = 8


class _Edges(NamedTuple):
    starts: np.ndarray  # Of each check's edges, and the end of the last.
    places: np.ndarray  # Of each edge's bit, in the flattened totals.
    slots: np.ndarray  # (rows, `_SLOTS`): each check's bits in rows of its own, filled up with a bit that is always 0.
    ends: np.ndarray  # (rows,): -1 for a check's last row, and else 0.


class _Beliefs(NamedTuple):
    totals: np.ndarray  # (bits, lanes)
    messages: np.ndarray  # (edges, lanes)
    scratch: np.ndarray  # (the largest check, lanes)
    decided: np.ndarray  # For each bit, a bit for each lane; then at least one 0.
    kept: np.ndarray  # (lanes,): 0 while a lane's messages are still those of its last word, and else -1.
    lanes: np.ndarray  # (2, lanes): the word in each, or -1; and its iterations.
    rounded: np.ndarray  # (bits,): the word that is about to enter a lane.
    limit: int  # Of an input or a message.


def min_sum_gains(llrs: np.ndarray) -> np.ndarray:
    """What brings each word's LLRs into 16 bits, whatever their scale. It is 0 where their range is too wide."""
    sizes = np.sort(_sampled_sizes(llrs), axis=1)
    zeros, words = np.count_nonzero(sizes == 0, axis=1), np.arange(len(sizes))
    places = zeros + (np.outer((0.15, 0.5, 0.9), sizes.shape[1] - zeros)).astype(int)
    low, median, high = sizes[words, np.minimum(places, sizes.shape[1] - 1)].astype(float)
    fits = (median > 1e-30) & (median < 1e30) & (low > median / 64) & (high / 20 < median)
    return np.where(fits, _MEDIAN / np.maximum(median, 1e-30), 0)


def sum_product_gains(llrs: np.ndarray) -> np.ndarray:
    """The same for every word, since sum-product depends on the scale. It is 0 where rounding would lose many LLRs."""
    sizes = _sampled_sizes(llrs)
    faint = np.count_nonzero((sizes > 0) & (sizes < 2 / _UNIT), axis=1)
    return np.where(faint > sizes.shape[1] / 4, 0.0, _UNIT)


def _sampled_sizes(llrs: np.ndarray) -> np.ndarray:
    step = max(llrs.shape[1] // _SAMPLED, 1) | 1  # Odd, so that it meets every bit of a symbol.
    return np.abs(llrs[:, ::step])


def decode_lanes(
    graph: Any, llrs: np.ndarray, gains: np.ndarray, iterations: int, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """The words, and whether each satisfies all checks. Those whose gain is 0 are left undefined.

    A `scale` above 0 chooses min-sum.
    """
    edges, chosen = _edges_of(graph, llrs.shape[1]), np.flatnonzero(gains)
    beliefs = _Beliefs(
        totals=aligned_zeros((llrs.shape[1], _LANES), np.int16),
        messages=aligned_zeros((len(graph.bits), _LANES), np.int16),
        scratch=aligned_zeros((int(np.diff(graph.starts).max()), _LANES), np.int16),
        decided=np.zeros(padded_length(llrs.shape[1] + 1, np.uint32), np.uint32),
        kept=np.zeros(_LANES, np.int16),
        lanes=np.full((2, _LANES), -1),
        rounded=np.zeros(llrs.shape[1], np.int16),
        limit=_LIMIT if scale else round(LARGEST_LLR * _UNIT),
    )
    words, is_solved = np.empty((len(llrs), len(beliefs.decided)), np.uint8), np.zeros(len(llrs), bool)
    fraction = min(round(65536 * scale), 65535) if scale else None  # With None, only sum-product is compiled.
    _decode(llrs, gains.astype(llrs.dtype), chosen, edges, beliefs, iterations, fraction, words, is_solved)
    return words[:, : llrs.shape[1]], is_solved


def _edges_of(graph: Any, length: int) -> _Edges:
    counts = np.diff(graph.starts)
    rows = np.append(0, np.cumsum(-(-counts // _SLOTS)))
    slots, ends = np.full((rows[-1], _SLOTS), length, np.int32), np.zeros(rows[-1], np.int32)
    slots.ravel()[np.arange(len(graph.bits)) + np.repeat(_SLOTS * rows[:-1] - graph.starts[:-1], counts)] = graph.bits
    ends[rows[1:] - 1] = -1
    return _Edges(graph.starts, _LANES * graph.bits.astype(np.int32), slots, ends)


@inlined
def _size(llr: Any) -> Any:
    """Unsigned, because the most negative integer has no positive counterpart."""
    return simd.reinterpret(simd.where(llr < 0, 0 - llr, llr), np.uint16)


@inlined
def _receive(totals: np.ndarray, place: int, messages: np.ndarray, edge: int, kept: Any) -> Any:
    """What the bit has learnt from all but this check. It waits in the place of the message until that is sent."""
    llr = simd.subtract_saturating(simd.fetch(totals, place, kept), simd.load_nth(messages, edge) & kept)
    simd.store_nth(messages, edge, llr)
    return llr


@inlined
def _signed(value: Any, sign: Any) -> Any:
    """`value`, negated where `sign` is negative. LLVM would move a plain subtraction into the loop that follows."""
    flip = sign >> 15
    return simd.subtract_saturating(simd.reinterpret(value, np.int16) ^ flip, flip)


@inlined
def _fitted(message: Any, llr: Any) -> Any:
    """As much of a message as the total has room for. Taking back more than was added could turn a sure bit."""
    room = 32767 - _LIMIT
    return simd.minimum(simd.maximum(simd.add_saturating(llr, message), -room), room) - llr


@inlined
def _send(totals: np.ndarray, place: int, messages: np.ndarray, edge: int, llr: Any, message: Any) -> None:
    simd.store_nth(messages, edge, message)
    simd.put(totals, place, simd.add_saturating(llr, message))


@inlined
def _min_sum(places: np.ndarray, beliefs: _Beliefs, first: int, end: int, kept: Any, fraction: int) -> None:
    totals, messages = beliefs.totals, beliefs.messages
    signs = simd.filled(totals, 0)
    least = second = _size(signs + (_LIMIT - 1))
    for edge in range(first, end):
        llr = _receive(totals, simd.item(places, edge), messages, edge, kept)
        size, signs = _size(llr), signs ^ llr
        second, least = simd.minimum(second, simd.maximum(least, size)), simd.minimum(least, size)
    factor = simd.reinterpret(simd.filled(totals, fraction), np.uint16)
    usual = _signed(simd.multiply_high(least + 1, factor), signs)
    other = _signed(simd.multiply_high(second + 1, factor), signs)
    for edge in range(first, end):
        llr = simd.load_nth(messages, edge)
        message = _signed(simd.where(_size(llr) != least, usual, other), llr)
        _send(totals, simd.item(places, edge), messages, edge, llr, message)


@inlined
def _correction(size: Any) -> Any:
    """log(1 + exp(-x)) as log(2) (1 - x / 10.7)^8, to within 0.01. With `_UNIT`, its factors are powers of 2."""
    power = (simd.maximum(size, _REACH) - size) << 4
    power = simd.multiply_high(power, power)
    power = simd.multiply_high(power, power)
    return simd.multiply_high(power, power)


@inlined
def _combined(left: Any, right: Any) -> Any:
    """2 atanh(tanh(left / 2) tanh(right / 2)), for two sizes."""
    least, most = simd.minimum(left, right), simd.maximum(left, right)
    raised, loss = least + _correction(most + least), _correction(most - least)
    return simd.maximum(raised, loss) - loss


@inlined
def _sum_product(places: np.ndarray, beliefs: _Beliefs, first: int, end: int, kept: Any) -> None:
    """A bit's message combines all bits before it with all bits after it."""
    totals, messages, scratch, last = beliefs.totals, beliefs.messages, beliefs.scratch, end - 1
    signs = simd.filled(totals, 0)
    before = after = limit = _size(signs + beliefs.limit)
    for edge in range(first, end):
        llr = _receive(totals, simd.item(places, edge), messages, edge, kept)
        simd.store_nth(scratch, edge - first, simd.reinterpret(before, np.int16))
        signs = signs ^ llr
        if edge == first:
            before = simd.minimum(_size(llr), limit)
        elif edge < last:
            before = _combined(before, _size(llr))
    for edge in range(last, first - 1, -1):
        llr, size = simd.load_nth(messages, edge), simd.reinterpret(simd.load_nth(scratch, edge - first), np.uint16)
        if edge == last:
            after = simd.minimum(_size(llr), limit)
        elif edge == first:
            size = after
        else:
            size, after = _combined(size, after), _combined(after, _size(llr))
        _send(totals, simd.item(places, edge), messages, edge, llr, _fitted(_signed(size, signs ^ llr), llr))


@inlined
def _failing_lanes(edges: _Edges, beliefs: _Beliefs, busy: int) -> int:
    """The parity runs on from check to check, since it is 0 after each until a lane's first failure."""
    for bit in range(len(beliefs.totals)):
        simd.put(beliefs.decided, bit, np.uint32(simd.lane_bits(simd.load_nth(beliefs.totals, bit) < 0)))
    passing, parity = busy, 0
    for row in range(len(edges.slots)):
        for slot in range(_SLOTS):
            parity ^= simd.item(beliefs.decided, simd.item(edges.slots, row * _SLOTS + slot))
        passing &= ~(parity & simd.item(edges.ends, row))
        if not passing:
            break
    return ~passing


@inlined
def _enter(llrs: np.ndarray, word: int, gain: Any, beliefs: _Beliefs, lane: int) -> None:
    """Rounding has a loop of its own, which the compiler can vectorize."""
    length, limit = llrs.shape[1], np.float32(beliefs.limit)
    for bit in range(length):
        value = simd.minimum(simd.maximum(np.float32(simd.item(llrs, word * length + bit) * gain), -limit), limit)
        simd.put(beliefs.rounded, bit, np.int16(np.rint(value)))
    for bit in range(length):
        simd.put(beliefs.totals, bit * _LANES + lane, simd.item(beliefs.rounded, bit))


@kernel
def _decode(
    llrs: np.ndarray,
    gains: np.ndarray,
    chosen: np.ndarray,
    edges: _Edges,
    beliefs: _Beliefs,
    iterations: int,
    fraction: int | None,
    words: np.ndarray,
    is_solved: np.ndarray,
) -> None:
    """A lane takes the next of the `chosen` words as soon as its own is done, so no word waits for a slow one."""
    length, holding, ages, taken, busy = words.shape[1], beliefs.lanes[0], beliefs.lanes[1], 0, 0
    while busy or taken < len(chosen):
        for lane in range(_LANES):
            beliefs.kept[lane] = -1
            if holding[lane] == -1 and taken < len(chosen):
                holding[lane], ages[lane], beliefs.kept[lane], busy = chosen[taken], 0, 0, busy | 1 << lane
                _enter(llrs, chosen[taken], gains[chosen[taken]], beliefs, lane)
                taken += 1
        kept = simd.load_nth(beliefs.kept, 0)
        for check in range(len(edges.starts) - 1):
            first, end = simd.item(edges.starts, check), simd.item(edges.starts, check + 1)
            if fraction is None:
                _sum_product(edges.places, beliefs, first, end, kept)
            else:
                _min_sum(edges.places, beliefs, first, end, kept, fraction)
        failing = _failing_lanes(edges, beliefs, busy)
        for lane in range(_LANES):
            word, ages[lane] = holding[lane], ages[lane] + 1
            if word >= 0 and (ages[lane] == iterations or not (failing >> lane) & 1):
                for bit in range(0, length, simd.width(beliefs.decided)):
                    own = (simd.load(beliefs.decided, (bit,)) >> lane) & 1
                    simd.put(words, word * length + bit, simd.convert(own, np.uint8))
                is_solved[word], holding[lane], busy = not (failing >> lane) & 1, -1, busy & ~(1 << lane)
