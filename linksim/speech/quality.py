"""How much of a speech signal is left."""

import importlib.util
import warnings

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.errors import LinksimError
from linksim.core.signals import SAMPLES, as_signal
from linksim.speech.coder import SAMPLE_RATE_HZ

_SEGMENT = 160


def segmental_snr_db(original: ArrayLike, received: ArrayLike) -> float:
    r"""The segmental signal-to-noise ratio of received speech, in dB.

    $$
    \frac{1}{K} \sum_{i = 1}^K 10 \log_{10} \frac{\sum_n x_i[n]^2}{\sum_n (x_i[n] - y_i[n])^2}
    $$

    Here $x_i$ and $y_i$ are the $K$ segments of `original` and `received`, of 160 samples each. Each segment's SNR is
    limited to between -10 and 35 dB. Pauses, which are 40 dB or more below the loudest segment, are left out. Both
    signals have the shape (time,).

    >>> speech = ls.read_speech()
    >>> round(ls.segmental_snr_db(speech, 0.9 * speech), 1)
    20.0
    """
    clean, heard = as_signal(original, SAMPLES, "original"), as_signal(received, SAMPLES, "received")
    if clean.ndim != 1 or clean.shape != heard.shape or not clean.any():
        raise LinksimError(
            f"the signals have shapes {clean.shape} and {heard.shape}; give two of one length, the first not silent"
        )
    starts = np.arange(0, len(clean), _SEGMENT)
    energies, errors = (np.add.reduceat(np.abs(signal) ** 2, starts, dtype=float) for signal in (clean, clean - heard))
    is_active = energies > 1e-4 * energies.max()
    return float(np.mean(np.clip(10 * np.log10(energies[is_active] / (errors[is_active] + 1e-200)), -10, 35)))


def intelligibility(original: np.ndarray, received: np.ndarray) -> float | None:
    """STOI; None if pystoi is not installed, or if there is less than the 0.4 s of speech that it needs."""
    if importlib.util.find_spec("pystoi") is None or len(original) < 0.45 * SAMPLE_RATE_HZ or not original.any():
        return None
    from pystoi import stoi

    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        score = float(stoi(original, received, SAMPLE_RATE_HZ))
    return None if any("frames" in str(complaint.message) for complaint in complaints) or np.isnan(score) else score
