"""The two classic double-talk detectors. Each gives, for every sample of a block, whether the near end talks."""

import numpy as np
from scipy import ndimage, signal


class Hangover:
    """Holds each alarm for `length` samples."""

    def __init__(self, length: int) -> None:
        self._length, self._last = length, -length - 1

    def __call__(self, alarms: np.ndarray) -> np.ndarray:
        times = np.arange(len(alarms))
        latest = np.maximum.accumulate(np.where(alarms, times, self._last))
        self._last = int(latest[-1]) - len(alarms)
        return times - latest <= self._length


def geigel(far: np.ndarray, microphone: np.ndarray, threshold: float) -> np.ndarray:
    """|microphone[n]| > threshold x the largest |far| among the taps. `far` begins with taps - 1 past samples."""
    taps = len(far) - len(microphone) + 1
    peaks = ndimage.maximum_filter1d(np.abs(far), taps, origin=(taps - 1) // 2)[taps - 1 :]
    return np.abs(microphone) > threshold * peaks


class CrossCorrelation:
    """Benesty's normalised cross-correlation: sqrt(E[estimate x microphone] / E[microphone^2]) < threshold.

    The estimate comes from a filter that never stops adapting, so that a path change does not lock the detector.
    """

    def __init__(self, window: float, threshold: float) -> None:
        self._share, self._threshold, self._state = 1 / window, threshold, np.zeros((2, 1))

    def __call__(self, estimate: np.ndarray, microphone: np.ndarray) -> np.ndarray:
        products = [estimate * microphone, microphone**2]
        (cross, power), self._state = signal.lfilter([self._share], [1, self._share - 1], products, zi=self._state)
        return cross < self._threshold**2 * power
