"""An extended Kalman filter that follows a hum, and the loop from speaker to microphone, at once.

At each order k, with `expected` what the measured path makes of the speaker's signal, a frame of the microphone holds

    heard[k] = hum[k] + gain[k] expected[k] + noise

hum[k] turns at k times the frequency, which has a slope. gain[k] is 1 while the path is as it was measured, and turns
if speaker and microphone have different clocks. The two can be told apart only while the speaker's signal changes.
"""

from collections import deque

import numpy as np

# The state ends in these. The two phases are shared by the orders, and are moved into the phasors after each update.
_PHASE, _FREQUENCY, _SLOPE, _LOOP_PHASE, _DRIFT = range(-5, 0)
_FIRST_FREQUENCY_HZ, _FIRST_SLOPE, _FIRST_DRIFT, _FIRST_GAIN = 0.15, 0.1, 100e-6, 1.5  # Standard deviations.
# How far these may move at random in one second. The slope's figure, in Hz/s, is learned within its bounds.
_DRIFT_WALK, _GAIN_WALK, _HUM_WALK = 1e-6, 0.02, 0.02
_LEAST_SLOPE_WALK, _FIRST_SLOPE_WALK, _MOST_SLOPE_WALK = 0.01, 0.03, 0.3
_LEARNING_S, _SURPRISE_S = 4.0, 0.15
_TRUST = 0.03  # No spectral line is trusted to better than this share, however quiet the room is.
# The bandwidth in radians per second is at most _PACE over the loop's delay. A faster filter needs a truer path.
_PACE, _FASTEST = 2.0, 6.0


