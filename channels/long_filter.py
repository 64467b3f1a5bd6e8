"""A streaming filter for responses of thousands of taps."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from channels.fir import FIR
from linksim.core.filtering import StreamingFilter
from linksim.core.numbers import matching_precision

_MOST_DIRECT_TAPS = 256


def fastest_filter(taps: np.ndarray, streams: int, dtype: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
    """A filter with these taps, from rest."""
    return (StreamingFilter if len(taps) <= _MOST_DIRECT_TAPS else _OverlapSave)(taps, streams, dtype)


class LongFIR(FIR):
    """`fir` with one tap for each sample, by the FFT where that is faster. Its output differs by rounding."""

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._fastest = fastest_filter(self.taps, streams, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._fastest(signal)


class _OverlapSave:
    def __init__(self, taps: np.ndarray, streams: int, dtype: np.dtype) -> None:
        self._taps = matching_precision(taps, dtype)
        dtype = self._taps.dtype
        self._history = np.zeros((streams, len(taps) - 1), dtype)
        self._forward, self._back = (fft.fft, fft.ifft) if dtype.kind == "c" else (fft.rfft, fft.irfft)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        length, memory = signal.shape[1], self._history.shape[1]
        size = fft.next_fast_len(memory + min(max(length, 1), 7 * memory), real=True)
        spectrum = self._forward(self._taps, size)
        whole = np.concatenate([self._history, signal], axis=1)
        output = np.empty(signal.shape, whole.dtype)
        for start in range(0, length, size - memory):
            piece = self._forward(whole[:, start : start + size], size)
            piece *= spectrum
            output[:, start : start + size - memory] = self._back(piece, size)[:, memory : memory + length - start]
        self._history = whole[:, length:].copy()
        return output
