"""Finding the spectral lines by which a signal shows its symbol rate and its carrier."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, special

_FALSE_ALARMS = 1e-11  # For each frequency that is tried.
_CYCLES = (128, 1024, 8192)  # In one segment. Short ones suit bursts and drift, and long ones suit faint lines.
_NEIGHBOURS = 81  # The bins whose median is the continuum.
_FEWEST_SYMBOLS = 32


class Line(NamedTuple):
    power: float  # Above the continuum. It is about the number of samples that the line explains.
    frequency: float


def spectral_lines(feature: np.ndarray, rate: float, low: float, high: float, cycle_hz: float) -> list[Line]:
    """The lines of `feature` between two frequencies that noise does not explain, strongest first.

    Segments are measured in cycles of `cycle_hz`. Each is scaled to unit energy, so loud noise hides no quiet burst.
    """
    if max(abs(low), abs(high)) > 0.55 * rate or cycle_hz > rate:
        return []
    found = []
    for length in sorted({min(fft.next_fast_len(int(cycles * rate / cycle_hz)), len(feature)) for cycles in _CYCLES}):
        if length >= _FEWEST_SYMBOLS * rate / cycle_hz:
            found += [(line, rate / length) for line in _lines_in_segments(feature, length, rate, low, high)]
    lines: list[Line] = []
    for line, resolution in sorted(found, reverse=True):
        if all(abs(line.frequency - other.frequency) > 2 * resolution for other in lines):
            # The longest segments that still hold most of the line give its frequency best.
            _, frequency = min(
                (own, other.frequency)
                for other, own in found
                if abs(other.frequency - line.frequency) <= resolution and other.power >= line.power / 2
            )
            lines.append(Line(line.power, frequency))
    return lines


def _lines_in_segments(feature: np.ndarray, length: int, rate: float, low: float, high: float) -> Iterator[Line]:
    segments = sliding_window_view(np.pad(feature, length // 2), length)[:: length // 2]
    window = np.hanning(length).astype(np.float32)
    if not np.iscomplexobj(feature):
        segments = segments - segments.mean(axis=1, keepdims=True)
    segments = segments * window
    energies = np.sum(np.abs(segments) ** 2, axis=1)
    is_used = energies > 1e-8 * energies.max()  # The others hold only the rounding errors of silence.
    if not is_used.any():
        return
    size = fft.next_fast_len(2 * length)
    bins = np.arange(int(low / rate * size) - _NEIGHBOURS // 2, int(high / rate * size) + _NEIGHBOURS // 2 + 1)
    segments = segments[is_used] / np.sqrt(energies[is_used, None])
    if np.iscomplexobj(feature):
        powers = np.abs(fft.fft(segments, size)[:, bins % size]) ** 2
    else:
        powers = np.abs(fft.rfft(segments, size)[:, np.minimum(bins % size, -bins % size)]) ** 2
    total, levels = powers.sum(axis=0, dtype=float), np.median(powers, axis=1).astype(float) + 1e-12
    continuum = ndimage.median_filter(total, _NEIGHBOURS, mode="mirror")
    # In noise, the total has a gamma distribution. Overlapping segments count for less than independent ones.
    count = max(levels.sum() ** 2 / np.sum(levels**2) / 2, 1)
    threshold = max(special.gammainccinv(count, _FALSE_ALARMS) / special.gammainccinv(count, 0.5), 1.25)
    is_peak = (total == ndimage.maximum_filter1d(total, 9)) & (total > threshold * continuum)
    peaks = np.flatnonzero(is_peak & (bins >= low / rate * size) & (bins <= high / rate * size))
    for peak in peaks[np.argsort(-total[peaks])[:8]]:
        before, top, after = np.log(total[peak - 1 : peak + 2] + 1e-30)
        shift = (before - after) / (2 * (before - 2 * top + after) - 1e-12)
        yield Line(float(total[peak] - continuum[peak]), float((bins[peak] + shift) * rate / size))


def transition_rate(
    signal: np.ndarray, rate: float, low: float, high: float, centered: Callable[[np.ndarray, int], np.ndarray]
) -> float | None:
    """The symbol rate of a real baseband signal, as the clock that most of its transitions keep to.

    The rate decides which filter is right, so it tries one for each octave. `centered` takes the filtered signal and
    its samples per symbol, and subtracts the decision threshold.
    """
    spectrum, lines, top = fft.rfft(signal, size := fft.next_fast_len(len(signal), True)), [], high
    while top > max(low, _FEWEST_SYMBOLS * rate / len(signal)):
        bottom = max(top / 2, low)
        middle = (top * bottom) ** 0.5
        length = fft.next_fast_len(int(6 * middle / rate * size), True)
        kept = spectrum[: length // 2]
        gains = 1 / (1 + (np.arange(len(kept), dtype=np.float32) * rate / size / (0.65 * middle)) ** 6)
        impulses = crossings(centered(fft.irfft(kept * gains, length), 6))
        lines += spectral_lines(impulses, rate * length / size, 0.97 * bottom, 1.03 * top, middle)
        top = bottom
    if not lines:
        return None
    # Sharp transitions keep to the clock's harmonics too.
    best = max(lines)
    ratios = [best.frequency / line.frequency for line in lines if line.power > 0.8 * best.power]
    return best.frequency / max(round(ratio) for ratio in ratios if abs(ratio / max(round(ratio), 1) - 1) < 0.005)


def crossings(signal: np.ndarray) -> np.ndarray:
    """A unit impulse at each zero crossing, shared between the two samples around it."""
    signal = np.where(np.abs(signal) > 1e-4 * np.abs(signal).max(), signal, 1e-30)
    (before,) = np.nonzero(np.diff(signal > 0))
    fractions = signal[before] / (signal[before] - signal[before + 1])
    impulses = np.zeros(len(signal), np.float32)
    impulses[before] = 1 - fractions
    impulses[before + 1] += fractions
    return impulses
