"""Guesses at a capture's samples per symbol, for when the given number does not fit."""

import numpy as np
from scipy import fft, ndimage

from linksim.capture.reading import FEWEST_SYMBOLS, LOWEST_RATIO

_MOST_SAMPLES = 1 << 18
_TONES = 3
_USUAL = (1, 2, 4, 8, 3, 5, 6, 10, 16, 20, 32)
_STEP, _STEPS = 0.0015, 24  # A search tolerates half of this step.


def tone_ratios(samples: np.ndarray) -> list[float]:
    """The power of a modulated signal, and that of its slope, hold a tone at the symbol rate."""
    samples, found = loudest_part(samples, _MOST_SAMPLES), []
    for values in (np.diff(samples), samples):
        powers = np.abs(values) ** 2
        size = fft.next_fast_len(2 * len(powers), real=True)
        spectrum = np.abs(fft.rfft((powers - powers.mean()) * np.hanning(len(powers)), size))
        # The tone must stand out from its neighbourhood, and a weak harmonic must not win by a quiet one.
        heights = spectrum - 3 * ndimage.uniform_filter1d(spectrum, 201)
        heights[(spectrum < ndimage.maximum_filter1d(spectrum, 41)) | (np.arange(len(spectrum)) < FEWEST_SYMBOLS)] = 0
        found.append([peak / size for peak in np.argsort(-heights)[:_TONES] if heights[peak] > 0])
    tones = [own[rank] for rank in range(_TONES) for own in found if rank < len(own)]
    # Below 2 samples per symbol, the tone shows at its alias.
    return _usable([ratio for tone in tones for ratio in (1 / tone, 1 / (1 - tone))], len(samples))


def likely_ratios(samples: np.ndarray, given: float | None, sent_count: int) -> list[float]:
    """The most likely come first."""
    tones, near, multiples = tone_ratios(samples), [], []
    if given:
        near = [given * (1 + sign * _STEP * step) for step in range(1, _STEPS + 1) for sign in (1, -1)]
        multiples = [given * 2, given / 2]
    guesses = [*tones[:2], len(samples) / sent_count, *multiples, *near[:6], *_USUAL, *tones[2:], *near[6:]]
    return _usable(guesses, len(samples))


def loudest_part(samples: np.ndarray, count: int) -> np.ndarray:
    starts = range(0, max(len(samples) - count, 0) + 1, count // 2)
    return max((samples[start : start + count] for start in starts), key=np.var)


def _usable(ratios: list[float], length: int) -> list[float]:
    kept: list[float] = []
    for ratio in ratios:
        if LOWEST_RATIO <= ratio <= length / FEWEST_SYMBOLS and all(abs(ratio / own - 1) > 2e-4 for own in kept):
            kept.append(float(ratio))
    return kept
