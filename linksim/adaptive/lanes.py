"""The adaptive loop for a batch under a plain gradient rule, with one stream in each lane of a vector.

It needs no sums across lanes, and decides for all streams at once, so it is about three times as fast as kernel.py.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.adaptive.kernel import Taps
from linksim.adaptive.own_rule import OwnState
from linksim.adaptive.rule import decide, turn_due
from linksim.core.slicer import Slicer
from linksim.kernels import simd
from linksim.kernels.calls import call
from linksim.kernels.jit import chooses_for, inlined, kernel
from linksim.kernels.tiles import new_tile, parts, read_tile, write_tile

_STEPS = 64  # In one tile, which then stays in the L1 cache.


class Tiles(NamedTuple):
    weights: np.ndarray
    samples: np.ndarray
    decisions: np.ndarray
    outputs: np.ndarray


def new_tiles(taps: Taps) -> Tiles:
    """Scratch space for `run_lanes`."""
    sizes = taps.forward + taps.feedback, taps.forward + _STEPS * taps.stride, taps.feedback + _STEPS, _STEPS
    return Tiles(*(new_tile(size, taps.weights.dtype) for size in sizes))


@inlined
def _get(tile: np.ndarray, index: int, like: np.ndarray) -> Any:
    real = simd.load_nth(tile, parts(like) * index)
    return real, simd.load_nth(tile, 2 * index + 1) if simd.is_complex(like) else simd.filled(tile, 0)


@inlined
def _set(tile: np.ndarray, index: int, real: Any, imaginary: Any, like: np.ndarray) -> None:
    simd.store_nth(tile, parts(like) * index, real)
    if simd.is_complex(like):
        simd.store_nth(tile, 2 * index + 1, imaginary)


@inlined
def _product(weights: np.ndarray, first: int, values: np.ndarray, at: int, count: int, like: np.ndarray) -> Any:
    real = minus = imaginary = plus = simd.filled(weights, 0)
    for index in range(count):
        (a, b), (c, d) = _get(weights, first + index, like), _get(values, at + index, like)
        real = simd.fma(a, c, real)
        if simd.is_complex(like):
            minus, imaginary, plus = simd.fma(b, d, minus), simd.fma(a, d, imaginary), simd.fma(b, c, plus)
    return real - minus, imaginary + plus


def _adapt(rule: Any, weights: Any, first: int, error: Any, values: Any, at: int, count: int, like: Any) -> None:
    """Update `count` weights from number `first` on, whose inputs begin at number `at` of `values`."""
    (_call_own if isinstance(rule, OwnState) else _descend)(rule, weights, first, error, values, at, count, like)


@chooses_for(_adapt)
def _choose(rule: Any, weights: Any, first: Any, error: Any, values: Any, at: Any, count: Any, like: Any) -> Any:
    return _call_own if rule.instance_class is OwnState else _descend


def _call_own(rule: Any, weights: Any, first: int, error: Any, values: Any, at: int, count: int, like: Any) -> None:
    if count:
        simd.store_nth(rule.error_lanes, 0, error[0])
        simd.store_nth(rule.error_lanes, 1, error[1])
        size = parts(like) * simd.VECTOR_BYTES
        starts = np.int64(weights.ctypes.data) + first * size, np.int64(values.ctypes.data) + at * size
        call(rule.lanes_address, starts[0], starts[1], rule.error_lanes.ctypes.data, rule.records.ctypes.data, count)


def _descend(rule: Any, weights: Any, first: int, error: Any, values: Any, at: int, count: int, like: Any) -> None:
    factor = error[0] * rule.step, error[1] * rule.step
    negated = factor[0] * -1
    for index in range(count):
        (a, b), (c, d) = _get(weights, first + index, like), _get(values, at + index, like)
        if simd.is_complex(like):
            a, b = simd.fma(factor[1], d, a), simd.fma(negated, d, simd.fma(factor[1], c, b))
        _set(weights, first + index, simd.fma(factor[0], c, a), b, like)


@inlined
def _turn(rule: Any, tiles: Tiles, first_stream: int, count: int, like: np.ndarray) -> None:
    """Let a blind rule review its streams if that is due, and turn their weights as it says."""
    spare = len(tiles.outputs) - 2
    for lane in range(simd.width(tiles.outputs)):
        due, turn = turn_due(rule, first_stream + lane, lane == 0)
        if not due:
            return
        tiles.outputs[spare, lane], tiles.outputs[spare + 1, lane] = turn.real, turn.imag
    c, d = simd.load_nth(tiles.outputs, spare), simd.load_nth(tiles.outputs, spare + 1)
    for index in range(count):
        a, b = _get(tiles.weights, index, like)
        _set(tiles.weights, index, a * c - b * d, a * d + b * c, like)


@kernel
def run_lanes(
    samples: np.ndarray,
    decisions: np.ndarray,
    desired: np.ndarray,
    adapting: int,
    taps: Taps,
    rule: Any,
    slicer: Slicer,
    tiles: Tiles,
    blow_up: float,
    output: np.ndarray,
    first_output: int,
) -> int:
    """What `run_filter` does, for one row of `desired` and a rule that updates each weight on its own."""
    forward, feedback, length = taps.forward, taps.feedback, output.shape[1] - first_output
    zero = simd.filled(tiles.outputs, 0)
    for first in range(0, len(output), simd.width(tiles.outputs)):
        read_tile(taps.forward_gains, first, 0, 1, tiles.outputs, 0)
        gains = simd.load_nth(tiles.outputs, 0)
        read_tile(taps.weights, first, 0, forward + feedback, tiles.weights, 0)
        for start in range(0, length, _STEPS):
            steps = min(_STEPS, length - start)
            window = (steps - 1) * taps.stride + forward
            read_tile(samples, first, start * taps.stride, window, tiles.samples, 0)
            for index in range(window * parts(output)):
                simd.store_nth(tiles.samples, index, simd.load_nth(tiles.samples, index) * gains)
            read_tile(decisions, first, start + forward, feedback, tiles.decisions, 0)
            for step in range(steps):
                real, imaginary = _product(tiles.weights, 0, tiles.samples, step * taps.stride, forward, output)
                fed_back = _product(tiles.weights, forward, tiles.decisions, step, feedback, output)
                real, imaginary = real + fed_back[0], imaginary + fed_back[1]
                sound = simd.lane_bits(simd.with_sign(real, zero) + simd.with_sign(imaginary, zero) < blow_up)
                if simd.count_ones(sound) < simd.width(tiles.outputs):
                    return min(first + simd.count_ones(sound ^ (sound + np.uint64(1))) - 1, len(output) - 1)
                _set(tiles.outputs, step, real, imaginary, output)
                is_known = start + step < desired.shape[1] and not math.isnan(desired[0, start + step].real)
                if is_known:
                    known = desired[0, start + step]
                    wanted = zero + known.real, zero + known.imag
                    error = wanted[0] - real, wanted[1] - imaginary
                else:
                    wanted, error = decide(rule, first, real, imaginary, slicer)
                _set(tiles.decisions, feedback + step, wanted[0], wanted[1], output)
                if start + step < adapting or (adapting < 0 and is_known):
                    _adapt(rule, tiles.weights, 0, error, tiles.samples, step * taps.stride, forward, output)
                    _adapt(rule, tiles.weights, forward, error, tiles.decisions, step, feedback, output)
                    _turn(rule, tiles, first, forward + feedback, output)
            write_tile(tiles.outputs, 0, output, first, first_output + start, steps)
            write_tile(
                tiles.decisions, feedback, decisions, first, start + forward + feedback, steps if feedback else 0
            )
        write_tile(tiles.weights, 0, taps.weights, first, 0, forward + feedback)
    return -1
