"""Steering a notch filter to a hum that lies outside its pull-in range."""

from collections import deque

import numpy as np

from linksim.cancellers.hum_search import search_hum

_INTERVAL_S, _INTERVALS = 0.5, 3
_STEADY_HZ = 0.3  # Two searches in a row agree so well on a hum, and not on a voice.
_LEAST_SLOPE = 0.005
_MOST_ORDERS = 20


class HumGuide:
    """Searches the latest sound each `interval` samples."""

    def __init__(self, rate: float, frequency_hz: float, orders: np.ndarray, tolerance: float) -> None:
        self._frequency_hz, self._tolerance = frequency_hz, tolerance
        self._orders = orders[orders * frequency_hz < rate / 2][:_MOST_ORDERS]
        self._thinning = max(int(rate / max(4 * self._orders[-1] * frequency_hz, 1000)), 1)
        self._rate, self.interval = rate, self._thinning * max(round(_INTERVAL_S * rate / self._thinning), 1)
        self._pieces: deque[np.ndarray] = deque(maxlen=_INTERVALS)
        self._found_hz: deque[float] = deque(maxlen=6)

    def __call__(self, sound: np.ndarray) -> tuple[float, float] | None:
        """After one more interval of sound: the hum's frequency now and its slope in Hz/s, if there is a steady one."""
        self._pieces.append(sound.reshape(-1, self._thinning).mean(axis=1))
        if len(self._pieces) < _INTERVALS:
            return None
        candidates, scores = search_hum(
            np.concatenate(self._pieces), self._rate / self._thinning, self._frequency_hz, self._orders, self._tolerance
        )
        best_hz = candidates[np.argmax(scores)]
        if not scores.any() or (self._found_hz and abs(best_hz - self._found_hz[-1]) > _STEADY_HZ):
            self._found_hz.clear()
        if scores.any():
            self._found_hz.append(best_hz)
        if len(self._found_hz) < 3:
            return None
        times_s = (np.arange(-len(self._found_hz), 0) + 1 - _INTERVALS / 2) * self.interval / self._rate
        slope, now_hz = np.polyfit(times_s, self._found_hz, 1)
        return float(now_hz), float(slope) if abs(slope) > _LEAST_SLOPE else 0.0
