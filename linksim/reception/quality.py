"""The error vector magnitude of symbols whose true values are unknown."""

import numpy as np

from linksim.core.grouping import Groups
from linksim.modem.demapper import Demapper
from linksim.modem.modulator import Modulator

WINDOW = 64
_SHOWN = 2048
_LOCKED = 0.75  # Of the error that pure noise would have.


class Quality:
    """Measures against the nearest point, in windows of 64 symbols. A window is locked if it is clearly not noise."""

    def __init__(self, modulator: Modulator, is_complex: bool) -> None:
        self._modulator, self._groups = modulator, Groups(WINDOW)
        self._windows: list[np.ndarray] = []
        self._rest = self.shown = np.zeros(0)
        noise = np.random.default_rng(0).normal(size=(2, 1 << 14))
        noise = (noise[0] + 1j * noise[1]) / 2**0.5 if is_complex else noise[0]
        # A loop that follows the gain brings noise as close to the points as it can get.
        self.threshold = _LOCKED * min(float(np.sqrt(self._errors(gain * noise).mean())) for gain in (0.8, 0.9, 1.0))

    def _labels(self, symbols: np.ndarray) -> np.ndarray:
        bits = Demapper().tell(constellation=self._modulator)(symbols).reshape(-1, self._modulator.bits_per_symbol)
        return bits @ (1 << np.arange(bits.shape[1]))[::-1]

    def _errors(self, symbols: np.ndarray) -> np.ndarray:
        return np.abs(symbols - self._modulator.points[self._labels(symbols)]) ** 2

    @property
    def lacks_points(self) -> bool:
        """Whether a third of the points or more hardly occur among the locked symbols."""
        counts = np.bincount(self._labels(self.shown), minlength=len(self._modulator.points))
        return bool(counts.mean() > 20 and np.mean(counts < counts.mean() / 5) >= 1 / 3)

    def add(self, symbols: np.ndarray) -> None:
        windows = self._groups(symbols)
        errors = self._errors(windows.ravel()).reshape(windows.shape).mean(axis=1)
        self._windows.append(errors)
        self._rest = np.concatenate([self._rest, symbols])[-WINDOW:]
        locked = windows[errors < self.threshold**2].ravel()
        self.shown = np.concatenate([self.shown, locked])[-_SHOWN:]

    @property
    def by_window(self) -> np.ndarray:
        """With less than one window, the symbols that there are make one."""
        errors = np.concatenate([np.zeros(0), *self._windows])
        return np.sqrt(errors if errors.size or not self._rest.size else self._errors(self._rest).mean(keepdims=True))

    @property
    def sample(self) -> np.ndarray:
        """The latest symbols of locked windows, or without any, the latest of all."""
        return self.shown if self.shown.size else self._rest
