"""The equalizer of moving_wiener.py for a known channel, with 8 or 16 streams in the lanes of a vector.

A complex number is a pair of vectors here, and lies in memory as its real and then its imaginary parts.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros
from linksim.kernels.tiles import lane_count

_CLEANEST = 1e-3  # The least noise over signal power at which single precision solves the equations well.
_MOST_UNROLLED = 6  # Taps.


class _Window(NamedTuple):
    """The rings hold the recent past of each group of streams, at time & (their size - 1)."""

    samples: np.ndarray  # (groups, ring, 2, lanes)
    symbols: np.ndarray
    taps: np.ndarray  # (groups, ring, taps, 2, lanes)
    covariances: np.ndarray  # Like `taps`: of each sample with itself and with the next ones, without feedback.
    training: np.ndarray
    factor: np.ndarray  # Scratch, like the next two: (forward, taps), L left of its diagonal, and 1 / D on it.
    solved: np.ndarray  # (2 x forward)
    result: np.ndarray  # The estimate's two parts, and its variance.
    feedback: int
    delay: int
    noise: float
    lags: tuple[int, ...]  # As long as a short channel, so that the compiler unrolls loops; otherwise empty.


class KnownWiener:
    """As `MovingWiener` with no tracker."""

    def __init__(
        self,
        sizes: tuple[int, int],
        delay: int,
        noise: float,
        length: int,
        training: np.ndarray,
        points: np.ndarray,
        head: np.ndarray,
        power: float,
    ) -> None:
        """`head` holds the first samples of all streams, and `power` is that of the taps."""
        is_rough = head.real.dtype == np.float32 and noise >= _CLEANEST * power and 1e-6 < power < 1e6
        real = np.float32 if is_rough else np.float64
        lanes = lane_count(real)
        (forward, feedback), groups = sizes, -(-len(head) // lanes)
        ring = 1 << (forward + delay + length + feedback).bit_length()
        lags = (0,) * length if length <= _MOST_UNROLLED else ()
        self.variances: list[np.ndarray] = []
        self._slicer, self._position = make_slicer(points, np.dtype(complex)), 0
        self._window = _Window(
            samples=aligned_zeros((groups, ring, 2, lanes), real),
            symbols=aligned_zeros((groups, ring, 2, lanes), real),
            taps=aligned_zeros((groups, ring, length, 2, lanes), real),
            covariances=aligned_zeros((groups, ring, length, 2, lanes), real),
            training=training.astype(complex),
            factor=aligned_zeros((len(lags) + forward, length, 2, lanes), real),
            solved=aligned_zeros((2 * (len(lags) + forward), 2, lanes), real),
            result=aligned_zeros((3, lanes), real),
            feedback=feedback,
            delay=delay,
            noise=float(noise),
            lags=lags,
        )

    def __call__(self, samples: np.ndarray, taps: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        output = np.empty_like(samples, order="C")
        given = (samples, taps, np.zeros((0, 0)) if sent is None else sent)
        arrays = [np.require(array, output.dtype, ["C", "W"]) for array in given]
        self.variances.append(np.ones(samples.shape))
        _equalize(*arrays, self._window, self._slicer, self._position, output, self.variances[-1])
        self._position += samples.shape[1]
        return output


@inlined
def _length(window: _Window) -> int:
    return len(window.lags) or window.factor.shape[1]


@inlined
def _covariance(window: _Window, own: int, other: int, offset: int, fed_back: tuple[int, int]) -> Any:
    """Between the samples whose taps begin at `own` and at `other`, without the range of lags that is `fed_back`."""
    entry = pairs.zero(window.taps)
    for lag in range(_length(window) - offset):
        if not fed_back[0] <= lag < fed_back[1]:
            later = pairs.conjugate(pairs.load(window.taps, other + lag + offset))
            entry = pairs.add_product(entry, pairs.load(window.taps, own + lag), later)
    return entry


@inlined
def _entry(window: _Window, own: int, other: int, row: int, offset: int) -> Any:
    """Of the covariance matrix. Only feedback makes it depend on the row that a sample has reached."""
    first = window.delay + 1 - row
    if window.feedback and first < _length(window) - offset:
        return _covariance(window, own, other, offset, (first, first + window.feedback))
    return pairs.load(window.covariances, own + offset)


@inlined
def _estimate(window: _Window, first: int, now: int) -> None:
    """Row i is the sample of time now - i, and a symbol's age counts from now. The rings begin at `first`.

    For a short channel, the scratch begins with rows of zeros, so that every row reaches equally far back.
    """
    taps, factor, solved, mask = window.taps, window.factor, window.solved, window.samples.shape[1] - 1
    padding, length, numerator = len(window.lags), _length(window), pairs.zero(taps)
    denominator = simd.filled(taps, 1e-30)
    for place in range(padding, len(factor)):
        row, reach = place - padding, length - 1 if padding else min(place, length - 1)
        slot, at = first + ((now - row) & mask), place * length
        own, rest, wanted = slot * length, pairs.load(window.samples, slot), pairs.zero(taps)
        for age in range(max(row, window.delay + 1), min(row + length, window.delay + window.feedback + 1)):
            symbol = pairs.load(window.symbols, first + ((now - age) & mask))
            rest = pairs.subtract_product(rest, pairs.load(taps, own + age - row), symbol)
        if 0 <= window.delay - row < length:
            wanted = pairs.load(taps, own + window.delay - row)
        for offset in range(reach, 0, -1):
            entry = _entry(window, own, (first + ((now - row + offset) & mask)) * length, row, offset)
            for further in range(offset + 1, reach + 1):  # These still hold L D.
                partner = pairs.conjugate(pairs.load(factor, (place - offset) * length + further - offset))
                entry = pairs.subtract_product(entry, pairs.load(factor, at + further), partner)
            pairs.store(factor, at + offset, entry)
        diagonal = _entry(window, own, own, row, 0)[0] + window.noise
        for offset in range(1, reach + 1):
            scaled = pairs.load(factor, at + offset)
            lower = pairs.scale(scaled, simd.load_nth(factor, 2 * (place - offset) * length))
            pairs.store(factor, at + offset, lower)
            diagonal = diagonal - pairs.real_product(scaled, lower)
            wanted = pairs.subtract_product(wanted, lower, pairs.load(solved, 2 * (place - offset)))
            rest = pairs.subtract_product(rest, lower, pairs.load(solved, 2 * (place - offset) + 1))
        inverse = 1.0 / simd.maximum(diagonal, 0.5 * window.noise)
        simd.store_nth(factor, 2 * at, inverse)
        pairs.store(solved, 2 * place, wanted)
        pairs.store(solved, 2 * place + 1, rest)
        weighted = pairs.scale(wanted, inverse)
        numerator = pairs.add_product(numerator, pairs.conjugate(weighted), rest)
        denominator = denominator + pairs.real_product(weighted, wanted)
    inverse = 1.0 / denominator
    pairs.store(window.result, 0, pairs.scale(numerator, inverse))
    simd.store_nth(window.result, 2, simd.maximum(inverse - 1.0, 1e-12))


@kernel
def _equalize(
    samples: np.ndarray,
    taps: np.ndarray,
    sent: np.ndarray,
    window: _Window,
    slicer: Slicer,
    start: int,
    output: np.ndarray,
    variances: np.ndarray,
) -> None:
    ring, length, result = window.samples.shape[1], _length(window), window.result
    width = simd.width(result)
    for group in range(len(window.samples)):
        lanes = min(width, len(samples) - group * width)
        for time in range(samples.shape[1]):
            now = start + time
            slot, symbol = group * ring + (now & (ring - 1)), now - window.delay
            for lane in range(lanes):
                pairs.put(window.samples, slot, lane, samples[group * width + lane, time])
                for lag in range(length):
                    pairs.put(window.taps, slot * length + lag, lane, taps[group * width + lane, lag, time])
            for offset in range(length):
                earlier = (group * ring + ((now - offset) & (ring - 1))) * length
                pairs.store(
                    window.covariances, earlier + offset, _covariance(window, earlier, slot * length, offset, (0, 0))
                )
            if symbol >= len(window.training):
                _estimate(window, group * ring, now)
            for lane in range(lanes):
                stream = group * width + lane
                if symbol < len(window.training):
                    decided = window.training[symbol] if symbol >= 0 else 0j
                    output[stream, time] = simd.number_like(output, decided.real, decided.imag)
                else:
                    output[stream, time] = simd.number_like(output, result[0, lane], result[1, lane])
                    variances[stream, time] = result[2, lane]
                    if not window.feedback:
                        continue
                    real, imaginary = nearest_point(slicer, np.float64(result[0, lane]), np.float64(result[1, lane]))
                    decided = complex(sent[stream, time]) if len(sent) else complex(real, imaginary)
                pairs.put(window.symbols, group * ring + (symbol & (ring - 1)), lane, decided)
