"""The loop of every adaptive block: filter, decide, adapt. It is compiled once for each rule and sample type."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.adaptive.rows import finish_product
from linksim.adaptive.rule import adapt, decide
from linksim.core.slicer import Slicer
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel


class Taps(NamedTuple):
    """Each row holds the forward part and then the feedback part, both oldest first, and then zeros."""

    weights: np.ndarray
    regressors: np.ndarray
    forward_gains: np.ndarray  # The input gain at forward taps, else 0. All 0 until the level is known.
    feedback_mask: np.ndarray
    outputs: np.ndarray
    forward: int
    feedback: int
    stride: int  # Samples for each output.
    vectors: tuple  # As many entries as a row has vectors, which unrolls the loops; or empty.
    limits: np.ndarray  # The largest magnitude of each part of each weight; or empty.


@inlined
def _filter(taps: Taps, samples: np.ndarray, decisions: np.ndarray, stream: int, time: int) -> Any:
    straight = crossed = simd.filled(samples, 0)
    for column in range(0, taps.weights.shape[1], simd.width(samples)):
        values = simd.load(samples, (stream, time * taps.stride + column))
        values = values * simd.load(taps.forward_gains, (stream, column))
        if taps.feedback:
            past = simd.load(decisions, (stream, time + column))
            values = simd.fma(past, simd.load(taps.feedback_mask, (column,)), values)
        simd.store(taps.regressors, (stream, column), values)
        weights = simd.load(taps.weights, (stream, column))
        straight = simd.fma(weights, values, straight)
        if simd.is_complex(samples):
            crossed = simd.fma(weights, simd.swap_pairs(values), crossed)
    return finish_product(samples, straight, crossed)


@kernel
def run_filter(
    samples: np.ndarray,
    decisions: np.ndarray,
    desired: np.ndarray,
    adapting: int,
    loose: Taps,
    rule: Any,
    slicer: Slicer,
    interleave: int,
    blow_up: float,
    output: np.ndarray,
    first_output: int,
) -> int:
    """Fill `output` (streams, time) from `first_output` on, and return a stream that diverged, or -1.

    It follows `desired` (1 or streams, any length), and its own decisions where that is NaN or has ended. It adapts for
    the first `adapting` steps, or if that is negative, wherever it follows `desired`.
    `samples` starts with forward - 1 past samples, `decisions` with forward + feedback past decisions, and both
    end in padding.
    """
    weights, regressors = (
        simd.known_width(loose.weights, loose.vectors),
        simd.known_width(loose.regressors, loose.vectors),
    )
    taps = Taps(weights, regressors, simd.known_width(loose.forward_gains, loose.vectors), *loose[3:])
    streams, length = len(output), output.shape[1] - first_output
    desired_stride = desired.shape[1] if len(desired) > 1 else 0
    limit = simd.number_like(output, blow_up, 0).real
    for first in range(0, streams, interleave):
        last = min(first + interleave, streams)
        for time in range(length):
            for stream in range(first, last):
                simd.put(taps.outputs, stream, _filter(taps, samples, decisions, stream, time))
            for stream in range(first, last):
                value = simd.item(taps.outputs, stream)
                if not abs(value.real) + abs(value.imag) < limit:
                    return stream
                simd.put(output, stream * output.shape[1] + first_output + time, value)
                wanted = simd.item(desired, stream * desired_stride + time) if time < desired.shape[1] else value
                is_known = time < desired.shape[1] and not math.isnan(wanted.real)
                if is_known:
                    error = wanted - value
                else:
                    (a, b), (c, d) = decide(rule, stream, value.real, value.imag, slicer)
                    wanted, error = simd.number_like(output, a, b), simd.number_like(output, c, d)
                if taps.feedback:
                    simd.put(decisions, stream * decisions.shape[1] + time + taps.forward + taps.feedback, wanted)
                if time < adapting or (adapting < 0 and is_known):
                    adapt(rule, stream, weights, regressors, error, value)
                    for column in range(0, len(taps.limits), simd.width(weights)):
                        largest, own = simd.load(taps.limits, (column,)), simd.load(weights, (stream, column))
                        simd.store(weights, (stream, column), simd.minimum(simd.maximum(own, largest * -1), largest))
    return -1