class HumModel:
    """`hum` and `gain` are phasors at the end of the last frame. `drift` is by how much the loop's delay grows."""

    def __init__(self, orders: np.ndarray, frequency_hz: float, drift: float, step_s: float, delay_s: float) -> None:
        self._orders, self._step_s, self._pace = orders, step_s, min(_PACE / delay_s, _FASTEST)
        self._state = np.zeros(4 * len(orders) + 5)
        self._covariance = np.zeros((len(self._state), len(self._state)))
        self.gain[:], self._first_drift = 1, drift
        self.doubt_loop()
        self.restart(frequency_hz, 0)

    @property
    def hum(self) -> np.ndarray:
        return self._state[: 2 * len(self._orders)].view(complex)

    @property
    def gain(self) -> np.ndarray:
        return self._state[2 * len(self._orders) : _PHASE].view(complex)

    @property
    def frequency_hz(self) -> float:
        return float(self._state[_FREQUENCY])

    @property
    def slope_hz_per_s(self) -> float:
        return float(self._state[_SLOPE])

    @property
    def drift(self) -> float:
        return float(self._state[_DRIFT])

    @property
    def variances(self) -> np.ndarray:
        """Of `hum` and of `gain`, the shared phases aside: (2, orders)."""
        return self._covariance.diagonal()[:_PHASE].reshape(2, -1, 2).sum(axis=2)

    def doubt_loop(self) -> None:
        """Keep the gains as a first guess, and no more."""
        places = np.r_[2 * len(self._orders) : 4 * len(self._orders), _LOOP_PHASE, _DRIFT]
        self._covariance[places] = self._covariance[:, places] = 0
        self._state[_DRIFT], self._covariance[_DRIFT, _DRIFT] = self._first_drift, _FIRST_DRIFT**2
        self._add_doubt(0, _FIRST_GAIN**2 * np.maximum(np.abs(self.gain), 1) ** 2)

    def restart(self, frequency_hz: float, variance: float) -> None:
        """Forget the hum, and look for spectral lines of about this variance at this frequency."""
        places = np.r_[: 2 * len(self._orders), _PHASE, _FREQUENCY, _SLOPE]
        self._state[places] = self._covariance[places] = self._covariance[:, places] = 0
        self._state[_FREQUENCY] = frequency_hz
        self._covariance[_FREQUENCY, _FREQUENCY] = _FIRST_FREQUENCY_HZ**2
        self._covariance[_SLOPE, _SLOPE], self._walk = _FIRST_SLOPE**2, _FIRST_SLOPE_WALK**2
        self._surprise = np.zeros(len(self._orders), complex)
        self._slopes = deque([0.0], maxlen=round(1 / self._step_s))
        self._add_doubt(variance, 0)

    def advance(self) -> None:
        """Move on by one step."""
        step_s, radians = self._step_s, 2 * np.pi * self._step_s
        middle_hz = self.frequency_hz + self.slope_hz_per_s * step_s / 2
        self._turn(radians * middle_hz, -radians * middle_hz * self.drift)
        self._state[_FREQUENCY] += self.slope_hz_per_s * step_s
        for covariance in (self._covariance, self._covariance.T):
            covariance[_PHASE] += radians * covariance[_FREQUENCY]
            covariance[_FREQUENCY] += step_s * covariance[_SLOPE]
            covariance[_LOOP_PHASE] -= radians * middle_hz * covariance[_DRIFT]
        places = [_FREQUENCY, _SLOPE, _DRIFT]
        self._covariance[places, places] += step_s * np.array([self._walk / self._pace**2, self._walk, _DRIFT_WALK**2])
        self._add_doubt(step_s * np.abs(_HUM_WALK * self.hum) ** 2, step_s * np.abs(_GAIN_WALK * self.gain) ** 2)

    def update(self, heard: np.ndarray, expected: np.ndarray, noise: np.ndarray, age_s: float) -> None:
        """Take in a frame's phasors, whose noise has the variance `noise`. The frame's middle lies `age_s` back."""
        errors = heard - self.hum - self.gain * expected
        noise = noise + np.abs(_TRUST * self.hum) ** 2 + 1e-30
        self._allow_for_jumps(errors, noise)
        turning = (1j * self._orders * self.hum).view(float)
        jacobian = np.hstack([np.eye(len(turning)), _as_real(expected), np.zeros((len(turning), 5))])
        jacobian[:, _PHASE], jacobian[:, _FREQUENCY] = turning, -2 * np.pi * age_s * turning
        jacobian[:, _LOOP_PHASE] = (1j * self._orders * self.gain * expected).view(float)
        # A third-order loop has the bandwidth (process noise / measurement noise)^(1/6), so this jitter bounds it.
        jitter = (2 * np.pi) ** 2 * self._walk / self._pace**6 / self._step_s
        doubt = np.diag(np.repeat(noise / 2, 2)) + jitter * np.outer(turning, turning)
        cross = jacobian @ self._covariance
        weights = np.linalg.solve(cross @ jacobian.T + doubt, cross).T
        self._state += weights @ errors.view(float)
        self._covariance -= weights @ cross
        self._covariance = (self._covariance + self._covariance.T) / 2
        self._turn(self._state[_PHASE], self._state[_LOOP_PHASE])
        self._state[[_PHASE, _LOOP_PHASE]] = 0
        self._walk += self._step_s / _LEARNING_S * ((self.slope_hz_per_s - self._slopes[0]) ** 2 - self._walk)
        self._walk = min(max(self._walk, _LEAST_SLOPE_WALK**2), _MOST_SLOPE_WALK**2)
        self._slopes.append(self.slope_hz_per_s)

    def _turn(self, hum_phase: float, loop_phase: float) -> None:
        turns = np.exp(1j * np.outer([hum_phase, loop_phase], self._orders).ravel())
        rotation = _as_real(turns)
        for rows in (self._state, self._covariance, self._covariance.T):
            rows[:_PHASE] = rotation @ rows[:_PHASE]
        self._surprise *= turns[: len(self._orders)]

    def _allow_for_jumps(self, errors: np.ndarray, noise: np.ndarray) -> None:
        """An error that lasts and stands out means that the hum has jumped."""
        share, power = self._step_s / _SURPRISE_S, np.abs(errors) ** 2
        usual = 4 * noise + np.abs(0.2 * self._orders * self.hum) ** 2  # A wandering hum is always a little off.
        self._surprise += share * (errors / np.sqrt(power + usual) - self._surprise)
        self._add_doubt(share * power * np.maximum(np.abs(self._surprise) - 0.7, 0), 0)

    def _add_doubt(self, hum: np.ndarray | float, gain: np.ndarray | float) -> None:
        variances = np.empty((2, len(self._orders)))
        variances[0], variances[1] = hum, gain
        places = np.arange(2 * variances.size)
        self._covariance[places, places] += np.repeat(variances / 2, 2)


def _as_real(factors: np.ndarray) -> np.ndarray:
    """The matrix that multiplies pairs of real and imaginary parts by these complex numbers."""
    matrix, places = np.zeros((len(factors), 2, len(factors), 2)), np.arange(len(factors))
    matrix[places, 0, places, 0] = matrix[places, 1, places, 1] = factors.real
    matrix[places, 1, places, 0], matrix[places, 0, places, 1] = factors.imag, -factors.imag
    return matrix.reshape(2 * len(factors), -1)
