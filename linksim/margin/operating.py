"""The equalized link with one package, and its margin by the method of IEEE 802.3 Annex 93A."""

from typing import NamedTuple

import numpy as np
from scipy import special

from linksim.margin.pulses import SAMPLES_PER_SYMBOL, Spectra, ctle_of, ffe_of, slope_of
from linksim.margin.search import Choice, best_choice
from linksim.margin.settings import Settings
from linksim.theory.eye.distribution import SCORES, quantiles
from linksim.theory.eye.sampling import LAGS

CURSOR = 100 * SAMPLES_PER_SYMBOL


class Operating(NamedTuple):
    """The pulse responses are in volts at the slicer, which samples them at the index `CURSOR`."""

    package_mm: float | None
    spectra: Spectra
    choice: Choice
    unequalized: np.ndarray  # Its peak is at `CURSOR`.
    pulse: np.ndarray
    crosstalk: list[np.ndarray]  # Each at its worst phase.
    aggressor_delays: list[int]  # The samples of delay that bring them there.
    noise_covariances: np.ndarray  # Of the receiver's noise, at whole symbols.
    dfe_taps: np.ndarray  # Relative to the cursor.
    budget_v: dict[str, float]
    signal_v: float
    noise_at_target_v: float

    @property
    def margin_db(self) -> float:
        return float(20 * np.log10(self.signal_v / self.noise_at_target_v))

    @property
    def figure_of_merit_db(self) -> float:
        return float(20 * np.log10(self.signal_v / self.budget_v["total"]))


def operating_point(spectra: Spectra, package_mm: float | None, settings: Settings) -> Operating:
    """Choose the equalizers, and find what is left behind them."""
    choice, step = best_choice(spectra, settings), SAMPLES_PER_SYMBOL
    receiver = ctle_of(spectra.frequencies_hz, choice.gains_db, spectra.symbol_rate_hz, settings)
    receiver *= ffe_of(spectra.cycles, choice.receive_taps)
    both = receiver * ffe_of(spectra.cycles, choice.transmit_taps)
    pulse = np.roll(np.fft.irfft(spectra.victim * both), CURSOR - choice.cursor)
    # A near-end aggressor's FFE is set for another channel, so the annex gives it none.
    aggressors = [own * both for own in spectra.far] + [own * receiver for own in spectra.near]
    crosstalk = [np.fft.irfft(own) for own in aggressors]
    instants = [_worst_instant(own) for own in crosstalk]
    crosstalk = [np.roll(own, CURSOR - instant) for own, instant in zip(crosstalk, instants, strict=True)]
    delays = [(choice.cursor - instant) % step for instant in instants]
    covariances = np.fft.irfft(spectra.noise * np.abs(receiver) ** 2)[::step][:LAGS] * len(pulse) / 2

    main, limits = float(pulse[CURSOR]), settings.dfe_limits()
    interference, first = pulse[::step].copy(), CURSOR // step + 1
    dfe_taps = np.clip(interference[first : first + len(limits)] / main, -limits, limits)
    interference[first - 1 : first + len(limits)] -= main * np.append(1, dfe_taps)
    slopes = slope_of(pulse)[::step]
    coupled = np.concatenate([[], *(own[::step] for own in crosstalk)])

    def deviation(cursors: np.ndarray) -> float:
        return float(np.sqrt(spectra.symbol_variance) * np.linalg.norm(cursors))

    gaussian = {
        "random_jitter": settings.random_jitter_ui * deviation(slopes),
        "transmitter": main * 10 ** (-settings.tx_snr_db / 20),
        "receiver": float(np.sqrt(covariances[0])),
    }
    bounded = {"isi": interference, "crosstalk": coupled, "dual_dirac_jitter": settings.dual_dirac_ui * slopes}
    budget = {name: deviation(cursors) for name, cursors in bounded.items()} | gaussian
    budget["total"] = float(np.linalg.norm(list(budget.values())))
    spread = quantiles(np.concatenate(list(bounded.values())), spectra.levels, np.hypot.reduce([*gaussian.values()]))
    noise = -float(np.interp(special.ndtri(settings.target_error_ratio), SCORES, spread))
    signal = settings.level_mismatch * main / (len(spectra.levels) - 1)
    unequalized = np.fft.irfft(spectra.victim)
    unequalized = np.roll(unequalized, CURSOR - int(unequalized.argmax()))
    return Operating(
        package_mm, spectra, choice, unequalized, pulse, crosstalk, delays, covariances, dfe_taps, budget, signal, noise
    )


def _worst_instant(pulse: np.ndarray) -> int:
    """A sample near the peak, at the phase whose samples have the most energy."""
    phase = int((pulse.reshape(-1, SAMPLES_PER_SYMBOL) ** 2).sum(axis=0).argmax())
    symbol = int(np.abs(pulse).argmax()) // SAMPLES_PER_SYMBOL
    return symbol * SAMPLES_PER_SYMBOL + phase
