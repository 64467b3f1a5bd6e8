"""The equalizer settings with the best figure of merit, by trying every CTLE with every transmit FFE.

Each variance in that figure is a quadratic form in the taps, whose matrix is an autocorrelation at whole symbols. So
all the transmit FFEs are scored at once, and none of them needs a long pulse response of its own.
"""

from typing import NamedTuple

import numpy as np

from linksim.margin.pulses import FEWEST_SYMBOLS, SAMPLES_PER_SYMBOL, Spectra, ctle_of, slope_of
from linksim.margin.settings import Settings

_LEAD_SYMBOLS = 128
_COARSE_OFFSETS = np.arange(-15, 10, 6)  # The sampling times that a receive FFE tries, in samples from the peak.
_FINE_OFFSETS = np.arange(-20, 17)
_BATCH = 1 << 21  # Matrix entries that are worked on at once.


class Choice(NamedTuple):
    """One setting of all the linear equalizers. `cursor` is the sampling time, as an index of the equalized pulse."""

    variance: float  # Over the cursor's square, and without the transmitter's noise, which no choice changes.
    gains_db: tuple[float, float]
    transmit_taps: np.ndarray
    receive_taps: np.ndarray
    cursor: int


def best_choice(spectra: Spectra, settings: Settings) -> Choice:
    """The choice with the largest ratio of the cursor's square to the variance of all that disturbs it."""
    search, transmit = _Search(spectra, settings), settings.transmit_choices()
    size = max(_BATCH // (len(_COARSE_OFFSETS) * (settings.ffe_taps + settings.dfe_taps + 16) ** 2), 1)
    batches = np.array_split(transmit, -(-len(transmit) // size))
    choices = (search.best(gains, taps, _COARSE_OFFSETS) for gains in settings.ctle_choices() for taps in batches)
    coarse = min(choices, key=lambda choice: choice.variance)
    return search.best(coarse.gains_db, coarse.transmit_taps[None], _FINE_OFFSETS)


class _Search:
    def __init__(self, spectra: Spectra, settings: Settings) -> None:
        self.spectra, self.settings = spectra, settings
        pulse = np.fft.irfft(spectra.victim)
        self.start = int(pulse.argmax()) - _LEAD_SYMBOLS * SAMPLES_PER_SYMBOL
        # Later echoes count in the result, but not in the choice.
        window = pulse.take(self.start + np.arange(FEWEST_SYMBOLS * SAMPLES_PER_SYMBOL), mode="wrap")
        self.victim = np.fft.rfft(window)
        self.frequencies_hz = np.fft.rfftfreq(len(window), 1 / (SAMPLES_PER_SYMBOL * spectra.symbol_rate_hz))
        self.lags = settings.ffe_taps + settings.transmit_choices().shape[1] - 1
        # The densities in V^2 for each bin. Crosstalk is averaged over the phases here.
        scale = 2 * spectra.symbol_variance / (len(pulse) * SAMPLES_PER_SYMBOL)
        nothing = np.zeros(len(spectra.victim))
        far, near = (scale * sum((np.abs(own) ** 2 for own in group), nothing) for group in (spectra.far, spectra.near))
        band = spectra.frequencies_hz < 3 * spectra.symbol_rate_hz
        self.band_hz, self.far, self.near = spectra.frequencies_hz[band], far[band], (near + spectra.noise)[band]
        self.cosines = np.cos(2 * np.pi * np.outer(self.band_hz / spectra.symbol_rate_hz, np.arange(self.lags)))

    def best(self, gains_db: tuple[float, float], transmit: np.ndarray, offsets: np.ndarray) -> Choice:
        """The best of the transmit FFEs (choices, taps) with one CTLE. A receive FFE tries the `offsets`."""
        settings = self.settings
        pulse = np.fft.irfft(
            self.victim * ctle_of(self.frequencies_hz, gains_db, self.spectra.symbol_rate_hz, settings)
        )
        if settings.ffe_taps > 1:
            times = (_peaks(pulse, transmit)[:, None] + offsets).ravel()
            transmit = np.repeat(transmit, len(offsets), axis=0)
            receive, variances = self._variances(pulse, gains_db, transmit, times)
        else:
            # Scored at the nearest sample, the winner would depend on where the samples happen to fall.
            times, shares = np.divmod(_locked_times(pulse, transmit, settings), 1)
            both = np.concatenate([times, times + 1]).astype(int)
            early, late = self._variances(pulse, gains_db, np.tile(transmit, (2, 1)), both)[1].reshape(2, -1)
            receive, variances, times = (
                np.ones((len(times), 1)),
                early + shares * (late - early),
                times + shares.round(),
            )
        index = int(variances.argmin())
        cursor = self.start + int(times[index]) + SAMPLES_PER_SYMBOL * settings.ffe_precursors
        return Choice(
            variances[index], gains_db, transmit[index], receive[index] / np.abs(receive[index]).max(), cursor
        )

    def _variances(
        self, pulse: np.ndarray, gains_db: tuple[float, float], transmit: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each transmit FFE and its sampling time, the receive FFE and the variance over the cursor's square."""
        settings, power = self.settings, self.spectra.symbol_variance
        gain = np.abs(ctle_of(self.band_hz, gains_db, self.spectra.symbol_rate_hz, settings)) ** 2
        jitter = settings.dual_dirac_ui**2 + settings.random_jitter_ui**2
        own = _correlations(pulse, self.lags) + jitter * _correlations(slope_of(pulse), self.lags)
        sent = power * own[times % SAMPLES_PER_SYMBOL] + (self.far * gain) @ self.cosines
        added = (self.near * gain) @ self.cosines[:, : settings.ffe_taps]
        symbols = settings.ffe_precursors + np.arange(1 - settings.ffe_taps, settings.dfe_taps + 1)
        samples = _filtered(pulse, transmit, times[:, None] + SAMPLES_PER_SYMBOL * symbols)
        return _receive_taps(samples, _through(sent, transmit, settings.ffe_taps) + added, power, settings)


def _filtered(pulse: np.ndarray, transmit: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The pulse behind each transmit FFE (choices, taps), at its own sample `times` (choices, times)."""
    delays = SAMPLES_PER_SYMBOL * np.arange(transmit.shape[1])
    return np.einsum("ctk,ck->ct", pulse.take(times[..., None] - delays, mode="wrap"), transmit)


def _peaks(pulse: np.ndarray, transmit: np.ndarray) -> np.ndarray:
    """Where the pulse peaks behind each transmit FFE."""
    step = SAMPLES_PER_SYMBOL
    around = int(pulse.argmax()) + step * int(transmit[0].argmax()) + np.arange(-step, step + 1)
    return around[_filtered(pulse, transmit, np.tile(around, (len(transmit), 1))).argmax(axis=1)]


def _locked_times(pulse: np.ndarray, transmit: np.ndarray, settings: Settings) -> np.ndarray:
    """The times, between samples, at which the first precursor equals what the DFE leaves of the first postcursor.

    Mueller and Muller's detector locks there. Of several such times, Annex 93A takes the last before the peak.
    """
    step, peaks, rows = SAMPLES_PER_SYMBOL, _peaks(pulse, transmit), np.arange(len(transmit))
    samples = _filtered(pulse, transmit, peaks[:, None] + np.arange(-2 * step, 2 * step))
    before, cursor, after = samples[:, : 2 * step], samples[:, step : 3 * step], samples[:, 2 * step :]
    reach = settings.dfe_limits()[:1].sum() * np.abs(cursor)
    error = before - (after - np.clip(after, -reach, reach))
    is_high = cursor > cursor[:, step, None] / 2
    crosses = (error[:, :-1] * error[:, 1:] < 0) & is_high[:, :-1]
    earlier = crosses[:, step - 1 :: -1]
    last = step - 1 - earlier.argmax(axis=1)
    left, right = np.abs(error[rows, last]), np.abs(error[rows, last + 1])
    # A clean channel has no error over much of its pulse. The small slope then keeps the time near the peak.
    cost = np.abs(error) + 1e-3 * (cursor[:, step, None] - cursor)
    nearest = np.where(is_high, cost, np.inf).argmin(axis=1)
    return peaks - step + np.where(earlier.any(axis=1), last + left / np.maximum(left + right, 1e-300), nearest)


def _correlations(pulse: np.ndarray, lags: int) -> np.ndarray:
    """The autocorrelation (phases, lags) of the pulse's samples at each phase."""
    table = pulse.reshape(-1, SAMPLES_PER_SYMBOL)
    return np.stack([np.einsum("np,np->p", table[lag:], table[: len(table) - lag]) for lag in range(lags)], axis=1)


def _through(correlations: np.ndarray, taps: np.ndarray, lags: int) -> np.ndarray:
    """The autocorrelations (choices, lags) behind the filters (choices, taps)."""
    length, result = taps.shape[1], np.zeros((len(taps), lags))
    for shift in range(1 - length, length):
        weight = (taps[:, abs(shift) :] * taps[:, : length - abs(shift)]).sum(axis=1)
        result += weight[:, None] * correlations[:, np.abs(np.arange(lags) + shift)]
    return result


def _receive_taps(
    samples: np.ndarray, correlations: np.ndarray, power: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The MMSE receive FFEs (choices, taps) for a cursor of 1, and the variance that each leaves.

    The first solution lets the DFE cancel all that it reaches. Its taps are then limited, and the FFE is solved again.
    """
    order, limits = np.arange(settings.ffe_taps), settings.dfe_limits()
    columns = samples[:, order[::-1, None] + np.arange(settings.dfe_taps + 1)]
    main, later = columns[..., :1], columns[..., 1:]
    covariance = correlations[:, np.abs(order[:, None] - order)] - power * main * main.swapaxes(1, 2)
    covariance += 1e-10 * correlations[:, :1, None] * np.eye(len(order))  # It stays regular without any noise.

    free = np.linalg.solve(covariance - power * later @ later.swapaxes(1, 2), main)
    free /= (free * main).sum(axis=1, keepdims=True)
    feedback = np.clip((free * later).sum(axis=1), -limits, limits)
    target = power * later @ feedback[..., None]
    solved = np.linalg.solve(covariance, np.concatenate([target, main], axis=2))
    cursors = (solved * main).sum(axis=1)
    taps = solved[..., :1] + solved[..., 1:] * ((1 - cursors[:, 0]) / cursors[:, 1])[:, None, None]
    variance = (taps * (covariance @ taps - 2 * target)).sum(axis=(1, 2)) + power * (feedback**2).sum(axis=1)
    return taps[..., 0], variance
