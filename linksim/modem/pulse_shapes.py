"""The taps of pulses. Times are in symbols."""

from functools import lru_cache

import numpy as np
from scipy import special

MAX_SPAN = 256
_LEFT_INTERFERENCE = 1e-5


def raised_cosine(times: np.ndarray, rolloff: float) -> np.ndarray:
    """sinc(t) cos(pi rolloff t) / (1 - (2 rolloff t)^2), in a form with no division."""
    return np.sinc(times) * np.pi / 4 * (np.sinc(rolloff * times + 0.5) + np.sinc(rolloff * times - 0.5))


def root_raised_cosine(times: np.ndarray, rolloff: float) -> np.ndarray:
    """The transform of the flat part of its spectrum, plus those of the two flanks. No term is ever 0 / 0."""
    flanks = sum(np.sinc(rolloff * times + side / 4) * np.cos(np.pi * (times + side / 4)) for side in (1, -1))
    return (1 - rolloff) * np.sinc((1 - rolloff) * times) + rolloff * flanks


def gaussian_deviation(bandwidth_time: float) -> float:
    """The standard deviation of a Gaussian filter's response, from its 3 dB bandwidth."""
    return float(np.sqrt(np.log(2)) / (2 * np.pi * bandwidth_time))


def gaussian_phase(times: np.ndarray, bandwidth_time: float) -> np.ndarray:
    """The integral, from 0 to 1, of one symbol's rectangle after a Gaussian filter. It is 1/2 at time 0."""
    deviation = gaussian_deviation(bandwidth_time)
    late, early = ((times + side) / deviation for side in (0.5, -0.5))
    ramps = [x * special.ndtr(x) + np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) for x in (late, early)]
    return deviation * (ramps[0] - ramps[1])


def interference(response: np.ndarray, samples_per_symbol: int) -> float:
    """The power at the other symbols' instants, over that at the peak."""
    peak = int(np.argmax(np.abs(response)))
    return float(np.sum(np.abs(response[peak % samples_per_symbol :: samples_per_symbol] / response[peak]) ** 2) - 1)


@lru_cache(maxsize=64)
def pulse_taps(shape: str, samples_per_symbol: int, width: float, span: int | None) -> np.ndarray:
    """Symmetric taps of unit energy. `width` is the rolloff, or a Gaussian's bandwidth times the symbol time."""
    if shape == "rectangular" or (samples_per_symbol == 1 and shape != "gaussian"):
        return np.full(samples_per_symbol, samples_per_symbol**-0.5)
    span = span or _sufficient_span(shape, samples_per_symbol, width)
    half = span * samples_per_symbol // 2
    times = np.abs(np.arange(-half, half + 1)) / samples_per_symbol
    if shape == "gaussian":
        taps = np.exp(-0.5 * (times / gaussian_deviation(width)) ** 2)
    else:
        taps = (raised_cosine if shape == "raised_cosine" else root_raised_cosine)(times, width)
    return taps / np.linalg.norm(taps)


def _sufficient_span(shape: str, samples_per_symbol: int, width: float) -> int:
    if shape == "gaussian":
        return 2 * int(np.ceil(4 * gaussian_deviation(width)))
    for span in (*range(8, 64, 2), *range(64, MAX_SPAN, 16)):
        root = pulse_taps("root_raised_cosine", min(samples_per_symbol, 8), width, span)
        if interference(np.convolve(root, root), min(samples_per_symbol, 8)) < _LEFT_INTERFERENCE:
            return span
    return MAX_SPAN
