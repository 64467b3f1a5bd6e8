"""A room's response, of thousands of taps, from symbols that are known or only likely."""

import numpy as np
from scipy import fft, ndimage

_STEPS = 5  # Of conjugate gradients in each fit, which starts from the last.
_LEAST_NOISE = 1e-5  # Of a signal of unit power.
_MOST_LEVERAGE = 0.6


def smoothed(values: np.ndarray, width: int, mode: str = "reflect") -> np.ndarray:
    """The moving average of values that are not negative."""
    return np.maximum(ndimage.uniform_filter1d(values, width, mode=mode), 0)


class Response:
    """Fits samples = taps * symbols + noise, at two samples for each symbol.

    It minimises sum |residual|^2 / noise + sum |tap|^2 / expected power. The noise is measured along time, so what
    unknown symbols or a bang spoil counts for little. The expected power is measured along the delay, so a tap that is
    lost in the noise stays near zero, and a long estimate costs a short room nothing.
    """

    def __init__(self, length: int) -> None:
        self.taps = np.zeros(length, np.complex64)
        self._leverage: np.ndarray | float = 0.0

    def fit(self, samples: np.ndarray, symbols: np.ndarray) -> None:
        """Sets `spectrum`, `expected` (taps * symbols), `residual`, and `weights`, which are 1 / noise."""
        self.size = 2 * fft.next_fast_len(max(len(samples), 2 * len(symbols) + len(self.taps)) // 2 + 1)
        self._sent, self._count = np.tile(fft.fft(symbols.astype(np.complex64), self.size // 2), 2), len(samples)
        residual = samples - self._convolved(self.taps)
        weights = self._weights_for(residual)
        energies = np.zeros(self.size, np.float32)
        energies[: 2 * len(symbols) : 2] = np.abs(symbols) ** 2
        energy_spectrum = fft.rfft(energies)
        information = fft.irfft(fft.rfft(weights, self.size) * energy_spectrum.conj())[: len(self.taps)]
        information = np.maximum(information, 1e-4 * information.max())
        gradient = self._correlated(weights * residual)
        powers = _expected_powers(np.abs(self.taps + gradient / information) ** 2, 1 / information)
        doubts = 1 / (information + 1 / powers)
        self._descend(gradient - self.taps / powers, weights, powers, doubts)
        self.spectrum = fft.fft(self.taps, self.size)
        self.expected = fft.ifft(self.spectrum * self._sent)[: self._count]
        # A fit absorbs a share of the noise too, so the residual alone would understate the noise.
        shares = weights * fft.irfft(fft.rfft(doubts, self.size) * energy_spectrum)[: self._count]
        self.residual = (samples - self.expected) / (1 - np.clip(shares, 0, _MOST_LEVERAGE))
        self._leverage = float(np.clip(np.average(shares, weights=weights), 0, _MOST_LEVERAGE))
        self.weights = self._weights_for(samples - self.expected)

    def _weights_for(self, residual: np.ndarray) -> np.ndarray:
        return (1 - self._leverage) / (smoothed(np.abs(residual) ** 2, 256) + _LEAST_NOISE)

    def _convolved(self, taps: np.ndarray) -> np.ndarray:
        return fft.ifft(fft.fft(taps, self.size) * self._sent)[: self._count]

    def _correlated(self, samples: np.ndarray) -> np.ndarray:
        return fft.ifft(fft.fft(samples, self.size) * self._sent.conj())[: len(self.taps)]

    def _descend(self, gradient: np.ndarray, weights: np.ndarray, powers: np.ndarray, doubts: np.ndarray) -> None:
        direction = doubts * gradient
        size = np.sum(gradient.conj() * direction).real
        for _ in range(_STEPS):
            if size < 1e-6:
                return
            change = self._correlated(weights * self._convolved(direction)) + direction / powers
            step = size / np.sum(direction.conj() * change).real
            self.taps, gradient = self.taps + step * direction, gradient - step * change
            size, last_size = np.sum(doubts * np.abs(gradient) ** 2), size
            direction = doubts * gradient + size / last_size * direction


def _expected_powers(measured: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Strong taps show in a short average, and a faint tail only in a long one."""
    strong = smoothed(measured, 9) - 2.5 * noise
    faint = smoothed(np.minimum(measured, 8 * noise), 301) - 1.05 * noise
    return np.maximum(np.maximum(strong, faint), 0.003 * noise)
