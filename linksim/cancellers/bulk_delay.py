"""Where the echo begins, by cross-correlation with a flat spectrum (GCC-PHAT)."""

from functools import cache

import numpy as np
from scipy import fft

MAX_DELAY_S = 1.25
_HEARD_S = 0.51  # Of the microphone, in one look.
_CLEAR, _BORNE_OUT = 9.0, 6.0  # Standard deviations, anywhere and at a given place.
_PARTS = 9  # Of the correlation, each about a quarter of a second.


@cache
def _tapers(length: int, heard: int) -> tuple[np.ndarray, np.ndarray]:
    """For the far end, and for the microphone's last `heard` samples. Edges at one place would pass for an echo."""
    rise = np.sin(np.pi / 2 * np.minimum(np.arange(length, dtype=np.float32) / (heard // 16), 1)) ** 2
    return rise * rise[::-1], np.pad(rise[:heard], (length - heard, 0)) * rise[::-1]


class DelaySearch:
    """Each call compares the microphone's last half second with the far end's last `length` samples."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._heard, self._millisecond = int(_HEARD_S * sample_rate_hz), sample_rate_hz / 1000
        self.length = int(MAX_DELAY_S * sample_rate_hz) + self._heard
        # With this many zeros behind the signals, a late echo cannot wrap round and pass for an early one.
        self._size = _PARTS * fft.next_fast_len((self.length + self._heard) // _PARTS + 1, real=True)
        self._cross = self._mean = np.zeros(self._size // 2 + 1, np.complex64)
        self._hint: tuple[int, int] | None = None  # A peak, and when it was first seen.

    def __call__(self, far: np.ndarray, microphone: np.ndarray, time: int) -> int | None:
        """The lag of the echo's onset, negative if the echo leads; None until new samples confirm a clear peak.

        Two clicks alone make a clear peak. `time` counts samples.
        """
        far_taper, microphone_taper = _tapers(self.length, self._heard)
        far, microphone = far[-self.length :] * far_taper, microphone[-self.length :] * microphone_taper
        self._cross = flattened(fft.rfft(microphone, self._size)) * flattened(fft.rfft(far, self._size)).conj()
        self._mean = 0.7 * self._mean + self._cross
        sizes = self._correlation(self._mean)
        peak, reach = int(np.argmax(sizes)), int(self._millisecond)
        if sizes[peak] < _CLEAR:
            self._hint = None
        elif self._hint is None or abs(self._lag(peak) - self._lag(self._hint[0])) > 2 * reach:
            self._hint = peak, time
        elif time - self._hint[1] > 0.9 * self._heard:
            self._hint = peak, self._hint[1]
            if self._correlation(self._cross).take(range(peak - reach, peak + reach), mode="wrap").max() > _BORNE_OUT:
                earlier = np.arange(peak - 40 * reach, peak + 1)  # A reflection may be the strongest.
                return self._lag(int(earlier[np.argmax(sizes[earlier] >= max(0.4 * sizes[peak], _CLEAR))]))
        return None

    def slip(self, response: np.ndarray, delay: int) -> int | None:
        """By how many samples an echo with this response has moved at the last look, if it clearly has."""
        known = fft.rfft(np.pad(response, (delay, 0)), self._size)
        sizes = self._correlation(self._cross * flattened(known).conj())
        sizes[0] = 0
        lag = (int(np.argmax(sizes)) + delay + self._heard) % self._size - delay - self._heard
        return lag if sizes.max() > _CLEAR else None

    def _correlation(self, spectrum: np.ndarray) -> np.ndarray:
        """In units of its RMS over its loudest second. Where the far end was silent, it is no measure of chance."""
        sizes = np.abs(fft.irfft(spectrum, self._size))
        powers = np.mean(sizes.reshape(_PARTS, -1) ** 2, axis=1)
        return sizes / (np.sqrt(np.convolve(np.tile(powers, 2), np.full(4, 0.25), "valid").max()) + 1e-30)

    def _lag(self, index: int) -> int:
        return index - self._size if index > self.length else index


def flattened(spectrum: np.ndarray) -> np.ndarray:
    """Scale all bins to one magnitude, except those so weak that they may be leakage from a tone."""
    sizes = np.abs(spectrum)
    return spectrum * (1 / (sizes + 3e-3 * sizes.max() + 1e-30))
