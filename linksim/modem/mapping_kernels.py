"""Kernels that turn bits into points, and samples into bits or LLRs."""

import math

import numpy as np

from linksim.core.slicer import Slicer, grid_label
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel


@kernel
def map_signs(bits: np.ndarray, level: float, parts: np.ndarray) -> None:
    """BPSK and QPSK: each bit sets the sign of one real number."""
    positive = simd.number_like(parts, level, 0)
    for index in range(len(parts)):
        parts[index] = -positive if bits[index] else positive


@kernel
def decide_signs(parts: np.ndarray, bits: np.ndarray) -> None:
    """The inverse of `map_signs`."""
    whole = len(parts) - len(parts) % simd.width(parts)
    for index in range(0, whole, simd.width(parts)):
        simd.put(bits, index, simd.convert(simd.load(parts, (index,)) < 0.0, np.uint8))
    for index in range(whole, len(parts)):
        bits[index] = parts[index] < 0


@kernel
def map_labels(bits: np.ndarray, points_by_reversed_label: np.ndarray, size: int, symbols: np.ndarray) -> None:
    """Look up each group of `size` bits. The table is indexed with the first bit lowest, as the bits load."""
    mask = np.uint64((1 << size) - 1)
    for stream in range(bits.shape[0]):
        for first in range(0, symbols.shape[1], 64 // size):
            word = simd.lane_bits(simd.load_first(bits, (stream, first * size), bits.shape[1] - first * size) != 0)
            for index in range(first, min(first + 64 // size, symbols.shape[1])):
                symbols[stream, np.uint64(index)] = points_by_reversed_label[word & mask]
                word >>= np.uint64(size)


@inlined
def _put_label(label: int, label_bits: np.ndarray, position: int, bits: np.ndarray) -> None:
    """Each row of `label_bits` is a whole vector; the next label overwrites what is too much."""
    simd.store_first(bits, (position,), simd.load_nth(label_bits, label), len(bits) - position)


@kernel
def decide_on_grid(samples: np.ndarray, slicer: Slicer, label_bits: np.ndarray, size: int, bits: np.ndarray) -> None:
    """Write the `size` bits of the nearest point for each sample, found by rounding."""
    for index in range(len(samples)):
        _put_label(grid_label(slicer, samples[index]), label_bits, index * size, bits)


@kernel
def decide_by_search(
    samples: np.ndarray, points: np.ndarray, label_bits: np.ndarray, size: int, labels: np.ndarray, bits: np.ndarray
) -> None:
    """The same for any constellation. Each row of `points` repeats one point; `labels` is one vector of scratch."""
    width = simd.width(samples)
    for first in range(0, len(samples), width):
        values = simd.load_first(samples, (first,), len(samples) - first)
        least, best = simd.filled(samples, np.inf), simd.filled(samples, 0)
        for label in range(len(points)):
            difference = values - simd.load_nth(points, label)
            distance = difference * difference
            if simd.is_complex(samples):
                distance = distance + simd.swap_pairs(distance)
            best, least = simd.where(distance < least, label, best), simd.minimum(distance, least)
        simd.store_nth(labels, 0, best)
        for lane in range(min(width, len(samples) - first)):
            _put_label(int(labels[lane].real), label_bits, (first + lane) * size, bits)


@kernel
def soft_bits(
    samples: np.ndarray, points: np.ndarray, scales: np.ndarray, exact: bool, metrics: np.ndarray, llrs: np.ndarray
) -> None:
    """LLRs (samples, bits) from the log-likelihoods -scale |sample - point|^2; `metrics` is scratch space."""
    size = llrs.shape[1]
    for index in range(len(samples)):
        scale = scales[min(index, len(scales) - 1)]
        for label in range(len(points)):
            difference = samples[index] - points[label]
            metrics[label] = -scale * (difference.real * difference.real + difference.imag * difference.imag)
        # Fold the labels in half, from the first bit on. Each bit then needs only half the terms of the one before.
        count = len(points)
        for bit in range(size):
            count //= 2
            for value in range(2):
                start = value * count
                best = metrics[start]
                for label in range(start + 1, start + count):
                    best = max(best, metrics[label])
                if exact:
                    total = 0.0
                    for label in range(start, start + count):
                        total += math.exp(metrics[label] - best)
                    best += math.log(total)
                metrics[len(points) + value] = best
            llrs[index, bit] = metrics[len(points)] - metrics[len(points) + 1]
            for label in range(count):
                zero, one = metrics[label], metrics[label + count]
                metrics[label] = max(zero, one) + (math.log1p(math.exp(-abs(zero - one))) if exact else 0.0)
