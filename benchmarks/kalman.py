"""Chandrasekhar's recursion beside Riccati's, ours and FilterPy's, at 64 states and one output."""

import numpy as np
from filterpy.kalman import KalmanFilter
from harness import race, timed

import linksim as ls

STEPS = 2000
RANDOM = np.random.default_rng(1)
# Nearly lossless, so that no form settles and stops early.
MODEL = ls.StateSpace(0.9995 * np.linalg.qr(RANDOM.normal(size=(64, 64)))[0], RANDOM.normal(size=64), 1e-4, 100)


def filterpy():
    peer, gains = KalmanFilter(64, 1), []
    peer.F, peer.H, peer.Q, peer.R = MODEL.transition, MODEL.observation, MODEL.process_noise, MODEL.measurement_noise
    peer.P = 1e-4 / (1 - 0.9995**2) * np.eye(64)
    for _ in range(STEPS):
        peer.update(0)
        gains.append(peer.K)
        peer.predict()
    return np.array(gains)


if __name__ == "__main__":
    sides = {
        form: lambda form=form: ls.KalmanFilter(MODEL, form).gains(STEPS) for form in ("chandrasekhar", "covariance")
    }
    sides["FilterPy"] = filterpy
    results = race(*(timed(side, STEPS) for side in sides.values()))
    for name, (rate, gains) in zip(sides, results, strict=True):
        difference = np.abs(gains - results[0][1]).max()
        print(
            f"{name:15}{1e6 / rate:7.2f} us a step   ratio {results[0][0] / rate:5.1f}   gains differ by "
            f"{difference:.0e}"
        )
