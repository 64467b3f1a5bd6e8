"""Power spectra."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


class Welch:
    """The mean periodogram of half-overlapping Hann windows, over any number of chunks."""

    def __init__(self, length: int) -> None:
        self._window = np.hanning(length + 1)[:-1]
        self._total, self._count = np.zeros(length), 0

    def add(self, signal: np.ndarray) -> None:
        """Samples (time,) or (streams, time). What does not fill a window is left out."""
        length = len(self._window)
        for row in np.atleast_2d(signal) if signal.shape[-1] >= length else ():
            segments = sliding_window_view(row, length)[:: length // 2]
            for start in range(0, len(segments), 256):
                self._total += np.sum(np.abs(np.fft.fft(segments[start : start + 256] * self._window)) ** 2, axis=0)
            self._count += len(segments)

    def result(self, sample_rate: float = 1.0, positive_only: bool = False) -> dict[str, np.ndarray]:
        """Frequencies and the two-sided density there."""
        length = len(self._window)
        density = np.fft.fftshift(self._total) / (max(self._count, 1) * np.sum(self._window**2) * sample_rate)
        first = length // 2 * positive_only
        return {
            "frequencies": np.fft.fftshift(np.fft.fftfreq(length, 1 / sample_rate))[first:],
            "density": density[first:],
        }


def window_length(samples: int, longest: int = 512) -> int:
    """A power of two that leaves about 16 windows to average."""
    return int(np.clip(1 << max(samples // 8, 1).bit_length() - 1, 4, longest))
