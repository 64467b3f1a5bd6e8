"""The linear response from the sent symbols to the capture, which serves as the reference for clock and carrier."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from linksim.capture.levels import Pattern

_BEFORE, _AFTER = 16, 24  # Symbols on each side of the cursor.
_MOST_ROWS = 16384
_FINE = 32  # Steps per sample in the search for the cursor.


@dataclass(frozen=True)
class Response:
    taps: np.ndarray  # (symbols, samples per symbol)
    offset: complex
    unexplained: float  # The share of the capture's power that is noise, or not linear.

    def expected(self, pattern: Pattern, first: int, count: int) -> np.ndarray:
        """The capture without noise, (count, samples per symbol), from symbol `first` on."""
        symbols = pattern.at(np.arange(first - _AFTER, first + count + _BEFORE))
        return np.stack([np.convolve(symbols, taps, "valid") for taps in self.taps.T], axis=1) + self.offset

    def cursor(self, is_on_sample: bool) -> tuple[float, complex]:
        """The main cursor's time in symbols, and its value. Near the peak, it has the least interference."""
        pulse = self.taps.ravel()
        if not is_on_sample:
            pulse = signal.resample(pulse, _FINE * len(pulse))
        powers = np.abs(pulse.reshape(len(self.taps), -1)) ** 2
        shares = np.where(powers >= 0.7 * powers.max(), powers / (powers.sum(axis=0) + 1e-30), 0)
        best = int(np.argmax(shares))
        return best / powers.shape[1] - _BEFORE, pulse[best]


def fit_response(pattern: Pattern, indices: np.ndarray, samples: np.ndarray) -> Response:
    """Least squares on `samples`, (symbols, samples per symbol), of the symbols at `indices`."""
    symbols = pattern.at(indices[:, None] + np.arange(_BEFORE, -_AFTER - 1, -1))
    means = symbols.mean(axis=0)
    symbols = symbols - means
    products = symbols.conj().T @ symbols
    # Very short patterns and narrow spectra leave taps open. Those far from the cursor then yield first.
    penalties = 1e-4 * len(symbols) * (1 + np.abs(np.arange(-_BEFORE, _AFTER + 1)))
    taps = np.linalg.solve(products + np.diag(penalties), symbols.conj().T @ samples)
    unexplained = np.mean(np.var(samples - symbols @ taps, axis=0)) / (np.mean(np.var(samples, axis=0)) + 1e-30)
    return Response(taps, np.mean(samples.mean(axis=0) - means @ taps), float(unexplained))


def enough_of(indices: np.ndarray) -> np.ndarray:
    """As many as a fit needs. An even step would mistake an interleaved converter's tones for a DC offset."""
    if len(indices) <= _MOST_ROWS:
        return indices
    return np.sort(np.random.default_rng(0).choice(indices, _MOST_ROWS, replace=False))
