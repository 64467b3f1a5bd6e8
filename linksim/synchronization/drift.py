"""The spectral line of a carrier whose frequency drifts within a block of symbols."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.synchronization.lines import clear_above, strongest_line

_CANDIDATES = 8
_WIDEST_SWEEP = 0.6  # In cycles per symbol, over one block.
_SIGNIFICANT = 8  # The gain in log-likelihood that a slope must bring. Noise gives it in one block of 15,000.
_STRONGER = 1.03  # And its gain in amplitude, so that a little phase noise does not pass for a slope.


class Sweep(NamedTuple):
    """Each field has one number for each stream."""

    frequency: np.ndarray  # At the block's middle, in cycles per symbol.
    slope: np.ndarray  # In cycles per symbol squared; 0 if a steady spectral line explains the block as well.
    is_clear: np.ndarray


def strongest_sweep(terms: np.ndarray, expected_slope: np.ndarray) -> Sweep:
    """Of `terms` (streams, versions, time), in which the carrier is a tone in noise."""
    streams, length = np.arange(len(terms)), terms.shape[2]
    steady_frequency, steady_amplitude, steady_clarity, _ = strongest_line(terms)
    row, slopes = _likely_slopes(terms)
    slopes = np.column_stack([expected_slope, slopes])
    frequency, amplitude, _, best = strongest_line(_straightened(row, slopes))
    slope = slopes[streams, best]
    slope = slope + _remaining_slope(_straightened(row, slope[:, None])[:, 0], frequency, amplitude)
    frequency, amplitude, clarity, _ = strongest_line(_straightened(row, slope[:, None]))
    ratio = np.abs(steady_amplitude) / (np.abs(amplitude) + 1e-30)
    is_steady, level = steady_clarity > clear_above(terms[0].size), clear_above(terms[0].size * length)
    sweeps = (clarity * (1 - ratio**2) > _SIGNIFICANT) & (ratio * _STRONGER < 1) & (clarity > level)
    return Sweep(np.where(sweeps, frequency, steady_frequency), slope * sweeps, sweeps | is_steady)


def _likely_slopes(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best version, and slopes to try on it. A sweep times its own delayed conjugate is a steady tone."""
    lag, size = terms.shape[2] // 4, 4 * terms.shape[2]
    slopes = fft.fftfreq(size) / lag
    within = np.abs(slopes) * terms.shape[2] <= _WIDEST_SWEEP
    spectra = np.abs(fft.fft(terms[..., lag:] * terms[..., :-lag].conj(), size)[..., within])
    best = np.arange(len(terms)), spectra.max(axis=2).argmax(axis=1)
    return terms[best], slopes[within][np.argsort(spectra[best], axis=1)[:, -_CANDIDATES:]]


def _straightened(row: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(streams, slopes, time): `row` with each slope taken out."""
    times = np.arange(row.shape[1]) - row.shape[1] / 2
    angles = (-np.pi * slopes[..., None] * times**2).astype(np.float32)
    return row[:, None] * (np.cos(angles) + 1j * np.sin(angles))


def _remaining_slope(row: np.ndarray, frequency: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """By a least-squares fit of a parabola to the phase that the spectral line leaves."""
    times = np.arange(row.shape[1])
    phases = (row * np.exp(-2j * np.pi * frequency[:, None] * times) / (amplitude[:, None] + 1e-30)).imag
    parabola = np.pi * (times - len(times) / 2) ** 2
    parabola -= parabola.mean()
    return np.clip(phases @ parabola / (parabola @ parabola), -2 / len(times) ** 2, 2 / len(times) ** 2)
