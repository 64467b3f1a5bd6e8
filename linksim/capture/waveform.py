"""A capture's values at any time."""

import numpy as np
from scipy import fft

_OVERSAMPLING = 4  # A cubic spline then errs by -67 dB at the band's edge, and far less inside.
_PADDING = 64  # Symbols of silence, so that the capture's two ends do not meet.


class Waveform:
    """The band-limited signal through `samples`, of which there are `ratio` to a symbol.

    Frequencies that `samples_per_symbol` could not hold are removed, so that their noise does not alias.
    """

    def __init__(self, samples: np.ndarray, ratio: float, samples_per_symbol: int) -> None:
        self.samples_per_symbol = samples_per_symbol
        self.duration = len(samples) / ratio  # In symbols, as are all times.
        self.is_complex = np.iscomplexobj(samples)
        size = fft.next_fast_len(len(samples) + int(_PADDING * ratio), real=True)
        highest = int(size / 2 * min(1, samples_per_symbol / ratio))
        dense_size = fft.next_fast_len(2 * _OVERSAMPLING * highest, real=True)
        bins = np.arange(-highest if self.is_complex else 0, highest + 1)
        # Dividing by the spline's own response makes it pass through the samples.
        weights = dense_size / size * 3 / (2 + np.cos(2 * np.pi * bins / dense_size))
        weights[2 * np.abs(bins) == size] /= 2
        if self.is_complex:
            spectrum = np.zeros(dense_size, complex)
            spectrum[bins] = fft.fft(samples, size)[bins] * weights
            self._knots = fft.ifft(spectrum, overwrite_x=True)
        else:
            self._knots = fft.irfft(fft.rfft(samples, size)[bins] * weights, dense_size)
        self._knots_per_symbol = ratio * dense_size / size

    def at(self, times: np.ndarray) -> np.ndarray:
        places = times * self._knots_per_symbol
        whole = np.floor(places).astype(int)
        after = places - whole
        before = 1 - after
        first, second, third, fourth = (self._knots.take(whole + step, mode="wrap") for step in (-1, 0, 1, 2))
        outer = first * (before * before * before) + fourth * (after * after * after)
        inner = second * (4 - 3 * after * after * (1 + before)) + third * (4 - 3 * before * before * (1 + after))
        return (outer + inner) / 6

    def around(self, times: np.ndarray) -> np.ndarray:
        """The samples of the symbols at `times`, along a new last axis."""
        return self.at(times[..., None] + np.arange(self.samples_per_symbol) / self.samples_per_symbol)
