"""For the teacher: solutions to the lab "Fading, tracking and change detection"."""

import numpy as np


def doppler_hz(speed_kmh: float, carrier_hz: float) -> float:
    return carrier_hz * (speed_kmh / 3.6) / 3e8


def track_gain(gain: complex, symbol: complex, sample: complex, step: float) -> complex:
    return gain + step * (sample - gain * symbol) * np.conj(symbol)


def cusum_step(total: float, residual: float, drift: float) -> float:
    return max(total + residual - drift, 0)
