"""Turbo equalization by BCJR on whole frames, 16 at a time. The channel's likelihoods are computed once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from equalizers.bcjr import Observation
from linksim.coding.bcjr_lanes import HIGHEST, LANES, MOST_VECTORS, Branches, ForwardBackward, to_lanes
from linksim.coding.convolutional_decoders import word_layout
from linksim.kernels import simd
from linksim.kernels.jit import kernel
from linksim.kernels.simd import aligned_zeros


def fits_lanes(seen: Observation, code: Any) -> bool:
    """Whether both trellises of 16 frames fit into memory, and have few branches at each state."""
    trellis, is_sent = word_layout(code)
    if max(len(seen.points), trellis.next_states.shape[1]) > 64:
        return False
    return max(seen.samples.shape[1] * len(seen.labels), len(is_sent) * trellis.next_states.size) <= MOST_VECTORS


def last_pass(seen: Observation, code: Any, places: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """The LLRs of the information bits (frames, bits), and the frames that need double precision.

    `places` says where each coded bit was sent.
    """
    (trellis, is_sent), steps, size = word_layout(code), seen.samples.shape[1], len(seen.points).bit_length() - 1
    numbers, choices = np.arange(len(seen.labels)), trellis.next_states.shape[1]
    states = len(numbers) >> size
    equalize = ForwardBackward(Branches(numbers % states, seen.labels, numbers, states, size, 0, False), steps)
    outputs, targets = trellis.outputs.ravel().astype(int), trellis.next_states.ravel().astype(int)
    inputs, bits = np.arange(len(targets)) % choices, (trellis.output_bits, trellis.input_bits)
    branches = Branches(targets, outputs, inputs, len(trellis.next_states), *bits, True)
    decode, sent = ForwardBackward(branches, len(is_sent)), np.flatnonzero(is_sent.ravel())
    words, decided, strained = places.reshape(-1, len(sent)), [], []
    for likelihoods in _likelihoods(seen):
        priors, coded = np.zeros((steps * size, LANES), np.float32), np.zeros((is_sent.size, LANES), np.float32)
        for iteration in range(iterations + 1):
            equalized, information = equalize(priors, likelihoods)[0], []
            for word in words:
                _move(equalized, word, coded, sent)
                extrinsic, inputs = decode(coded, with_inputs=iteration == iterations)
                _move(extrinsic, sent, priors, word)
                information.append(inputs[: code.sizes[0]])
        decided.append(np.concatenate(information).T)
        strained.append(equalize.strained() | decode.strained())
    return np.concatenate(decided)[: len(seen.samples)], np.concatenate(strained)[: len(seen.samples)]


@kernel
def _move(source: np.ndarray, sources: np.ndarray, target: np.ndarray, targets: np.ndarray) -> None:
    for index in range(len(sources)):
        simd.store_nth(target, targets[index], simd.load_nth(source, sources[index]))


def _likelihoods(seen: Observation) -> Iterator[np.ndarray]:
    """For each group of frames: (steps, branches, lanes)."""
    steps, size, lags = seen.samples.shape[1], len(seen.points).bit_length() - 1, seen.taps.shape[2]
    labels = (np.arange(len(seen.labels))[:, None] >> size * np.arange(lags)) & (len(seen.points) - 1)
    symbols = seen.points[labels].astype(np.complex64)
    likelihoods = aligned_zeros((steps, len(labels), LANES), np.float32)
    expected = aligned_zeros((len(labels), 2, LANES), np.float32)
    for first in range(0, len(seen.samples), LANES):
        # With the noise scaled to 1, a branch's log-likelihood is minus its squared distance.
        roots = np.sqrt(seen.scales[first : first + LANES, None])
        parts = (own[first : first + LANES].reshape(len(roots), -1) * roots for own in (seen.samples, seen.taps))
        samples, taps = (to_lanes(own.astype(np.complex64).view(np.float32), 2 * own.shape[1]) for own in parts)
        _weigh(samples, taps, symbols, expected, likelihoods)
        yield likelihoods


@kernel
def _weigh(
    samples: np.ndarray, taps: np.ndarray, symbols: np.ndarray, expected: np.ndarray, likelihoods: np.ndarray
) -> None:
    """Samples and taps hold real and imaginary parts in turn. The taps are those of every step, or of all."""
    (steps, branches, _), lags, zero = likelihoods.shape, symbols.shape[1], simd.filled(samples, 0)
    moves = len(taps) > 2 * lags
    for step in range(steps):
        for branch in range(branches if moves or step < lags else 0):
            real = imaginary = zero
            for lag in range(min(step + 1, lags)):  # In the first steps the later taps still see silence.
                at, symbol = 2 * (lag + step * lags * moves), symbols[branch, lag]
                across, up = simd.load_nth(taps, at), simd.load_nth(taps, at + 1)
                real = real + across * symbol.real - up * symbol.imag
                imaginary = imaginary + across * symbol.imag + up * symbol.real
            simd.store_nth(expected, 2 * branch, real)
            simd.store_nth(expected, 2 * branch + 1, imaginary)
        first, least = step * branches, simd.filled(samples, np.inf)
        for branch in range(branches):
            real = simd.load_nth(samples, 2 * step) - simd.load_nth(expected, 2 * branch)
            imaginary = simd.load_nth(samples, 2 * step + 1) - simd.load_nth(expected, 2 * branch + 1)
            distance = simd.fma(real, real, imaginary * imaginary)
            simd.store_nth(likelihoods, first + branch, distance)
            least = simd.minimum(distance, least)
        for branch in range(first, first + branches):
            exponent = simd.maximum(least - simd.load_nth(likelihoods, branch), -55.0)
            simd.store_nth(likelihoods, branch, simd.exp(exponent) * HIGHEST)
