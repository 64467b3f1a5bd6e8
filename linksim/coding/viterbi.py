"""The Viterbi algorithm for a shift register's code, with 16 words in the lanes of a vector."""

from typing import Any, NamedTuple

import numpy as np

from linksim.coding.trellis import Trellis
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros
from linksim.kernels.tiles import new_tile, read_tile

LANES = 16
_TILE_STEPS = 16
_IMPOSSIBLE = 1e30
_LARGEST_LLR = 1e6  # So that one certain bit does not drown the others in rounding.


class _Search(NamedTuple):
    outputs: np.ndarray  # (pairs, 4): see `Trellis.butterflies`.
    inputs: np.ndarray  # On each branch, as `_step_back` numbers them.
    metrics: np.ndarray  # (old and new in turn, states, lanes)
    survivors: np.ndarray  # (steps, states): a bit for each lane, set if the odd predecessor won.
    costs: np.ndarray  # (two steps' output patterns, lanes)
    tile: np.ndarray
    states: np.ndarray  # (lanes,)
    output_bits: int
    takes_two_steps: bool  # It has four states or more, and a butterfly has two patterns, as in most codes.


def inputs_by_branch(trellis: Trellis) -> np.ndarray:
    """The input bit on each branch. A branch's number is twice its new state, plus 1 from the odd predecessor."""
    assert trellis.butterflies is not None
    return trellis.butterflies[1].reshape(-1, 2, 2).swapaxes(0, 1).astype(np.uint8).ravel()


class Viterbi:
    """Up to 16 rows. Each time it holds `block` + `depth` steps, it decides the first `block`."""

    def __init__(self, trellis: Trellis, block: int, depth: int) -> None:
        assert trellis.butterflies is not None
        states, bits = len(trellis.next_states), trellis.output_bits
        self._block, self._count, self._parity = block, 0, 0
        self._search = _Search(
            outputs=trellis.butterflies[0],
            inputs=inputs_by_branch(trellis),
            metrics=aligned_zeros((2, states, LANES), np.float32),
            survivors=np.empty((block + depth, states), np.uint16),
            costs=aligned_zeros((2 << bits, LANES), np.float32),
            tile=new_tile(_TILE_STEPS * bits, np.float32),
            states=np.zeros(LANES, np.int64),
            output_bits=bits,
            takes_two_steps=states > 2 and bool((trellis.butterflies[0] == trellis.butterflies[0][:, ::-1]).all()),
        )
        self.restart()

    def restart(self) -> None:
        self._search.metrics[0], self._count, self._parity = _IMPOSSIBLE, 0, 0
        self._search.metrics[0, 0] = 0

    def __call__(self, llrs: np.ndarray) -> list[np.ndarray]:
        """The pieces (rows, steps) that `llrs` (rows, steps x outputs), in single precision, let it decide."""
        search, decided, done, steps = self._search, [], 0, llrs.shape[1] // self._search.output_bits
        while done < steps:
            if self._count == len(search.survivors):
                decided.append(self.finish(len(llrs), from_best=True)[:, : self._block])
                self._count -= self._block
                search.survivors[: self._count] = search.survivors[self._block :]
            count = min(steps - done, len(search.survivors) - self._count)
            self._parity = _advance(llrs, done, count, search, self._count, self._parity)
            done, self._count = done + count, self._count + count
        return decided

    def finish(self, rows: int, from_best: bool) -> np.ndarray:
        """The steps not yet decided, traced back from the best state or from state 0."""
        search, bits = self._search, np.empty((LANES, self._count), np.uint8)
        search.states[:] = np.argmin(search.metrics[self._parity], axis=0) if from_best else 0
        _trace_back(search, bits)
        return bits[:rows]


@inlined
def _set_costs(search: _Search, first: int, offset: Any, row: int) -> None:
    """From `row` of the costs on: a pattern costs the LLRs of its ones, less `offset`."""
    simd.store_nth(search.costs, row, simd.filled(search.costs, 0) - offset)
    for place in range(search.output_bits):
        llr = simd.load_nth(search.tile, first + search.output_bits - 1 - place)
        llr = simd.where(llr < _LARGEST_LLR, simd.where(llr < -_LARGEST_LLR, -_LARGEST_LLR, llr), _LARGEST_LLR)
        share = simd.minimum(llr, 0)  # Taken from both values of the bit, so the better costs nothing.
        for pattern in range(row, row + (1 << place)):
            lower = simd.load_nth(search.costs, pattern) - share
            simd.store_nth(search.costs, pattern, lower)
            simd.store_nth(search.costs, pattern + (1 << place), lower + llr)


@inlined
def _least(search: _Search, first: int) -> Any:
    least = simd.load_nth(search.metrics, first)
    for state in range(1, search.metrics.shape[1]):
        metric = simd.load_nth(search.metrics, first + state)
        least = simd.minimum(metric, least)
    return least


