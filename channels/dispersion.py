"""The chromatic dispersion of an optical fibre, as a filter on the field's complex envelope."""

import math

import numpy as np
from scipy import constants

from linksim.core.errors import LinksimError

MAX_SPREAD = 4096  # In samples.
_MARGIN = 32  # Taps on each side, beyond the spread.


def dispersion_taps(dispersion_ps_nm: float, wavelength_nm: float, sample_rate_hz: float) -> np.ndarray:
    """The taps of H(f) = exp(j pi D L wavelength^2 f^2 / c), where `dispersion_ps_nm` is D L.

    They are symmetric, and the carrier arrives at the middle one with a gain of 1. The sign is that of a field which
    goes as exp(+j 2 pi f t): with a positive D, higher frequencies arrive earlier.
    """
    # The group delays of the two band edges differ by so many samples.
    spread = dispersion_ps_nm * 1e-3 * (wavelength_nm * 1e-9 * sample_rate_hz) ** 2 / constants.c
    if not spread:
        return np.ones(1, complex)
    if abs(spread) > MAX_SPREAD:
        raise LinksimError(
            f"the dispersion spreads a pulse over {abs(spread):.4g} samples, and the limit is {MAX_SPREAD}; "
            "shorten the fibre, or use fewer samples for each symbol"
        )
    flat = math.ceil(abs(spread) / 2 + math.sqrt(abs(spread)))
    half = flat + _MARGIN
    response = np.fft.ifft(np.exp(1j * np.pi * spread * np.fft.fftfreq(16 * half) ** 2))
    lags = np.arange(-half, half + 1)
    # A taper keeps the error of the cut at the edges of the band, where an oversampled signal has no power.
    taper = np.cos(np.pi / 2 * np.maximum(np.abs(lags) - flat, 0) / (_MARGIN + 1)) ** 2
    taps = response[lags] * taper
    return taps / taps.sum()
