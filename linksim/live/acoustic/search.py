"""Finding where a header starts, whichever carrier and length it has."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.live.acoustic.bursts import RATE, Band
from linksim.live.acoustic.modes import HEADER_CARRIERS_HZ, HEADER_STRIDE, header_burst
from linksim.live.acoustic.response import smoothed

HOP = round(0.3 * RATE)
SPREAD = round(0.1 * RATE)  # From the first sign of a header to its strongest echo.
WINDOW = HOP + SPREAD + 2 * HEADER_STRIDE * header_burst(HEADER_CARRIERS_HZ[0], True).training
# The correlation's power is 1 on average. A direct sound lifts one lag far above that, and reverberation lifts many a
# little. These are the thresholds for its mean over so many lags, each of which noise passes about once in 1e8 lags.
_THRESHOLDS = {1: 20.0, 32: 3.3, 256: 1.65}


class Sighting(NamedTuple):
    start: int
    carrier_hz: int
    is_long: bool


def find_header(sound: np.ndarray) -> Sighting | None:
    """The clearest header that begins in the first `HOP` of these `WINDOW` samples."""
    best, best_score = None, 1.0
    for carrier_hz in HEADER_CARRIERS_HZ:
        spectrum = _without_tones(fft.fft(Band(HEADER_STRIDE, carrier_hz).baseband(sound)))
        energies = np.append(0, np.cumsum(np.abs(fft.ifft(spectrum)) ** 2))
        for is_long in (False, True):
            powers = _correlation_powers(spectrum, energies, carrier_hz, is_long)
            scores = np.max([(smoothed(powers, lags) - 1) / (limit - 1) for lags, limit in _THRESHOLDS.items()], axis=0)
            if not (passing := np.flatnonzero(scores[: HOP // HEADER_STRIDE] > 1)).size:
                continue
            near = slice(passing[0], passing[0] + SPREAD // HEADER_STRIDE)
            if scores[near].max() > best_score:
                start = passing[0] + np.argmax(smoothed(powers, 16)[near])
                best, best_score = Sighting(int(start) * HEADER_STRIDE, carrier_hz, is_long), scores[near].max()
    return best


def _without_tones(spectrum: np.ndarray) -> np.ndarray:
    """Whatever stands above the band's usual level, as hum and voices do, is turned down to it."""
    powers = smoothed(np.abs(spectrum) ** 2, 33, "wrap")
    usual = np.median(powers[np.abs(fft.fftfreq(len(powers))) < 0.25])
    return spectrum / np.sqrt(np.maximum(powers, usual) + 1e-30)


def _correlation_powers(spectrum: np.ndarray, energies: np.ndarray, carrier_hz: int, is_long: bool) -> np.ndarray:
    burst, lags = header_burst(carrier_hz, is_long), (HOP + SPREAD) // HEADER_STRIDE
    training = np.tile(fft.fft(burst.known[: burst.training], len(spectrum) // 2), 2)
    covered = (energies[2 * burst.training :][:lags] - energies[:lags]) / 2
    return np.abs(fft.ifft(spectrum * training.conj())[:lags]) ** 2 / (covered + 1e-6 * energies[-1] + 1e-30)
