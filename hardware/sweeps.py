"""Measuring the loop from speaker to microphone with a swept sine, played three times."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from hardware.care import SILENCE_CAUSES
from hardware.session import Session
from linksim.core.errors import CardError
from linksim.core.numbers import MAX_NUMBERS
from linksim.core.units import SPEED_OF_SOUND
from linksim.estimation.delay import lag_between, stretched

LONGEST_DELAY_S = 1.2
_PERIOD_S, _SWEEP_S, _QUIET_S = 3.0, 1.2, 0.8
_CORNER_HZ = 100  # Above it the spectrum is pink, and below it flat.
_CLEAR = 12  # The peak over the RMS of a response that is only noise.
_TRIES = 3
_RISE_S = 0.05  # A swept sine puts distortion ahead of the response, earlier than this.
_LOW_S = 0.45, 0.7  # In this part of its period, the sweep is between about 150 Hz and 1 kHz.
_SLIP_S = 0.00025  # A card slips by a whole buffer, which is more than this, and a hand sways by less.
_NO_SOUND = (
    "the microphone does not hear the speaker. Turn up the volume or the level, unplug headphones, and turn off the "
    "system's own echo and noise suppression"
)


class Loop(NamedTuple):
    response: np.ndarray  # From the moment of playing on, for each unit played.
    noise_variance: float  # Of one tap.
    drift_ppm: float
    quiet: np.ndarray  # What the microphone heard before the first sweep.
    ducking_db: float  # By how much the noise falls under the sweep, which only a gain control brings about.

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self.response)))

    def span(self, rate: float) -> slice:
        """The taps that stand out from the noise, and hold all but a millionth of the energy."""
        power, width = self.response**2, round(0.01 * rate)
        is_clear = power >= min(max(36 * self.noise_variance, 1e-8 * power.max()), power.max())
        is_clear[: max(int(np.argmax(power >= 0.01 * power.max())) - round(_RISE_S * rate), 0)] = False
        smooth = ndimage.uniform_filter1d(power, width)
        is_ringing = (smooth > max(3 * self.noise_variance, 1e-7 * power.sum() / width)) & (power > 1e-10 * power.max())
        first, last = int(np.argmax(is_clear)), int(np.flatnonzero(is_ringing).max(initial=self.delay))
        return slice(first, min(last + 1, first + MAX_NUMBERS))


def swept_sine(rate: float) -> np.ndarray:
    """One period. It is built from its spectrum, so it has energy at every frequency, and a nearly flat envelope."""
    length = fft.next_fast_len(round(_PERIOD_S * rate), real=True)
    power = 1 / np.maximum(fft.rfftfreq(length, 1 / rate), _CORNER_HZ)
    arrivals = (0.05 + _SWEEP_S * np.cumsum(power) / power.sum()) * rate
    phases = -2 * np.pi * (np.cumsum(arrivals) - arrivals[0]) / length
    phases -= np.linspace(0, phases[-1] % np.pi, len(phases))  # The last bin must be real.
    sweep = fft.irfft(np.sqrt(power) * np.exp(1j * phases), length)
    return 0.9 * sweep / np.abs(sweep).max()


def measure_loop(session: Session) -> Loop:
    """Play the sweeps, again if the delay slips between them."""
    sweep, rate = swept_sine(session.rate), session.rate
    period, quiet = len(sweep), round(_QUIET_S * rate)
    spectrum = fft.rfft(sweep) * session.guard.level
    for _ in range(_TRIES):
        heard = session.play(np.concatenate([np.zeros(quiet), sweep, sweep, sweep, np.zeros(period // 200)]))
        if not np.abs(heard).max() > 1e-9:
            raise CardError(f"the microphone is silent. {SILENCE_CAUSES[:-1]}")
        responses = _responses(heard[quiet:], spectrum, period)
        if not (np.abs(responses).max(axis=1) > _CLEAR * _noise(responses) ** 0.5).any():
            raise CardError(_NO_SOUND)
        step, is_steady = 1.0, False
        for _ in range(3):  # Drift smears each response, so its estimate improves as it is taken out.
            early, late = (lag_between(responses[at], responses[at + 1], period // 400)[0] for at in (0, 1))
            if not (is_steady := abs(early - late) < _SLIP_S * rate) or abs(early + late) < 0.02:
                break
            step *= 1 + (early + late) / 2 / period
            responses = _responses(stretched(heard[quiet:], step, 3 * period, 64), spectrum, period)
        session.catch_up()
        if is_steady:
            mean = _mean(responses, (early - late) / 2, session)
            kept = mean[: period - round(_SWEEP_S * rate / 2)]  # Distortion shows before time 0, which is at the end.
            ducking_db = _ducking_db(heard, quiet + int(np.argmax(np.abs(kept))), period, rate)
            return Loop(kept, float(_noise(mean)), 1e6 * (step - 1), heard[quiet // 4 : quiet], ducking_db)
        session.note(f"The loop delay slipped before {session.run.duration_s:.0f} s, so the sweeps were played again.")
    raise CardError(
        "the loop delay does not hold still. Raise the latency and close other programs; if the sweeps are faint, "
        "turn up the volume"
    )


def _mean(responses: np.ndarray, lateness: float, session: Session) -> np.ndarray:
    """The mean of the three responses, of which the second is late by `lateness` samples."""
    period, moved_s = responses.shape[1], abs(lateness) / session.rate
    if abs(lateness) > 0.25:
        turns = np.exp(2j * np.pi * fft.rfftfreq(period) * lateness)
        responses[1] = fft.irfft(fft.rfft(responses[1]) * turns, period)
        session.note(
            f"The path changed by {1000 * SPEED_OF_SOUND * moved_s:.0f} mm between the sweeps, so the drift may be off "
            f"by {1e6 * moved_s / _PERIOD_S:.0f} ppm or more. For a better result, keep speaker and microphone still."
        )
    return responses.mean(axis=0)


def _ducking_db(heard: np.ndarray, start: int, period: int, rate: float) -> float:
    """The least fall of the noise at high frequencies, from just before a sweep to its low part."""
    first, last = (round(time_s * rate) for time_s in _LOW_S)

    def noise_db(at: int) -> float:
        frequencies, power = signal.periodogram(heard[at : at + last - first], window="blackmanharris")
        return 10 * np.log10(np.median(power[(frequencies > 0.25) & (frequencies < 0.4)]) + 1e-20)

    starts = [at for at in range(start, start + 3 * period, period) if at + last <= len(heard)]
    return min(noise_db(at + first - last) - noise_db(at + first) for at in starts)


def _responses(heard: np.ndarray, spectrum: np.ndarray, period: int) -> np.ndarray:
    return fft.irfft(fft.rfft(heard[: 3 * period].reshape(3, period)) / spectrum, period)


def _noise(responses: np.ndarray) -> np.ndarray:
    """The variance of a Gaussian with the same median size."""
    return np.median(responses**2, axis=-1) / 0.455
