"""Complex LMS on a stream by itself, arranged so that no step waits for the last one's update.

With c[n] = step e[n], the output is y[n] = w[n - 1] . x[n] + c[n - 1] conj(x[n - 1]) . x[n]. That is LMS exactly, but
both products can be under way before c[n - 1] is known. So the weights here lag by one update.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.adaptive.kernel import Taps
from linksim.adaptive.rule import decide
from linksim.core.slicer import Slicer
from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel

_STEPS = 256  # In one piece, which then stays in the L1 cache.


class LookAhead(NamedTuple):
    weights: np.ndarray  # (streams, 2 x padded taps): pairs of vectors, oldest tap first.
    pending: np.ndarray  # (streams, 2): c of the last step, and the sample that has since left the filter.
    mask: np.ndarray  # One vector, which is 0 at the padding in the weights' last.
    parts: np.ndarray  # (2, samples): the real and the imaginary parts of a piece, from one sample before it.
    overlaps: np.ndarray  # (2, samples): those of conj(x[n - 1]) . x[n].
    sums: np.ndarray  # (2, samples): scratch.


def new_look_ahead(taps: Taps) -> LookAhead:
    real, streams = taps.weights.real.dtype, len(taps.weights)
    width, padded = simd.padded_length(1, real), simd.padded_length(taps.forward, real)
    own = np.pad(taps.weights[:, : taps.forward], ((0, 0), (0, padded - taps.forward))).reshape(streams, -1, width)
    weights = simd.aligned_zeros((streams, 2 * padded), real)
    weights[:] = np.stack([own.real, own.imag], axis=2).reshape(streams, -1)
    mask = (np.arange(padded - width, padded) < taps.forward).astype(real)
    pieces = (simd.aligned_zeros((2, _STEPS + padded + 2 * width), real) for _ in range(3))
    return LookAhead(weights, np.zeros((streams, 2), taps.weights.dtype), mask, *pieces)


@inlined
def _at(parts: np.ndarray, index: int) -> Any:
    return simd.load(parts, (0, index)), simd.load(parts, (1, index))


@inlined
def _store_sum(target: np.ndarray, at: int, left: Any, right: Any) -> None:
    simd.store(target, (0, at), left[0] + right[0])
    simd.store(target, (1, at), left[1] + right[1])


@inlined
def _set_overlaps(ahead: LookAhead, steps: int, length: int) -> None:
    """Sums of 1, 2, 4... products make up each one, so that rounding does not depend on where a chunk ends."""
    parts, sums, overlaps, width = ahead.parts, ahead.sums, ahead.overlaps, simd.width(ahead.parts)
    zero, size, done = pairs.zero(parts), 1, 0
    for at in range(0, steps + length, width):
        _store_sum(sums, at, pairs.add_product(zero, pairs.conjugate(_at(parts, at)), _at(parts, at + 1)), zero)
    while done < length:
        if length & size:
            for at in range(0, steps, width):
                _store_sum(overlaps, at, _at(sums, at + done), _at(overlaps, at) if done else zero)
            done += size
        for at in range(0, steps + length - 2 * size if done < length else 0, width):
            _store_sum(sums, at, _at(sums, at), _at(sums, at + size))
        size *= 2


@inlined
def _adapt_part(
    weights: np.ndarray, number: int, parts: np.ndarray, old: int, new: int, factor: Any, total: Any
) -> Any:
    at = number * simd.width(parts)
    own = pairs.add_product(pairs.load(weights, number), factor, pairs.conjugate(_at(parts, old + at)))
    pairs.store(weights, number, own)
    return pairs.add_product(total, own, _at(parts, new + at))


@inlined
def _adapt_and_filter(ahead: LookAhead, weights: np.ndarray, length: int, old: int, new: int, factor: Any) -> Any:
    """Add `factor` conj(x) for the inputs from `old` on, and filter those from `new` on."""
    parts, whole = ahead.parts, length // simd.width(ahead.parts)
    total, lanes = pairs.zero(parts), (simd.filled(parts, factor.real), simd.filled(parts, factor.imag))
    for number in range(whole):
        total = _adapt_part(weights, number, parts, old, new, lanes, total)
    if length % simd.width(parts):
        total = _adapt_part(weights, whole, parts, old, new, pairs.scale(lanes, simd.load_nth(ahead.mask, 0)), total)
    return simd.number_like(ahead.pending, simd.total(total[0]), simd.total(total[1]))


@kernel
def run_ahead(
    samples: np.ndarray,
    decisions: np.ndarray,
    desired: np.ndarray,
    adapting: int,
    taps: Taps,
    rule: Any,
    slicer: Slicer,
    ahead: LookAhead,
    blow_up: float,
    output: np.ndarray,
    first_output: int,
) -> int:
    """What `run_filter` does, for a complex filter under LMS with no feedback and one sample for each output."""
    parts, width, length = ahead.parts, simd.width(ahead.parts), output.shape[1] - first_output
    limit = simd.number_like(output, blow_up, 0).real
    for stream in range(len(output) if length else 0):
        weights, row, wanted = ahead.weights[stream], samples[stream], desired[min(stream, len(desired) - 1)]
        gain, factor, gone = taps.forward_gains[stream, 0].real, ahead.pending[stream, 0], ahead.pending[stream, 1]
        for start in range(0, length, _STEPS):
            steps = min(_STEPS, length - start)
            parts[0, 0], parts[1, 0] = gone.real * gain, gone.imag * gain
            piece, reals, imaginaries = row[start : start + steps + taps.forward - 1], parts[0, 1:], parts[1, 1:]
            for index in range(len(piece)):
                reals[index], imaginaries[index] = piece[index].real * gain, piece[index].imag * gain
            _set_overlaps(ahead, steps, taps.forward)
            product = _adapt_and_filter(ahead, weights, taps.forward, 0, 1, simd.number_like(output, 0, 0))
            for step in range(steps):
                overlap = simd.number_like(output, simd.item(ahead.overlaps, step), ahead.overlaps[1, np.uint64(step)])
                value, time, last_factor = product + factor * overlap, np.uint64(start + step), factor
                if not abs(value.real) + abs(value.imag) < limit:
                    return stream
                simd.put(output, stream * output.shape[1] + first_output + start + step, value)
                is_known = start + step < len(wanted) and not math.isnan(wanted[time].real)
                if is_known:
                    error = wanted[time].real - value.real, wanted[time].imag - value.imag
                else:
                    error = decide(rule, stream, value.real, value.imag, slicer)[1]
                factor = simd.number_like(output, rule.step * error[0], rule.step * error[1])
                if not (start + step < adapting or (adapting < 0 and is_known)):
                    factor = simd.number_like(output, 0, 0)
                product = _adapt_and_filter(ahead, weights, taps.forward, step, step + 2, last_factor)
            gone = row[start + steps - 1]
        ahead.pending[stream, 0], ahead.pending[stream, 1] = factor, gone
        for tap in range(taps.forward):  # Others read the weights with the last update in them.
            at = tap // width * 2 * width + tap % width
            lagging = simd.number_like(output, weights[at], weights[at + width])
            taps.weights[stream, tap] = lagging + factor * gain * row[length - 1 + tap].conjugate()
    return -1
