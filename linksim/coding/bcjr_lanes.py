"""The BCJR algorithm on any trellis, in single precision, with 16 frames in the lanes of a vector.

It works on probabilities, so it needs no logarithm but for its result. A path through one step is a product of three
factors. Each is kept between 1e-12 and 1e12, so that the product is a normal number, and LLRs reach about 55.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros
from linksim.kernels.tiles import read_tile

LANES = 16
MOST_VECTORS = 1 << 20  # Of steps times branches, which take 64 bytes each.
HIGHEST, LOWEST = 1e12, 1e-12
LARGEST_PRIOR = 25.0
_SURPRISE = 1e-8


class Branches(NamedTuple):
    """Those of one step. Equally many leave and reach each state, and those that leave one stand together."""

    targets: np.ndarray
    labels: np.ndarray  # The bits that have priors, first bit highest.
    inputs: np.ndarray  # Further bits whose LLRs are wanted.
    states: int
    label_bits: int
    input_bits: int
    is_terminated: bool  # It ends in state 0.


class _Scratch(NamedTuple):
    forward: np.ndarray  # (steps + 1, states, lanes)
    backward: np.ndarray  # (2, states, lanes)
    priors: np.ndarray  # (steps, labels, lanes)
    sums: np.ndarray  # (labels and inputs, lanes)
    least: np.ndarray  # (lanes,): the least that all paths together have kept of their weight in one step.


def to_lanes(rows: np.ndarray, length: int) -> np.ndarray:
    """Up to 16 rows as (length, lanes), filled up with zeros."""
    tile = aligned_zeros((length + LANES, LANES), np.float32)
    _read(np.ascontiguousarray(rows[:, :length], np.float32), tile)
    return tile[:length]


@kernel
def _read(rows: np.ndarray, tile: np.ndarray) -> None:
    read_tile(rows, 0, 0, rows.shape[1], tile, 0)


class _Shaped(NamedTuple):
    """`Branches` for the kernel. A count is a tuple's length, which the compiler knows, so that it unrolls loops."""

    targets: np.ndarray
    labels: np.ndarray
    inputs: np.ndarray
    states: int
    label_bits: tuple[int, ...]
    input_bits: tuple[int, ...]
    choices: tuple[int, ...]
    arriving: np.ndarray  # The branches by their targets.
    is_terminated: bool


