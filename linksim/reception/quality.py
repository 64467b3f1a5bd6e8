"""The error vector magnitude of symbols whose true values are unknown, and where they show lock."""

import numpy as np
from scipy.spatial import KDTree

from linksim.core.geometry import least_distance
from linksim.core.grouping import Groups
from linksim.modem.modulator import Modulator

WINDOW = 64
_SHOWN = 2048
_LOCKED = 0.75  # Of the error that pure noise would have.
_FARTHEST = 0.4  # Of the points' distance. Noise lies far from a ring of dense points.
_NEAR = 1 / 3  # A symbol is doubtful within this share of the way from a decision boundary to a point.
_OPEN = 0.16  # The share of doubtful symbols below which the eye is open. A closed eye has 0.3 or more.
_WIDE_OPEN = 0.03
_ERROR, _DOUBTFUL, _VARIES = range(3)


class Quality:
    """Measures against the nearest point, in windows of 64 symbols.

    A small error alone is no lock. Silence ends up on one point, and in a dense constellation every sample is near a
    point. So the decisions must also vary, and few symbols may lie near a decision boundary.
    """

    def __init__(self, modulator: Modulator, is_complex: bool) -> None:
        self.points, self._groups = modulator.points, Groups(WINDOW)
        self._tree = KDTree(_in_plane(self.points))
        self._windows = [np.zeros((0, 3))]
        self._rest = self._shown = np.zeros(0)
        self.open_symbols = 0  # Those in windows with an open eye.
        noise = np.random.default_rng(0).normal(size=(2, 1 << 14))
        noise = (noise[0] + 1j * noise[1]) / 2**0.5 if is_complex else noise[0]
        # A loop that follows the gain brings noise as close to the points as it can get.
        of_noise = min(self._measure(gain * noise[None])[0, _ERROR] for gain in (0.8, 0.9, 1.0))
        self.threshold = min(_LOCKED * of_noise, _FARTHEST * least_distance(self.points))

    def _measure(self, windows: np.ndarray) -> np.ndarray:
        """For each window: the EVM, the share of doubtful symbols, and whether the decisions vary."""
        distances, labels = self._tree.query(_in_plane(windows), 2)
        spacings = np.abs(self.points[labels[..., 0]] - self.points[labels[..., 1]])
        is_doubtful = distances[..., 1] ** 2 - distances[..., 0] ** 2 < _NEAR * spacings**2
        evms = np.sqrt(np.mean(distances[..., 0] ** 2, axis=1))
        return np.column_stack([evms, is_doubtful.mean(axis=1), np.ptp(labels[..., 0], axis=1) > 0])

    def _is_open(self, measures: np.ndarray, most_doubtful: float = _OPEN) -> np.ndarray:
        return self._is_near(measures) & (measures[:, _DOUBTFUL] < most_doubtful)

    def _is_near(self, measures: np.ndarray) -> np.ndarray:
        return (measures[:, _ERROR] < self.threshold) & (measures[:, _VARIES] > 0)

    def add(self, symbols: np.ndarray) -> float:
        """Gives these symbols' EVM, in which a window without lock counts as noise."""
        self._rest = np.concatenate([self._rest, symbols])[-WINDOW:]
        if not (windows := self._groups(symbols)).size:
            return np.inf
        self._windows.append(measures := self._measure(windows))
        is_open = self._is_open(measures)
        self.open_symbols += WINDOW * int(is_open.sum())
        self._shown = np.concatenate([self._shown, windows[is_open].ravel()])[-_SHOWN:]
        return float(np.where(is_open, measures[:, _ERROR], np.maximum(measures[:, _ERROR], self.threshold)).mean())

    @property
    def _measures(self) -> np.ndarray:
        """With less than one window, the symbols that there are make one."""
        self._windows = [measures := np.concatenate(self._windows)]
        return measures if measures.size or not self._rest.size else self._measure(self._rest[None])

    @property
    def by_window(self) -> np.ndarray:
        return self._measures[:, _ERROR]

    @property
    def locked(self) -> np.ndarray:
        """For each window. Chance opens the eye of one now and then, so its neighbours have a say."""
        measures = self._measures
        is_open = self._is_open(measures)
        votes = np.convolve(np.pad(is_open, 2), np.ones(5), "valid") if is_open.size else is_open
        return (self._is_near(measures) & (votes >= 3)) | self._is_open(measures, _WIDE_OPEN)

    @property
    def is_wide_open(self) -> bool:
        """Whether hardly any locked symbol is doubtful, which takes the right timing."""
        locked = self._measures[self.locked]
        return bool(locked.size and locked[:, _DOUBTFUL].mean() < _WIDE_OPEN)

    @property
    def is_blurred(self) -> bool:
        """Whether the error is mostly small only because the points are dense."""
        near = int(np.count_nonzero(self._is_near(self._measures)))
        return near > max(2 * int(np.count_nonzero(self.locked)), len(self._measures) / 10)

    @property
    def lacks_points(self) -> bool:
        """Whether a third of the points or more hardly occur among the locked symbols."""
        counts = np.bincount(self._tree.query(_in_plane(self._shown))[1], minlength=len(self.points))
        return bool(counts.mean() > 20 and np.mean(counts < counts.mean() / 5) >= 1 / 3)

    @property
    def sample(self) -> np.ndarray:
        """The latest symbols of locked windows, or without any, the latest of all."""
        return self._shown if self._shown.size else self._rest


def _in_plane(symbols: np.ndarray) -> np.ndarray:
    return np.stack([symbols.real, symbols.imag], axis=-1)