@inlined
def _select(even: Any, odd: Any, survivors: np.ndarray, slot: int) -> Any:
    simd.put(survivors, slot, np.uint16(simd.lane_bits(odd < even)))
    return simd.minimum(odd, even)


@inlined
def _one_step(search: _Search, old: int, new: int, first: int) -> None:
    pairs, metrics, costs, outputs = len(search.outputs), search.metrics, search.costs, search.outputs
    for pair in range(pairs):
        for half in range(2):
            branch = 4 * pair + 2 * half
            even = simd.load_nth(metrics, old + 2 * pair) + simd.load_nth(costs, simd.item(outputs, branch))
            odd = simd.load_nth(metrics, old + 2 * pair + 1) + simd.load_nth(costs, simd.item(outputs, branch + 1))
            simd.store_nth(
                metrics, new + pair + half * pairs, _select(even, odd, search.survivors, first + pair + half * pairs)
            )


@inlined
def _butterfly(search: _Search, pair: int, row: int, even: Any, odd: Any, first: int) -> tuple[Any, Any]:
    straight = simd.load_nth(search.costs, row + simd.item(search.outputs, 4 * pair))
    crossed = simd.load_nth(search.costs, row + simd.item(search.outputs, 4 * pair + 1))
    low = _select(even + straight, odd + crossed, search.survivors, first + pair)
    return low, _select(even + crossed, odd + straight, search.survivors, first + len(search.outputs) + pair)


@inlined
def _two_steps(search: _Search, old: int, new: int, first: int) -> None:
    """Four states at a time. The metrics between the steps stay in registers, which halves the stores."""
    quads, metrics, row = len(search.outputs) // 2, search.metrics, 1 << search.output_bits
    for quad in range(quads):
        at = old + 4 * quad
        low, high = _butterfly(search, 2 * quad, 0, simd.load_nth(metrics, at), simd.load_nth(metrics, at + 1), first)
        odd_low, odd_high = _butterfly(
            search, 2 * quad + 1, 0, simd.load_nth(metrics, at + 2), simd.load_nth(metrics, at + 3), first
        )
        one, three = _butterfly(search, quad, row, low, odd_low, first + 4 * quads)
        two, four = _butterfly(search, quads + quad, row, high, odd_high, first + 4 * quads)
        simd.store_nth(metrics, new + quad, one)
        simd.store_nth(metrics, new + quads + quad, two)
        simd.store_nth(metrics, new + 2 * quads + quad, three)
        simd.store_nth(metrics, new + 3 * quads + quad, four)


@kernel
def _advance(llrs: np.ndarray, start: int, count: int, search: _Search, slot: int, parity: int) -> int:
    """Returns the half of the metrics that is current afterwards."""
    states, bits, step, zero = search.metrics.shape[1], search.output_bits, 0, simd.filled(search.costs, 0)
    while step < count:
        old, new, column = states * parity, states * (1 - parity), step % _TILE_STEPS
        if not column:
            read_tile(llrs, 0, (start + step) * bits, min(_TILE_STEPS, count - step) * bits, search.tile, 0)
        _set_costs(search, column * bits, zero if (slot + step) & 63 else _least(search, old), 0)
        if search.takes_two_steps and (slot + step + 1) & 63 and step + 1 < count and column + 1 < _TILE_STEPS:
            _set_costs(search, (column + 1) * bits, zero, 1 << bits)
            _two_steps(search, old, new, (slot + step) * states)
            step += 1
        else:
            _one_step(search, old, new, (slot + step) * states)
        step, parity = step + 1, 1 - parity
    return parity


@inlined
def _step_back(survivors: np.ndarray, first: int, state: int, lane: int) -> Any:
    """The branch into `state`: twice the state, and one more if it comes from the odd predecessor."""
    return 2 * state + ((np.int64(simd.item(survivors, first + state)) >> lane) & 1)


@kernel
def _trace_back(search: _Search, bits: np.ndarray) -> None:
    """`bits` has all 16 rows. Four go at a time, so that each waits for its memory while the others work."""
    survivors, inputs, steps, mask = search.survivors, search.inputs, bits.shape[1], search.survivors.shape[1] - 1
    for lane in range(0, LANES, 4):
        one, two, three, four = search.states[lane : lane + 4]
        for step in range(steps - 1, -1, -1):
            first = step * (mask + 1)
            one, two = _step_back(survivors, first, one, lane), _step_back(survivors, first, two, lane + 1)
            three, four = _step_back(survivors, first, three, lane + 2), _step_back(survivors, first, four, lane + 3)
            simd.put(bits, lane * steps + step, simd.item(inputs, one))
            simd.put(bits, (lane + 1) * steps + step, simd.item(inputs, two))
            simd.put(bits, (lane + 2) * steps + step, simd.item(inputs, three))
            simd.put(bits, (lane + 3) * steps + step, simd.item(inputs, four))
            one, two, three, four = one & mask, two & mask, three & mask, four & mask
