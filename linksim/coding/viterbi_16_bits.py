"""The Viterbi algorithm for terminated words in 16 bits, with 32 words in the lanes of a vector.

A metric's upper 12 bits hold the path's cost, and its lowest 4 the path's last decisions. So taking the lesser of two
metrics also picks its decisions, and nothing is compared or packed. Sums saturate, which only favours bad paths: if
the winner never saturated, it is the best path for the rounded LLRs.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.coding.trellis import Trellis
from linksim.coding.viterbi import inputs_by_branch
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros

_LANES = 32
_GROUP = 4  # Steps whose decisions a metric holds.
_DECISIONS, _COST = 0xF, 0xFFF0
_MEAN, _LARGEST = 256.0, 4095.0  # What a word's mean |LLR| becomes, and the largest cost.
_FAINT = 4  # Below this, rounding has taken much of what an LLR says.
_ROUNDER = 1.5 * 2**23  # Adding it leaves the nearest whole number in the lowest bits of a float.
_TILE_GROUPS = 16
_FEWEST_STEPS = 128  # Shorter words have too few LLRs to set a scale by.
_MOST_BYTES = 1 << 25


class _Search(NamedTuple):
    outputs: np.ndarray  # (pairs, 2): the patterns of a butterfly's straight and crossed branches.
    inputs: np.ndarray  # By a state and the four decisions that led to it: their input bits, a byte each.
    metrics: np.ndarray  # (groups + 1, states, lanes): at the start, and after each group of steps.
    halfway: np.ndarray  # (states, lanes)
    costs: np.ndarray  # (steps of a group, output patterns, lanes)
    tile: np.ndarray  # (LLRs, lanes)
    states: np.ndarray  # (lanes,)
    output_bits: int


def suits(trellis: Trellis, steps: int) -> bool:
    """Whether words of this code and length can be decoded here."""
    if trellis.butterflies is None or (states := len(trellis.next_states)) < 4:
        return False
    outputs = trellis.butterflies[0]
    is_symmetric = bool((outputs == outputs[:, ::-1]).all() and outputs[0, 0] == 0 and outputs[0, 1] != 0)
    return is_symmetric and steps >= _FEWEST_STEPS and steps // _GROUP * states * simd.VECTOR_BYTES <= _MOST_BYTES


def decode_words(trellis: Trellis, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The input bits for `llrs` (words, steps x outputs), and which words have too wide a range to be decoded here."""
    bits = trellis.output_bits
    padding = -(llrs.shape[1] // bits) % _GROUP
    steps = llrs.shape[1] // bits + padding
    # Certain zeros before the word fill up its first group, and keep the encoder in state 0.
    rounded, is_wide = np.empty((len(llrs), steps * bits + _LANES), np.int16), np.empty(len(llrs), bool)
    rounded[:, : padding * bits] = _LARGEST
    _round(llrs, rounded, padding * bits, is_wide)
    decided, chosen = np.empty((len(llrs), steps), np.uint8), np.flatnonzero(~is_wide)
    search = _new_search(trellis, steps // _GROUP)
    for first in range(0, len(chosen), _LANES):
        _decode(rounded, chosen[first : first + _LANES], search, decided.view(np.uint32), is_wide)
    return decided[:, padding:], is_wide


def _new_search(trellis: Trellis, groups: int) -> _Search:
    assert trellis.butterflies is not None
    states, bits = len(trellis.next_states), trellis.output_bits
    branches = (np.arange(states << _GROUP)[:, None] >> np.arange(_GROUP)) % (2 * states)
    metrics = simd.aligned_empty((groups + 1, states, _LANES), np.uint16)
    metrics[0], metrics[0, 0] = _COST, 0
    return _Search(
        outputs=trellis.butterflies[0][:, :2].copy(),
        inputs=inputs_by_branch(trellis)[branches].view(np.uint32).ravel(),
        metrics=metrics,
        halfway=aligned_zeros((states, _LANES), np.uint16),
        costs=aligned_zeros((_GROUP, 1 << bits, _LANES), np.uint16),
        tile=aligned_zeros((_TILE_GROUPS * _GROUP * bits, _LANES), np.int16),
        states=np.zeros(_LANES, np.int64),
        output_bits=bits,
    )


@kernel
def _round(llrs: np.ndarray, rounded: np.ndarray, first: int, is_wide: np.ndarray) -> None:
    """Fill each row from `first` on, and up to a vector beyond its LLRs.

    A word's range is too wide if an eighth of its LLRs are faint, or eight side by side. Zeros alone are no loss.
    """
    length, width = llrs.shape[1], simd.width(llrs)
    for word in range(len(llrs)):
        total, given, faint, has_gap = simd.filled(llrs, 0), 0, 0, False
        for start in range(0, length, width):
            values = simd.load_first(llrs, (word, start), length - start)
            total, given = total + simd.with_sign(values, 1.0), given + simd.count_ones(simd.lane_bits(values != 0.0))
        mean = simd.total(total) / max(given, 1)
        gain = _MEAN / mean
        for start in range(0, length, width):
            values = simd.load_first(llrs, (word, start), length - start) * gain
            sizes = simd.minimum(simd.with_sign(values, 1.0), _LARGEST)
            whole = simd.reinterpret(simd.with_sign(sizes, values) + _ROUNDER, np.int32)
            simd.put(rounded, word * rounded.shape[1] + first + start, simd.convert(whole, np.int16))
            small = np.int64(simd.lane_bits(sizes < _FAINT))
            lost = small & np.int64(simd.lane_bits(sizes != 0.0))
            if lost:
                faint += simd.count_ones(lost)
                has_gap |= start + width <= length and (small & 0xFF == 0xFF or small >> 8 == 0xFF)
        is_wide[word] = has_gap or 8 * faint > given or not 1e-30 < mean < 1e30


@inlined
def _set_costs(search: _Search, first: int, row: int) -> None:
    """From `row` of the costs on: a pattern costs the |LLR| of each bit in which it differs from the signs."""
    simd.store_nth(search.costs, row, simd.filled(search.costs, 0))
    for place in range(search.output_bits):
        llr = simd.load_nth(search.tile, first + search.output_bits - 1 - place)
        for_one = simd.maximum(llr, 0)
        of_one, of_zero = simd.reinterpret(for_one, np.uint16) << 4, simd.reinterpret(for_one - llr, np.uint16) << 4
        for pattern in range(row, row + (1 << place)):
            lower = simd.load_nth(search.costs, pattern)
            simd.store_nth(search.costs, pattern, simd.add_saturating(lower, of_zero))
            simd.store_nth(search.costs, pattern + (1 << place), simd.add_saturating(lower, of_one))


@inlined
def _butterfly(search: _Search, pair: int, step: int, even: Any, odd: Any) -> tuple[Any, Any]:
    """The newest decision is the highest, so a tie goes to the even predecessor."""
    row, odd = step << search.output_bits, odd | (1 << step)
    straight = simd.load_nth(search.costs, row + simd.item(search.outputs, 2 * pair))
    crossed = simd.load_nth(search.costs, row + simd.item(search.outputs, 2 * pair + 1))
    low = simd.minimum(simd.add_saturating(even, straight), simd.add_saturating(odd, crossed))
    return low, simd.minimum(simd.add_saturating(even, crossed), simd.add_saturating(odd, straight))


@inlined
def _two_steps(search: _Search, quad: int, step: int, old: Any, new: np.ndarray, first: int) -> None:
    """Four states at a time. The metrics between the steps stay in registers."""
    quads = len(search.outputs) // 2
    low, high = _butterfly(search, 2 * quad, step, old[0], old[1])
    odd_low, odd_high = _butterfly(search, 2 * quad + 1, step, old[2], old[3])
    one, three = _butterfly(search, quad, step + 1, low, odd_low)
    simd.store_nth(new, first + quad, one)
    simd.store_nth(new, first + 2 * quads + quad, three)
    two, four = _butterfly(search, quads + quad, step + 1, high, odd_high)
    simd.store_nth(new, first + quads + quad, two)
    simd.store_nth(new, first + 3 * quads + quad, four)


@inlined
def _four_from(metrics: np.ndarray, at: int, mask: int, offset: Any) -> Any:
    return (
        (simd.load_nth(metrics, at) & mask) - offset,
        (simd.load_nth(metrics, at + 1) & mask) - offset,
        (simd.load_nth(metrics, at + 2) & mask) - offset,
        (simd.load_nth(metrics, at + 3) & mask) - offset,
    )


@kernel
def _decode(rounded: np.ndarray, words: np.ndarray, search: _Search, decided: np.ndarray, is_wide: np.ndarray) -> None:
    """`decided` holds a group's bits in each element."""
    metrics, bits, length, zero = search.metrics, search.output_bits, rounded.shape[1], simd.filled(search.costs, 0)
    groups, states = len(metrics) - 1, metrics.shape[1]
    for group in range(groups):
        in_tile, old = group % _TILE_GROUPS, group * states
        for lane in range(0 if in_tile else len(words)):
            start = words[lane] * length + group * _GROUP * bits
            for index in range(min(groups - group, _TILE_GROUPS) * _GROUP * bits):
                simd.put(search.tile, index * _LANES + lane, simd.item(rounded, start + index))
        for step in range(_GROUP):
            _set_costs(search, (in_tile * _GROUP + step) * bits, step << bits)
        least = zero if group % 4 else zero + _COST
        for state in range(0 if group % 4 else states):
            least = simd.minimum(least, simd.load_nth(metrics, old + state))
        for quad in range(states // 4):
            _two_steps(search, quad, 0, _four_from(metrics, old + 4 * quad, _COST, least & _COST), search.halfway, 0)
        for quad in range(states // 4):
            _two_steps(search, quad, 2, _four_from(search.halfway, 4 * quad, 0xFFFF, zero), metrics, old + states)
    for lane in range(len(words)):
        search.states[lane] = 0
    for group in range(groups - 1, -1, -1):
        for lane in range(len(words)):
            state, word = simd.item(search.states, lane), simd.item(words, lane)
            metric = np.int64(simd.item(metrics, ((group + 1) * states + state) * _LANES + lane))
            path = (state << _GROUP) | (metric & _DECISIONS)
            simd.put(decided, word * groups + group, simd.item(search.inputs, path))
            simd.put(search.states, lane, path & (states - 1))
            if metric >= _COST:
                is_wide[word] = True
