"""A streaming FIR filter, shared by channels and fixed equalizers."""

from typing import Any, cast

import numpy as np

from linksim.core.numbers import matching_precision
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import WHITE_NOISE, Traits
from linksim.core.wire import Wire, after_given_filter, begun
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel


class StreamingFilter:
    """y[n] = sum_k taps[k] x[n - lag - k], from rest. `taps` has one row, or one for each stream; so has `lags`."""

    def __init__(self, taps: np.ndarray, streams: int, dtype: np.dtype, lags: np.ndarray | None = None) -> None:
        self._taps = matching_precision(np.atleast_2d(taps), dtype)
        self._quick_taps = _real_if_so(self._taps)
        self._lags = np.zeros(len(self._taps), np.int64) if lags is None else lags
        self._history = np.zeros((streams, self._taps.shape[1] - 1 + int(self._lags.max())), self._taps.dtype)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        signal = np.ascontiguousarray(signal, self._taps.dtype)
        length, memory = signal.shape[1], self._history.shape[1]
        output = np.empty_like(signal)
        # Only the first samples need the history, so the rest is filtered where it lies.
        head = np.concatenate([self._history, signal[:, :memory]], axis=1)
        _filter(head, memory, self._quick_taps, self._lags, output, 0, min(memory, length))
        _filter(signal, 0, self._quick_taps, self._lags, output, memory, length)
        self._history = (head[:, length:] if length < memory else signal[:, length - memory :]).copy()
        return output


class FixedFilter(Role):
    """Base of the blocks that are one filter. A subclass has `taps`."""

    takes = SAMPLES
    traits = Traits(linear=True)

    def describe(self, wire: Wire) -> Wire:
        is_receive_filter = bool(self.traits.completes) and wire.format.transmitter and wire.samples_per_symbol > 1
        after = Wire.filtered if is_receive_filter or WHITE_NOISE in self.traits.completes else after_given_filter
        return after(begun(wire), cast(Any, self).taps, self.delay)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._filter = StreamingFilter(cast(Any, self).taps, streams, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._filter(signal)


class InterpolatingFilter:
    """A `StreamingFilter` on the input with factor - 1 zeros after each sample, which it never multiplies."""

    def __init__(self, taps: np.ndarray, factor: int, streams: int, dtype: np.dtype) -> None:
        phases = np.pad(taps, (0, -len(taps) % factor)).reshape(-1, factor).T
        self._filters = [StreamingFilter(phase, streams, dtype) for phase in phases]

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        return np.stack([phase(signal) for phase in self._filters], axis=2).reshape(len(signal), -1)


def valid_convolution(rows: np.ndarray, taps: np.ndarray, spacing: int = 1) -> np.ndarray:
    """numpy.convolve(row, taps, "valid") for each of `rows`, which are contiguous, with the taps `spacing` apart."""
    memory = (len(taps) - 1) * spacing
    output = np.empty((len(rows), max(rows.shape[1] - memory, 0)), rows.dtype)
    _filter(rows, memory, _real_if_so(taps[None]), np.zeros(1, np.int64), output, 0, output.shape[1], spacing)
    return output


def _real_if_so(taps: np.ndarray) -> np.ndarray:
    return taps if taps.imag.any() else np.ascontiguousarray(taps.real)


def _filter(
    source: np.ndarray,
    shift: int,
    taps: np.ndarray,
    lags: np.ndarray,
    output: np.ndarray,
    start: int,
    end: int,
    spacing: int = 1,
) -> None:
    """Real taps treat both parts of a complex sample alike, which halves the work."""
    if source.dtype == taps.dtype:
        _convolve(source, shift, taps, lags, output, start, end, spacing)
    else:
        parts = taps.dtype
        _convolve(source.view(parts), 2 * shift, taps, 2 * lags, output.view(parts), 2 * start, 2 * end, 2 * spacing)


@inlined
def _accumulate(sums: Any, samples: Any, tap: Any, like: np.ndarray) -> Any:
    return simd.fma(samples, tap.real, sums[0]), simd.fma(samples, tap.imag, sums[1]) if simd.is_complex(
        like
    ) else sums[1]


@inlined
def _total(sums: Any, like: np.ndarray) -> Any:
    return sums[0] + simd.swap_pairs(simd.negate_odd(sums[1])) if simd.is_complex(like) else sums[0]


@kernel
def _convolve(
    source: np.ndarray,
    shift: int,
    taps: np.ndarray,
    lags: np.ndarray,
    output: np.ndarray,
    start: int,
    end: int,
    spacing: int,
) -> None:
    """Fill output[:, start:end], where output[:, n] goes with source[:, n + shift]."""
    width = simd.width(output)
    zeros = simd.filled(output, 0), simd.filled(output, 0)
    for stream in range(output.shape[0]):
        row = min(stream, len(taps) - 1)
        offset, time = shift - lags[row], start
        # Several sums at once keep the multipliers busy. AVX2 has registers for four real ones, or two complex ones.
        step = (2 if simd.is_complex(output) else 4) * width
        while time + step <= end:
            first = second = third = fourth = zeros
            for lag in range(taps.shape[1]):
                tap, at = simd.item(taps, row * taps.shape[1] + lag), time + offset - lag * spacing
                first = _accumulate(first, simd.load(source, (stream, at)), tap, output)
                second = _accumulate(second, simd.load(source, (stream, at + width)), tap, output)
                if not simd.is_complex(output):
                    third = _accumulate(third, simd.load(source, (stream, at + 2 * width)), tap, output)
                    fourth = _accumulate(fourth, simd.load(source, (stream, at + 3 * width)), tap, output)
            simd.store(output, (stream, time), _total(first, output))
            simd.store(output, (stream, time + width), _total(second, output))
            if not simd.is_complex(output):
                simd.store(output, (stream, time + 2 * width), _total(third, output))
                simd.store(output, (stream, time + 3 * width), _total(fourth, output))
            # The last round overlaps the one before, since a single sum would wait for itself.
            time = min(time + step, end - step) if time + step + width < end else time + step
        for rest in range(time, end, width):
            sums = zeros
            for lag in range(taps.shape[1]):
                samples = simd.load_first(source, (stream, rest + offset - lag * spacing), end - rest)
                sums = _accumulate(sums, samples, taps[row, lag], output)
            simd.store_first(output, (stream, rest), _total(sums, output), end - rest)