class ForwardBackward:
    """For frames of `steps` steps from state 0."""

    def __init__(self, branches: Branches, steps: int) -> None:
        self._branches, self._steps, labels = branches, steps, 1 << branches.label_bits
        counts = branches.label_bits, branches.input_bits, len(branches.targets) // branches.states
        label_bits, input_bits, choices = ((0,) * count for count in counts)
        arriving = np.argsort(branches.targets, kind="stable").astype(np.uint32)
        self._shaped = _Shaped(*branches[:4], label_bits, input_bits, choices, arriving, branches.is_terminated)
        self._scratch = _Scratch(
            forward=aligned_zeros((steps + 1, branches.states, LANES), np.float32),
            backward=aligned_zeros((2, branches.states, LANES), np.float32),
            priors=aligned_zeros((steps, labels, LANES), np.float32),
            sums=aligned_zeros((labels + (1 << branches.input_bits), LANES), np.float32),
            least=np.full(LANES, np.inf, np.float32),
        )

    def strained(self) -> np.ndarray:
        """The lanes whose evidence has contradicted itself since the last asking, by more than this range can weigh."""
        lanes, self._scratch.least[:] = self._scratch.least < _SURPRISE * HIGHEST**2, np.inf
        return lanes

    def __call__(
        self, priors: np.ndarray, likelihoods: np.ndarray | None = None, with_inputs: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """From LLRs (steps x label bits, lanes): their extrinsic LLRs, and if wanted the LLRs of the inputs.

        `likelihoods` (steps, branches, lanes) lie between `LOWEST` and `HIGHEST`.
        """
        extrinsic = np.empty_like(priors)
        inputs = np.empty((self._steps * self._branches.input_bits if with_inputs else 0, LANES), np.float32)
        nothing = np.zeros(0, np.float32)
        _run(self._shaped, priors, nothing if likelihoods is None else likelihoods, self._scratch, extrinsic, inputs)
        return extrinsic, inputs


@inlined
def _clipped(llr: Any) -> Any:
    return simd.minimum(simd.maximum(llr, -LARGEST_PRIOR), LARGEST_PRIOR)


@inlined
def _set_priors(llrs: np.ndarray, step: int, bits: int, priors: np.ndarray, top: float) -> None:
    """The likeliest label gets `top`."""
    first = step << bits
    simd.store_nth(priors, first, simd.filled(priors, top))
    for place in range(bits):
        llr = _clipped(simd.load_nth(llrs, (step + 1) * bits - 1 - place))
        less = simd.exp(simd.with_sign(llr, -1.0))
        zero, one = simd.where(llr < 0.0, less, 1.0), simd.where(llr < 0.0, 1.0, less)
        for number in range(1 << place):
            label = first + number
            lower = simd.load_nth(priors, label)
            simd.store_nth(priors, label, simd.maximum(lower * zero, top * LOWEST * LOWEST))
            simd.store_nth(priors, label + (1 << place), simd.maximum(lower * one, top * LOWEST * LOWEST))


@inlined
def _weight(branches: _Shaped, likelihoods: np.ndarray, priors: np.ndarray, step: int, branch: int) -> Any:
    prior = simd.load_nth(priors, (step << len(branches.label_bits)) + simd.item(branches.labels, branch))
    if likelihoods.ndim == 1:
        return prior
    return simd.maximum(prior * simd.load_nth(likelihoods, step * len(branches.targets) + branch), LOWEST)


@inlined
def _normalize(values: np.ndarray, first: int, count: int, total: Any) -> None:
    scale = HIGHEST / simd.maximum(total, 1e-24)
    for state in range(first, first + count):
        simd.store_nth(values, state, simd.maximum(simd.load_nth(values, state) * scale, LOWEST))


@inlined
def _llr(sums: np.ndarray, first: int, half: int) -> Any:
    """Of the first bit. The halves are then merged, which leaves the labels of the other bits."""
    zeros = ones = simd.filled(sums, 1e-37)
    for number in range(half):
        label = first + number
        zero, one = simd.load_nth(sums, label), simd.load_nth(sums, half + label)
        zeros, ones = zeros + zero, ones + one
        simd.store_nth(sums, label, zero + one)
    larger = simd.maximum(zeros, ones)
    size = simd.log(larger / simd.maximum(simd.minimum(zeros, ones), simd.maximum(larger, 1e-3) * 1e-34))
    return simd.with_sign(size, zeros - ones)


@inlined
def _start(values: np.ndarray, first: int, count: int, others: float) -> None:
    for state in range(count):
        simd.store_nth(values, first + state, simd.filled(values, others if state else HIGHEST))


@kernel
def _run(
    branches: _Shaped,
    llrs: np.ndarray,
    likelihoods: np.ndarray,
    scratch: _Scratch,
    extrinsic: np.ndarray,
    inputs: np.ndarray,
) -> None:
    (forward, backward, priors, sums, least), states, bits = scratch, branches.states, len(branches.label_bits)
    choices, steps, zero = len(branches.choices), len(priors), simd.filled(sums, 0)
    _start(forward, 0, states, LOWEST)
    for step in range(steps):
        _set_priors(llrs, step, bits, priors, HIGHEST if likelihoods.ndim == 1 else 1.0)
        later, total = (step + 1) * states, zero
        for state in range(states):
            arriving = zero
            for choice in range(choices):
                branch = simd.item(branches.arriving, state * choices + choice)
                before = simd.load_nth(forward, step * states + branch // np.uint32(choices))
                arriving = simd.fma(before, _weight(branches, likelihoods, priors, step, branch), arriving)
            simd.store_nth(forward, later + state, arriving)
            total = total + arriving
        _normalize(forward, later, states, total)
        simd.store_nth(least, 0, simd.minimum(simd.load_nth(least, 0), total))
    _start(backward, (steps & 1) * states, states, LOWEST if branches.is_terminated else HIGHEST)
    for step in range(steps - 1, -1, -1):
        later, earlier, total = ((step + 1) & 1) * states, (step & 1) * states, zero
        for label in range((1 << bits) + (1 << len(branches.input_bits))):
            simd.store_nth(sums, label, zero)
        for state in range(states):
            before, onward = simd.load_nth(forward, step * states + state), zero
            for choice in range(choices):
                branch = state * choices + choice
                term = simd.load_nth(backward, later + simd.item(branches.targets, branch))
                term = term * _weight(branches, likelihoods, priors, step, branch)
                onward, through, label = onward + term, term * before, simd.item(branches.labels, branch)
                simd.store_nth(sums, label, simd.load_nth(sums, label) + through)
                if len(branches.input_bits) and len(inputs):
                    label = (1 << bits) + simd.item(branches.inputs, branch)
                    simd.store_nth(sums, label, simd.load_nth(sums, label) + through)
            simd.store_nth(backward, earlier + state, onward)
            total = total + onward
        _normalize(backward, earlier, states, total)
        simd.store_nth(least, 0, simd.minimum(simd.load_nth(least, 0), total))
        for bit in range(bits):
            own = _clipped(simd.load_nth(llrs, step * bits + bit))
            simd.store_nth(extrinsic, step * bits + bit, _llr(sums, 0, 1 << (bits - 1 - bit)) - own)
        for bit in range(len(branches.input_bits) if len(inputs) else 0):
            llr = _llr(sums, 1 << bits, 1 << (len(branches.input_bits) - 1 - bit))
            simd.store_nth(inputs, step * len(branches.input_bits) + bit, llr)
