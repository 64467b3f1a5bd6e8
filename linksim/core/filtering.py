"""A streaming FIR filter, shared by channels and fixed equalizers."""

import numpy as np

from linksim.core import simd
from linksim.core.jit import kernel
from linksim.core.numbers import matching_precision


class StreamingFilter:
    """y[n] = sum_k taps[k] x[n - lag - k], from rest. `taps` has one row, or one for each stream; so has `lags`."""

    def __init__(self, taps: np.ndarray, streams: int, dtype: np.dtype, lags: np.ndarray | None = None) -> None:
        self._taps = matching_precision(np.atleast_2d(taps), dtype)
        self._lags = np.zeros(len(self._taps), np.int64) if lags is None else lags
        self._history = np.zeros((streams, self._taps.shape[1] - 1 + int(self._lags.max())), self._taps.dtype)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._history, signal], axis=1, dtype=self._taps.dtype)
        output = np.empty(signal.shape, self._taps.dtype)
        _convolve(joined, self._taps, self._lags, output)
        self._history = joined[:, signal.shape[1] :].copy()
        return output


@kernel
def _convolve(joined: np.ndarray, taps: np.ndarray, lags: np.ndarray, output: np.ndarray) -> None:
    length = output.shape[1]
    for stream in range(output.shape[0]):
        row = min(stream, len(taps) - 1)
        newest = joined.shape[1] - length - lags[row]
        for time in range(0, length, simd.width(output)):
            by_real = by_imaginary = simd.filled(output, 0)
            for lag in range(taps.shape[1]):
                samples = simd.load_first(joined, (stream, newest + time - lag), length - time)
                by_real = simd.fma(samples, taps[row, lag].real, by_real)
                if simd.is_complex(output):
                    by_imaginary = simd.fma(samples, taps[row, lag].imag, by_imaginary)
            if simd.is_complex(output):
                by_real = by_real + simd.swap_pairs(simd.negate_odd(by_imaginary))
            simd.store_first(output, (stream, time), by_real, length - time)
