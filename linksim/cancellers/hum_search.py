"""Finding a hum's frequency in a stretch of sound."""

import numpy as np
from scipy import fft, ndimage, signal

_CLEAR = 30  # A spectral line's power over its neighbours' median. Noise gets there once in 2^30 frequencies.
_NEIGHBOURS_HZ = 25
_SYLLABLE_S = 0.05


def search_hum(
    sound: np.ndarray, rate: float, frequency_hz: float, orders: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies within `tolerance` of `frequency_hz`, and for each the power of its orders that stand out clearly.

    Loud moments count for little, so that the hum is found between a talker's syllables.
    """
    sound = sound - sound.mean()
    power = ndimage.uniform_filter1d(sound**2, max(round(_SYLLABLE_S * rate), 1))
    quiet = max(1.5 * np.percentile(power, 10), 1e-6 * power.max(), 1e-30)
    weights = signal.windows.tukey(len(sound), 0.5) * quiet / np.maximum(power, quiet)
    length = fft.next_fast_len(4 * len(sound), real=True)
    spectrum, frequencies = np.abs(fft.rfft(weights * sound, length)) ** 2, fft.rfftfreq(length, 1 / rate)
    steps = int(tolerance * frequency_hz * orders[-1] / frequencies[1]) + 1
    candidates = frequency_hz * (1 + tolerance * np.arange(-steps, steps + 1) / steps)
    scores, faintest = np.zeros(len(candidates)), 1e-6 * spectrum.max()
    for order in orders:
        reach_hz = _NEIGHBOURS_HZ + tolerance * order * frequency_hz
        near = slice(*np.searchsorted(frequencies, order * frequency_hz + np.array([-reach_hz, reach_hz])))
        lines = np.interp(order * candidates, frequencies, spectrum, right=0)
        scores += np.maximum(lines - _CLEAR * np.median(spectrum[near]) - faintest, 0)
    return candidates, scores
