"""The loop of every adaptive equalizer: filter, decide, adapt. It is compiled once for each rule and sample type."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.adaptive.rows import finish_product
from linksim.adaptive.rule import adapt
from linksim.core import simd
from linksim.core.jit import inlined, kernel
from linksim.core.slicer import Slicer, nearest_point


class Taps(NamedTuple):
    """Each row holds the forward part and then the feedback part, both oldest first, and then zeros."""

    weights: np.ndarray
    regressors: np.ndarray
    forward_gains: np.ndarray  # The input gain at forward taps, else 0. All 0 until the level is known.
    feedback_mask: np.ndarray
    outputs: np.ndarray
    forward: int
    feedback: int


@inlined
def _set_gain(taps: Taps, samples: np.ndarray, stream: int, time: int) -> None:
    energy, count = 0.0, 0
    for index in range(time, time + taps.forward):
        sample = samples[stream, index]
        energy += sample.real * sample.real + sample.imag * sample.imag
        count += sample != 0
    if energy > 0:
        gain = math.sqrt(count / energy)
        for index in range(taps.forward):
            taps.forward_gains[stream, index] = simd.number_like(samples, gain, gain)


@inlined
def _filter(taps: Taps, samples: np.ndarray, decisions: np.ndarray, stream: int, time: int) -> Any:
    straight = crossed = simd.filled(samples, 0)
    for column in range(0, taps.weights.shape[1], simd.width(samples)):
        values = simd.load(samples, (stream, time + column)) * simd.load(taps.forward_gains, (stream, column))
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
def equalize(
    samples: np.ndarray,
    decisions: np.ndarray,
    training: np.ndarray,
    taps: Taps,
    rule: Any,
    slicer: Slicer,
    interleave: int,
    blow_up: float,
    output: np.ndarray,
) -> int:
    """Fill `output` (streams, time), training for the first len(training) steps. Returns a diverged stream, or -1.

    `samples` starts with forward - 1 past samples, `decisions` with forward + feedback past decisions, and both end
    in padding.
    """
    streams, length = output.shape
    for first in range(0, streams, interleave):
        last = min(first + interleave, streams)
        for time in range(length):
            for stream in range(first, last):
                row = np.uint64(stream)  # Unsigned indices spare the check for negative ones.
                if taps.forward_gains[row, 0].real == 0:
                    _set_gain(taps, samples, stream, time)
                taps.outputs[row] = _filter(taps, samples, decisions, stream, time)
            for stream in range(first, last):
                row = np.uint64(stream)
                value = taps.outputs[row]
                if not abs(value.real) + abs(value.imag) < blow_up:
                    return stream
                output[row, time] = value
                wanted = training[time] if time < len(training) else nearest_point(slicer, value)
                if taps.feedback:
                    decisions[row, np.uint64(time + taps.forward + taps.feedback)] = wanted
                adapt(rule, stream, taps.weights, taps.regressors, wanted - value, value)
    return -1
