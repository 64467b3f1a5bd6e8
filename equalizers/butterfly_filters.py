"""The four filters of a butterfly on plain arrays: their blind start, and their adaptation.

Samples are complex64 (time, 2), and weights are (outputs, taps, 2) with the oldest sample's tap first.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.kernels import simd
from linksim.kernels.jit import kernel

# Each stage of the start is a normalised step and a number of symbols. The long first one leaves a saddle point, such
# as a rotation of 45 degrees. The second lowers the weights' noise until most ring decisions are right.
_CMA_STAGES = ((0.06, 16384), (0.015, 8192))
_RING_SYMBOLS = 8192
_CROSSTALK_PRICE = 30.0
_CORRELATED_SYMBOLS = 2048
_LARGEST_ERROR = 4.0  # Of the squared radius. With this limit an impulse cannot make the update diverge.


class Rings(NamedTuple):
    """The squared radii that an output is drawn to, and the squared radii at which the next one takes over."""

    squares: np.ndarray
    borders: np.ndarray


def rings_of(points: np.ndarray) -> Rings:
    radii = np.unique(np.abs(points).round(6)).astype(np.float32)
    return Rings(radii**2, ((radii[1:] + radii[:-1]) / 2) ** 2)


def equalized(samples: np.ndarray, weights: np.ndarray, stride: int, rings: Rings, step: float) -> np.ndarray:
    """The outputs (outputs, symbols) of every full window of `samples`, which have unit power. `weights` adapt."""
    output = np.empty((len(weights), max((len(samples) - weights.shape[1]) // stride + 1, 0)), np.complex64)
    size = weights[0].size
    # Whole vectors are far quicker than partial ones, so the filters get further taps that stay at 0.
    padded = simd.aligned_zeros((len(weights), simd.padded_length(size, np.complex64)), np.complex64)
    padded[:, :size] = weights.reshape(len(weights), size)
    steps = np.repeat(np.arange(padded.shape[1]) < size, 2) * np.float32(step / size)
    flat = np.concatenate([samples.reshape(-1), padded[0, size:]])
    _adapt(flat, padded, 2 * stride, *rings, steps.view(np.complex64), output)
    weights[:] = padded[:, :size].reshape(weights.shape)
    return output


def acquired(samples: np.ndarray, length: int, stride: int, points: np.ndarray, step: float) -> np.ndarray:
    """Weights that have converged on `samples`, with each output on a source of its own."""
    powers = np.abs(points) ** 2
    modulus = Rings(np.array([np.mean(powers**2) / np.mean(powers)], np.float32), np.zeros(0, np.float32))
    weights = np.zeros((2, length, 2), np.complex64)

    def converge(output: int, stages: tuple[tuple[float, int], ...], rings: Rings) -> None:
        for own_step, symbols in stages:
            for _ in range(-(-symbols * stride // len(samples))):
                equalized(samples, weights[output : output + 1], stride, rings, own_step)

    weights[0, length // 2, np.argmax(np.var(samples, axis=0))] = 1
    converge(0, _CMA_STAGES, modulus)
    weights[1] = _complement(weights[0], samples[: _CORRELATED_SYMBOLS * stride], stride)
    converge(1, _CMA_STAGES, modulus)
    for output in range(2):
        converge(output, ((step, _RING_SYMBOLS),), rings_of(points))
    return weights


def symbol_gains(outputs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The gain of the symbols in each of `outputs`, from their second and fourth moments.

    Noise adds to the radius, so an equalizer that holds the radius shrinks the symbols.
    """
    second, fourth = (np.mean(np.abs(outputs) ** order, axis=1) for order in (2, 4))
    excess = 2 * np.mean(np.abs(points) ** 2) ** 2 - np.mean(np.abs(points) ** 4)
    return np.clip((2 * second**2 - fourth) / excess, 0.25, 1) ** 0.25


def _complement(first: np.ndarray, samples: np.ndarray, stride: int) -> np.ndarray:
    """Weights whose output holds the source that those of the `first` output reject.

    A lossless fibre is unitary, so the second row of its inverse follows from the first. A fibre with loss leaves some
    of the first source in that output, so the weights then move the least that removes the correlation.
    """
    unitary = (first[::-1, ::-1].conj() * [-1, 1]).ravel()
    windows = np.ascontiguousarray(sliding_window_view(samples.reshape(-1), first.size)[:: 2 * stride])
    reach, conjugates = len(first) // stride, windows.conj().T / len(windows)
    delayed = sliding_window_view(np.pad(windows @ first.ravel(), reach), 2 * reach + 1)
    crosstalk = conjugates @ np.ascontiguousarray(delayed)
    covariance = conjugates @ windows + 0.01 * np.eye(first.size)
    weights = np.linalg.solve(covariance + _CROSSTALK_PRICE * crosstalk @ crosstalk.conj().T, covariance @ unitary)
    return weights.reshape(first.shape) / np.sqrt(np.vdot(weights, covariance @ weights).real)


@kernel
def _adapt(
    samples: np.ndarray,
    weights: np.ndarray,
    stride: int,
    squares: np.ndarray,
    borders: np.ndarray,
    steps: np.ndarray,
    output: np.ndarray,
) -> None:
    size, width = weights.shape[1], simd.width(weights)
    for time in range(output.shape[1]):
        for row in range(len(weights)):
            straight = crossed = simd.filled(weights, 0)
            for tap in range(0, size, width):
                inputs, own = simd.load(samples, (time * stride + tap,)), simd.load(weights, (row, tap))
                straight, crossed = simd.fma(own, inputs, straight), simd.fma(own, simd.swap_pairs(inputs), crossed)
            real, imaginary = simd.sum_pairs(simd.merge_pairs(straight, crossed))
            output[row, time] = complex(real, imaginary)
            square, ring = real * real + imaginary * imaginary, 0
            for border in range(len(borders)):
                ring += square > simd.item(borders, border)
            pull = max(simd.item(squares, ring) - square, np.float32(-_LARGEST_ERROR))
            for tap in range(0, size, width):
                inputs = simd.load(samples, (time * stride + tap,)) * simd.load(steps, (tap,))
                own = simd.fma(simd.negate_odd(inputs), pull * real, simd.load(weights, (row, tap)))
                simd.store(weights, (row, tap), simd.fma(simd.swap_pairs(inputs), pull * imaginary, own))
