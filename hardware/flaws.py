"""The flaws of a laptop's sound. Each takes samples (time,) in pieces, and gives the same however they are cut."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from linksim.core.errors import LinksimError
from linksim.core.interpolation import interpolation_table
from linksim.core.units import SPEED_OF_SOUND
from linksim.kernels.jit import kernel

_RATED_PEAK = 0.1  # Distortion is stated for a sine of this size, which is the default level.
_WINDOW = 64
_TARGET_DB, _MOST_GAIN_DB = -30.0, 12.0
_METER_S, _ATTACK_S, _RELEASE_S = 0.01, 0.02, 1.0
_HUM_ORDERS = np.arange(1, 4)
_WANDER_PERIODS_S = 10, 60
_WANDER_TERMS = 8


class Saturation:
    """y = tanh(k x) / k. While it is mild, a sine of size A gets a third harmonic of (k A)^2 / 12 of that size."""

    def __init__(self, distortion: float) -> None:
        self._drive = math.sqrt(12 * distortion) / _RATED_PEAK

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return np.tanh(self._drive * samples) / self._drive


class RollOff:
    """A second-order Butterworth high-pass, as a small loudspeaker in a closed box is."""

    def __init__(self, corner_hz: float, rate: float) -> None:
        _require_audible("roll_off_hz", corner_hz, rate)
        self._filter, self._state = signal.butter(2, corner_hz, "highpass", fs=rate), np.zeros(2)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        samples, self._state = signal.lfilter(*self._filter, samples, zi=self._state)
        return samples


class Sway:
    """y[n] = x(n - latency - a sin(2 pi f n)), where sound takes a samples to travel `size_mm`."""

    def __init__(self, size_mm: float, frequency_hz: float, rate: float) -> None:
        self._size, self._step = size_mm / 1000 / SPEED_OF_SOUND * rate, 2 * np.pi * frequency_hz / rate
        self.latency = _WINDOW // 2 + math.ceil(self._size)
        self._past, self._time = np.zeros(2 * self.latency), 0
        self._table = interpolation_table(_WINDOW, 0.5, np.dtype(float))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        steps, known = np.arange(len(samples)), np.concatenate([self._past, samples])
        shifts, fractions = np.divmod(-self._size * np.sin(self._step * (self._time + steps)), 1)
        windows = sliding_window_view(known, _WINDOW)[steps + shifts.astype(int) + self.latency - _WINDOW // 2 + 1]
        self._past, self._time = known[len(samples) :], self._time + len(samples)
        return np.einsum("nk,nk->n", windows, self._table[np.rint(fractions * (len(self._table) - 1)).astype(int)])


class GainControl:
    """Steers the level to -30 dB with a gain within +-12 dB, which falls in 20 ms and rises in 1 s."""

    def __init__(self, rate: float) -> None:
        self._shares = -np.expm1(-1 / (rate * np.array([_METER_S, _ATTACK_S, _RELEASE_S])))
        self._state = np.zeros(2)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        samples = np.array(samples, float)
        _control_gain(samples, self._shares, self._state)
        return samples


@kernel
def _control_gain(samples: np.ndarray, shares: np.ndarray, state: np.ndarray) -> None:
    power, gain_db = state[0], state[1]
    for time in range(len(samples)):
        power += shares[0] * (samples[time] ** 2 - power)
        wanted_db = min(max(_TARGET_DB - 10 * math.log10(power + 1e-20), -_MOST_GAIN_DB), _MOST_GAIN_DB)
        gain_db += (shares[1] if wanted_db < gain_db else shares[2]) * (wanted_db - gain_db)
        samples[time] *= 10 ** (gain_db / 20)
    state[0], state[1] = power, gain_db


class Hum:
    """Adds three harmonics of sizes 1, 1/2 and 1/3, whose fundamental is frequency + drift x time + wander.

    The wander is a sum of slow sines with random periods and phases, so the phase has a closed form at any time.
    """

    def __init__(
        self, frequency_hz: float, level_db: float, drift_hz: float, wander_hz: float, rate: float, seed: int
    ) -> None:
        _require_audible("hum_hz", frequency_hz, rate)
        self._frequency_hz, self._drift_hz, self._rate, self._time = frequency_hz, drift_hz, rate, 0
        self._orders = _HUM_ORDERS[_HUM_ORDERS * frequency_hz < rate / 2]
        self._sizes = 10 ** (level_db / 20) / self._orders / np.sqrt(np.sum(0.5 / self._orders**2))
        random = np.random.default_rng([seed, 1])
        self._speeds = 2 * np.pi / random.uniform(*_WANDER_PERIODS_S, _WANDER_TERMS)
        self._starts = random.uniform(0, 2 * np.pi, _WANDER_TERMS)
        self._swings = wander_hz * np.sqrt(2 / _WANDER_TERMS) / self._speeds

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        times, self._time = (self._time + np.arange(len(samples))) / self._rate, self._time + len(samples)
        cycles = (self._frequency_hz + self._drift_hz * times / 2) * times
        cycles += (np.sin(np.outer(times, self._speeds) + self._starts) - np.sin(self._starts)) @ self._swings
        return samples + np.sin(2 * np.pi * np.outer(cycles, self._orders)) @ self._sizes


def _require_audible(name: str, frequency_hz: float, rate: float) -> None:
    if frequency_hz >= rate / 2:
        raise LinksimError(f"{name} is {frequency_hz:g}, but must be below half the rate of the work, {rate / 2:g} Hz")
