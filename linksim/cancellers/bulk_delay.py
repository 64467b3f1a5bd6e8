"""Where the echo begins, by cross-correlation with a flat spectrum (GCC-PHAT)."""

from functools import cache

import numpy as np
from scipy import fft

MAX_DELAY_S = 0.55
_CLEAR, _BORNE_OUT = 9.0, 6.0  # Standard deviations, anywhere and at a given place.


@cache
def _tapers(length: int) -> tuple[np.ndarray, np.ndarray]:
    """For the far end, and for the microphone's later half. Edges at one place would pass for an echo."""
    rise = np.sin(np.pi / 2 * np.minimum(np.arange(length, dtype=np.float32) / (length // 32), 1)) ** 2
    return rise * rise[::-1], np.pad(rise[: length - length // 2], (length // 2, 0)) * rise[::-1]


class DelaySearch:
    """Looks at the last `length` samples of both signals, about a second, each time it is called."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.length = fft.next_fast_len(int(1.02 * sample_rate_hz), real=True)
        self._millisecond, self._longest = sample_rate_hz / 1000, int(MAX_DELAY_S * sample_rate_hz)
        self._cross = self._mean = np.zeros(self.length // 2 + 1, np.complex64)
        self._hint: tuple[int, int] | None = None  # A peak, and when it was first seen.

    def __call__(self, far: np.ndarray, microphone: np.ndarray, time: int) -> int | None:
        """The lag of the echo's onset, negative if the echo leads; None until new samples bear a clear peak out.

        Two clicks alone make a clear peak. `time` counts samples.
        """
        far_taper, microphone_taper = _tapers(self.length)
        far, microphone = far[-self.length :] * far_taper, microphone[-self.length :] * microphone_taper
        self._cross = flattened(fft.rfft(microphone)) * flattened(fft.rfft(far)).conj()
        self._mean = 0.7 * self._mean + self._cross
        sizes = self._correlation(self._mean)
        peak, reach = int(np.argmax(sizes)), int(self._millisecond)
        if sizes[peak] < _CLEAR:
            self._hint = None
        elif self._hint is None or abs(self._lag(peak) - self._lag(self._hint[0])) > 2 * reach:
            self._hint = peak, time
        elif time - self._hint[1] > 0.45 * self.length:
            self._hint = peak, self._hint[1]
            if self._correlation(self._cross).take(range(peak - reach, peak + reach), mode="wrap").max() > _BORNE_OUT:
                earlier = np.arange(peak - 40 * reach, peak + 1)  # A reflection may be the strongest.
                return self._lag(int(earlier[np.argmax(sizes[earlier] >= max(0.4 * sizes[peak], _CLEAR))]))
        return None

    def slip(self, response: np.ndarray, delay: int) -> int | None:
        """By how many samples an echo with this response has moved at the last look, if it clearly has."""
        known = fft.rfft(np.pad(response, (delay, 0)), self.length)
        sizes = self._correlation(self._cross * flattened(known).conj())
        sizes[0] = 0
        return self._lag(int(np.argmax(sizes))) if sizes.max() > _CLEAR else None

    def _correlation(self, spectrum: np.ndarray) -> np.ndarray:
        sizes = np.abs(fft.irfft(spectrum, self.length))
        return sizes / (np.sqrt(np.mean(sizes**2)) + 1e-30)

    def _lag(self, index: int) -> int:
        return index - self.length if index > self._longest else index


def flattened(spectrum: np.ndarray) -> np.ndarray:
    """All bins at one size, but for those so weak that they may be leakage from a tone."""
    sizes = np.abs(spectrum)
    return spectrum * (1 / (sizes + 3e-3 * sizes.max() + 1e-30))
