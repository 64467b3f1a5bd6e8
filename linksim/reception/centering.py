"""Finding the middle between the levels of a signal whose data need not be balanced."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.grouping import Groups
from linksim.core.role import Role
from linksim.core.signals import SAMPLES

_CELL = 32  # Symbols that share a middle. Their timing hardly moves, even if the clock is 1% off.
_CELLS = 9  # In the window of one fit.
_REACH = _CELLS - 1  # Cells on either side that a cell's middle depends on.
_ROUNDS = 4
_CLEAR = 0.5  # The misfit below which there are levels. Noise has 0.58 with many levels, and 0.75 with two.
_ASIDE = 1.15  # How much better a window must fit to replace the one around the cell.
_MIDDLE, _STEP, _MISFIT = range(3)  # The step is half the levels' distance, and the misfit the RMS error in steps.


class Centered(Role):
    """Subtracts the middle between the signal's `levels` equally spaced levels.

    After an FM discriminator, a carrier offset shifts all levels alike. The signal's mean would follow the data too.
    """

    levels: int
    samples_per_symbol: int

    takes = SAMPLES

    def backlog(self, length: int) -> int:
        return _CELLS * _CELL * self.samples_per_symbol

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups = Groups(_CELL * self.samples_per_symbol)
        self._waiting = np.zeros((streams, 0, self._groups.length), dtype)
        self._symbols = np.zeros((streams, 0, _CELL))  # Of the cells that wait, and of some before them.
        self._held = np.zeros((streams, 2))  # The middle and the step of the last clear fit.
        self._middles = np.zeros((streams, 1))

    def process(self, signal: np.ndarray) -> np.ndarray:
        cells = self._groups(signal)
        if cells.size:
            self._waiting = np.concatenate([self._waiting, cells], axis=1)
            self._symbols = np.concatenate([self._symbols, self._symbols_in(cells)], axis=1)
        return self._give(self._waiting.shape[1] - _REACH)

    def flush(self) -> np.ndarray:
        whole, count = self._give(self._waiting.shape[1]), self._groups.waiting
        rest = self._groups(np.zeros((len(whole), -count % self._groups.length), whole.dtype))
        rest = rest.reshape(len(whole), -1)[:, :count] - self._middles[:, -1:]
        return np.concatenate([whole, rest.astype(whole.dtype)], axis=1)

    def _symbols_in(self, cells: np.ndarray) -> np.ndarray:
        """The mean over each symbol, at the timing where a cell's symbols differ most."""
        stride = self.samples_per_symbol
        padded = np.pad(cells.astype(float), ((0, 0), (0, 0), (stride // 2, (stride - 1) // 2)), "reflect")
        means = sliding_window_view(padded, stride, axis=2).mean(axis=3).reshape(*cells.shape[:2], _CELL, stride)
        return np.take_along_axis(means, means.var(axis=2).argmax(axis=2)[..., None, None], 3)[..., 0]

    def _give(self, count: int) -> np.ndarray:
        if count <= 0:
            return self._waiting[:, :0, 0]
        first = self._symbols.shape[1] - self._waiting.shape[1]
        self._middles = np.array(
            [self._middles_of(*stream, first, count) for stream in zip(self._symbols, self._held, strict=True)]
        )
        output = (self._waiting[:, :count] - self._middles[..., None]).astype(self._waiting.dtype)
        self._waiting, self._symbols = self._waiting[:, count:], self._symbols[:, max(first + count - _REACH, 0) :]
        return output.reshape(len(output), -1)

    def _middles_of(self, symbols: np.ndarray, held: np.ndarray, first: int, count: int) -> list[float]:
        """A cell takes the best of the windows before, around and after it, so noise beside a burst does not count."""
        windows = sliding_window_view(symbols.ravel(), min(_CELLS, len(symbols)) * _CELL)[::_CELL]
        fits, cells = _fit_levels(windows, self.levels), first + np.arange(count)
        choices: np.ndarray = np.clip(cells[:, None] - np.array([_REACH // 2, _REACH, 0]), 0, len(windows) - 1)
        best = np.argmin(fits[choices, _MISFIT] * [1, _ASIDE, _ASIDE], axis=1)
        middles = []
        for cell, (middle, step, misfit) in zip(cells, fits[choices[np.arange(count), best]], strict=True):
            if misfit < _CLEAR:
                held[:] = middle, step
            elif held[_STEP] and _misfit(symbols[cell], held[_MIDDLE], held[_STEP], self.levels) < _CLEAR:
                middle = held[_MIDDLE]  # A long run of one level shows no middle.
            middles.append(middle)
        return middles


def _nearest(values: np.ndarray, levels: int) -> np.ndarray:
    """The nearest of the levels -1, 1, or -3, -1, 1, 3, and so on."""
    return np.clip(2 * np.floor(values / 2) + 1, 1 - levels, levels - 1)


def _misfit(symbols: np.ndarray, middle: np.ndarray, step: np.ndarray, levels: int) -> np.ndarray:
    values = (symbols - middle) / step
    return np.sqrt(np.mean((values - _nearest(values, levels)) ** 2, axis=-1))


def _fit_levels(windows: np.ndarray, levels: int) -> np.ndarray:
    """Middle, step and misfit of each window, by turns of deciding and of least squares.

    It starts once from the mean, which suits noisy data, and once from the extremes, which suit unbalanced data.
    """
    mean = windows.mean(axis=1, keepdims=True)
    values = windows - mean
    scale = values.std(axis=1, keepdims=True) + 1e-9 * np.abs(mean) + 1e-200
    values /= scale
    low, high = np.quantile(values, [0.02, 0.98], axis=1, keepdims=True)
    middle = np.array([0 * low, (low + high) / 2])
    step = np.array([0 * low + np.sqrt(3 / (levels**2 - 1)), (high - low) / (2 * levels - 2) + 1e-9])
    for _ in range(_ROUNDS):
        decided = _nearest((values - middle) / step, levels)
        match, spread = np.mean(decided * values, axis=2, keepdims=True), decided.var(axis=2, keepdims=True)
        step = np.maximum(match / (spread + 1e-9), 1e-9)
        middle = -step * decided.mean(axis=2, keepdims=True)
    # A few outliers, such as a discriminator's clicks, are no level.
    fewest = np.minimum(np.mean(decided > 0, axis=2), np.mean(decided < 0, axis=2))
    misfit = _misfit(values, middle, step, levels) + (fewest < 0.04)
    fits = np.stack([(mean + scale * middle)[..., 0], (scale * step)[..., 0], misfit], axis=2)
    return fits[np.argmin(misfit, axis=0), np.arange(len(windows))]
