"""Taps that have a frequency response which was measured on some subcarriers."""

import numpy as np

from linksim.core.wire import strongest_run

_MOST_TAPS = 256
_MOST_ROWS = 512  # Enough to choose the length by.
_GOOD_ENOUGH = 1e-4


def fit_taps(
    responses: np.ndarray, subcarriers: np.ndarray, fft_size: int, taps: int | None
) -> tuple[np.ndarray, float]:
    """Taps (..., taps) for `responses` (..., subcarriers), and the share of the power that they miss.

    All responses get the same whole delay, which makes the taps causal. Without `taps`, generalised cross-validation
    chooses their number, so that they follow the channel and not the noise of the measurement.
    """
    rows = responses.reshape(-1, len(subcarriers))
    some = rows[rows.any(axis=1)]
    some = some[np.random.default_rng(0).permutation(len(some))[:_MOST_ROWS]]
    spectra = np.zeros((len(some), fft_size), complex)
    spectra[:, subcarriers % fft_size] = some
    profile = np.mean(np.abs(np.fft.ifft(spectra)) ** 2, axis=0)
    # Delays are circular. Every n-th subcarrier alone repeats the profile, and the repeat nearest to 0 is meant.
    period = fft_size // int(np.gcd.reduce([*np.diff(subcarriers), fft_size]))
    peak = (int(np.argmax(profile[:period])) + period // 2) % period - period // 2

    def basis(length: int) -> np.ndarray:
        delays = np.arange(peak - length + 1, peak + length)
        first = strongest_run(profile[delays % fft_size], length)
        return np.exp(-2j * np.pi * np.outer(delays[first : first + length], subcarriers) / fft_size)

    # With about as many taps as subcarriers any response fits, however wild it is between them.
    most, doubts = min(max(3 * len(subcarriers) // 4, 1), _MOST_TAPS), {}
    for length in np.unique(np.rint(np.geomspace(1, most, 64)).astype(int)).tolist():
        waves = basis(length)
        missed = _missed(some, some @ np.linalg.pinv(waves, rcond=1e-6) @ waves)
        doubts[length] = max(missed, _GOOD_ENOUGH) / (1 - length / (len(subcarriers) + 1)) ** 2
        if missed < _GOOD_ENOUGH:
            break
    length = taps or min(doubts, key=doubts.__getitem__)
    waves = basis(length)
    # The penalty of a Wiener filter keeps the gain small where no subcarrier was measured.
    gram = waves @ waves.conj().T + min(*doubts.values(), 0.01) * length * np.eye(length)
    fitted = rows @ np.linalg.solve(gram, waves).conj().T
    return fitted.reshape(*responses.shape[:-1], length), _missed(rows, fitted @ waves)


def _missed(wanted: np.ndarray, found: np.ndarray) -> float:
    return float(np.linalg.norm(wanted - found) / np.linalg.norm(wanted)) ** 2
