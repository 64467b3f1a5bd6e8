"""An extended Kalman filter that follows a hum, and the loop from speaker to microphone, at once.

At each order k, with `expected` what the measured path makes of the speaker's signal, a frame of the microphone holds

    heard[k] = hum[k] + gain[k] expected[k] + noise

hum[k] turns at k times the frequency, which has a slope. gain[k] is 1 while the path is as it was measured, and turns
if speaker and microphone have different clocks. The two can be told apart only while the speaker's signal changes.
"""

import numpy as np

# How far each part of the state may move at random in one second.
_FREQUENCY_HZ, _SLOPE_HZ_PER_S, _DRIFT, _HUM_SHARE, _GAIN = 0.02, 0.05, 1e-6, 0.02, 0.02
_FIRST_DOUBTS = 0.15, 0.1, 100e-6  # Of frequency, slope and drift.
_FIRST_GAIN_VARIANCE = 0.3
_SURPRISE_S = 0.15
_PACE = 0.7  # The bandwidth in radians per second, times the loop's delay. A faster filter needs a truer path.


class HumModel:
    """`hum` and `gain` are phasors at the end of the last frame. `drift` is by how much the loop's delay grows."""

    def __init__(self, orders: np.ndarray, frequency_hz: float, drift: float, step_s: float, delay_s: float) -> None:
        self._orders, self._step_s, count = orders, step_s, len(orders)
        self._state = np.zeros(4 * count + 3)
        self.gain[:], self._state[-3:] = 1, (frequency_hz, 0, drift)
        self._covariance = np.zeros((len(self._state), len(self._state)))
        self._covariance[-1, -1] = _FIRST_DOUBTS[2] ** 2
        self._add_doubt(np.zeros(count), np.full(count, _FIRST_GAIN_VARIANCE))
        self._surprise = np.zeros(count, complex)
        # A third-order loop has the bandwidth (process noise / measurement noise)^(1/6).
        self._least_noise = (2 * np.pi * _SLOPE_HZ_PER_S) ** 2 / min(_PACE / delay_s, 4) ** 6 / step_s

    @property
    def hum(self) -> np.ndarray:
        return self._state[: 2 * len(self._orders)].view(complex)

    @property
    def gain(self) -> np.ndarray:
        return self._state[2 * len(self._orders) : -3].view(complex)

    @property
    def frequency_hz(self) -> float:
        return float(self._state[-3])

    @property
    def slope_hz_per_s(self) -> float:
        return float(self._state[-2])

    @property
    def drift(self) -> float:
        return float(self._state[-1])

    @property
    def variances(self) -> np.ndarray:
        """Of `hum` and of `gain`: (2, orders)."""
        return self._covariance.diagonal()[:-3].reshape(2, -1, 2).sum(axis=2)

    def restart(self, frequency_hz: float, variance: float) -> None:
        """Forget the hum, keep the loop, and look for lines of about this variance at a new frequency."""
        places = np.r_[: 2 * len(self.hum), -3, -2]
        self._state[places] = self._covariance[places] = self._covariance[:, places] = self._surprise[:] = 0
        self._state[-3] = frequency_hz
        self._covariance[[-3, -2], [-3, -2]] = np.square(_FIRST_DOUBTS[:2])
        self._add_doubt(np.full(len(self.hum), variance), np.zeros(len(self.hum)))

    def advance(self) -> None:
        """Move on by one step."""
        step_s, count = self._step_s, len(self.hum)
        radians = 2 * np.pi * self._orders * step_s
        middle_hz = self.frequency_hz + self.slope_hz_per_s * step_s / 2
        turns = np.exp(1j * middle_hz * np.append(radians, -self.drift * radians))
        self._state[:-3].view(complex)[:] *= turns
        self._state[-3] += self.slope_hz_per_s * step_s
        jacobian = np.eye(len(self._state))
        jacobian[:-3, :-3], jacobian[-3, -2] = _as_real(turns), step_s
        jacobian[: 2 * count, -3] = (1j * radians * self.hum).view(float)
        jacobian[2 * count : -3, -1] = (-1j * radians * middle_hz * self.gain).view(float)
        self._covariance = jacobian @ self._covariance @ jacobian.T
        self._covariance[[-3, -2, -1], [-3, -2, -1]] += step_s * np.square([_FREQUENCY_HZ, _SLOPE_HZ_PER_S, _DRIFT])
        self._add_doubt(step_s * np.abs(_HUM_SHARE * self.hum) ** 2, np.full(count, step_s * _GAIN**2))
        self._surprise *= turns[:count]

    def update(self, heard: np.ndarray, expected: np.ndarray, noise: np.ndarray, age_s: float) -> None:
        """Take in a frame's phasors, whose noise has the variance `noise`. The frame's middle lies `age_s` back."""
        count, errors = len(self.hum), heard - self.hum - self.gain * expected
        power = np.abs(self.hum) ** 2
        self._allow_for_jumps(errors, expected, noise + 1e-3 * power)
        noise = noise + self._least_noise * power * self._orders**2 + 1e-30
        jacobian = np.hstack([np.eye(2 * count), _as_real(expected), np.zeros((2 * count, 3))])
        jacobian[:, -3] = (-2j * np.pi * self._orders * age_s * self.hum).view(float)
        cross = jacobian @ self._covariance
        weights = np.linalg.solve(cross @ jacobian.T + np.diag(np.repeat(noise / 2, 2)), cross).T
        self._state += weights @ errors.view(float)
        self._covariance -= weights @ cross
        self._covariance = (self._covariance + self._covariance.T) / 2

    def _allow_for_jumps(self, errors: np.ndarray, expected: np.ndarray, noise: np.ndarray) -> None:
        """An error that lasts and stands out means that the hum or the loop has jumped, so doubt both."""
        share = self._step_s / _SURPRISE_S
        self._surprise += share * (errors / np.sqrt(np.abs(errors) ** 2 + 4 * noise + 1e-30) - self._surprise)
        jump = share * np.abs(errors) ** 2 * np.maximum(np.abs(self._surprise) - 0.7, 0)
        self._add_doubt(jump, jump / (np.abs(expected) ** 2 + np.abs(errors) ** 2 + 1e-30) * (np.abs(expected) > 0.3 * np.abs(errors)))

    def _add_doubt(self, hum: np.ndarray, gain: np.ndarray) -> None:
        places = np.arange(len(self._state) - 3)
        self._covariance[places, places] += np.repeat(np.append(hum, gain) / 2, 2)


def _as_real(factors: np.ndarray) -> np.ndarray:
    """The matrix that multiplies pairs of real and imaginary parts by these complex numbers."""
    matrix, places = np.zeros((len(factors), 2, len(factors), 2)), np.arange(len(factors))
    matrix[places, 0, places, 0] = matrix[places, 1, places, 1] = factors.real
    matrix[places, 1, places, 0], matrix[places, 0, places, 1] = factors.imag, -factors.imag
    return matrix.reshape(2 * len(factors), -1)
