"""The true taps of a time-varying channel, as receivers are given them.

Nothing is stored. The channel's path gains depend on its seed alone, so each reader makes them again, in step with its
own input.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from linksim.core.antennas import MAX_ANTENNAS
from linksim.core.errors import LinksimError

Gains = Callable[[int], np.ndarray]  # The next so many samples of each path's gain: (streams, paths, count).


@dataclass(frozen=True, eq=False)
class MovingTaps:
    """taps[k, n] = sum_p shapes[p, k] gains[p, n x stride - lag]. `source` starts the gains at time 0.

    With several `antennas`, the gains are (streams, receive, transmit, paths, count). `powers` are then what one
    receive antenna gets from all transmit antennas together.
    """

    source: Callable[[int, np.dtype], Gains]
    shapes: np.ndarray  # (paths, taps)
    powers: np.ndarray  # The mean power of each gain.
    is_static: bool = False  # Each stream keeps its first gains.
    is_abrupt: bool = False  # Some paths begin later, and `powers` leaves them out.
    lag: int = 0
    stride: int = 1
    k_factors: np.ndarray | None = None  # Of each path, if all are independent Rice or Rayleigh paths.
    is_stepped: bool = False  # The gains jump from one block of samples to the next.
    antennas: tuple[int, int] = (1, 1)  # (receive, transmit)

    @property
    def is_matrix(self) -> bool:
        return self.antennas != (1, 1)

    @property
    def profile(self) -> np.ndarray:
        """The mean power of each tap."""
        return self.powers @ np.abs(self.shapes) ** 2

    @property
    def reach(self) -> np.ndarray:
        """`profile`, with room for the paths that begin later."""
        return np.mean(np.abs(self.shapes) ** 2, axis=0) if self.is_abrupt else self.profile

    def reshaped(self, change: Callable[[np.ndarray], np.ndarray], delay: int = 0, stride: int = 1) -> Self:
        """After a linear `change` to each path's response. The gains are taken to stand still within a filter."""
        shapes = np.array([change(shape) for shape in self.shapes])
        return replace(self, shapes=shapes, lag=self.lag + delay * self.stride, stride=self.stride * stride)

    def then(self, later: "MovingTaps") -> "MovingTaps":
        """This channel followed by another."""
        shapes = np.array([np.convolve(first, second) for first in self.shapes for second in later.shapes])
        source = _Product(self.reshaped(np.asarray, int(np.argmax(later.profile))), later)
        powers = np.outer(self.powers, later.powers).ravel()
        is_static, is_abrupt = self.is_static and later.is_static, self.is_abrupt or later.is_abrupt
        return MovingTaps(source, shapes, powers, is_static, is_abrupt, antennas=(later.antennas[0], self.antennas[1]))

    def beside(self, other: "MovingTaps") -> "MovingTaps":
        """The sum of this channel and another. They may share their gains."""
        length = max(self.shapes.shape[1], other.shapes.shape[1])
        shapes = [np.pad(own.shapes, ((0, 0), (0, length - own.shapes.shape[1]))) for own in (self, other)]
        if self.source == other.source:
            return replace(self, shapes=shapes[0] + shapes[1])
        powers, is_static = np.append(self.powers, other.powers), self.is_static and other.is_static
        return MovingTaps(_Together(self, other), np.vstack(shapes), powers, is_static, antennas=self.antennas)

    def open(self, streams: int, dtype: np.dtype, window: tuple[int, int] | None = None) -> "TapReader":
        """A reader from time 0 on, of all taps or of the `window` (first tap, number of taps)."""
        return TapReader(self, streams, dtype, window or (0, self.shapes.shape[1]))


class TapReader:
    """Gives the taps of successive samples: (streams, taps, count), or (streams, receive, transmit, taps, count)."""

    def __init__(self, moving: MovingTaps, streams: int, dtype: np.dtype, window: tuple[int, int]) -> None:
        first, length = window
        shapes = np.pad(moving.shapes, ((0, 0), (0, first + length)))[:, first : first + length]
        dtype = np.result_type(dtype, np.complex64 if np.iscomplexobj(shapes) else np.float32)
        self._read = moving.source(streams, dtype)
        self._shapes = np.ascontiguousarray(shapes.T, dtype)
        self._stride, self._next_time, self._consumed = moving.stride, -moving.lag, 0
        self._latest = np.zeros((streams, *(moving.antennas if moving.is_matrix else ()), len(shapes), 1), dtype)
        self._is_static, self._standing = moving.is_static, np.zeros(0)

    def gains(self, count: int) -> np.ndarray:
        """The paths' gains instead of the taps."""
        times = np.maximum(self._next_time + self._stride * np.arange(count), 0)
        self._next_time += self._stride * count
        if not count:
            return self._latest[..., :0]
        fresh = self._read(int(times[-1]) + 1 - self._consumed).astype(self._latest.dtype, copy=False)
        fresh = fresh.reshape(*self._latest.shape[:-1], fresh.shape[-1])
        if self._stride > 1 or fresh.shape[-1] != count:
            fresh = np.concatenate([self._latest, fresh], axis=-1)[..., times + 1 - self._consumed]
        self._latest, self._consumed = fresh[..., -1:].copy(), int(times[-1]) + 1
        return fresh

    def __call__(self, count: int) -> np.ndarray:
        return self._shapes @ self.gains(count)

    def matrices(self, count: int) -> np.ndarray:
        """(streams, receive, transmit, taps, count) even for one antenna. If the taps stand still, count is 1."""
        if self._is_static and not self._standing.size:
            self._standing = self(1)
        return _as_matrices(self._standing if self._is_static else self(count))


def _as_matrices(values: np.ndarray) -> np.ndarray:
    return values if values.ndim == 5 else values[:, None, None]


class TapArray(np.ndarray):
    """One chunk's taps (streams, taps, time), as `process` gets them. It has its `MovingTaps`' attributes too."""

    @classmethod
    def of(cls, taps: np.ndarray, moving: MovingTaps | None) -> np.ndarray:
        array = taps.view(cls)
        vars(array)["_moving"] = moving
        return array

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_moving"), name)


class _Together:
    def __init__(self, *parts: MovingTaps) -> None:
        self._parts = parts

    def __call__(self, streams: int, dtype: np.dtype) -> Gains:
        return partial(_stacked, [part.open(streams, dtype) for part in self._parts])


def _stacked(readers: list[TapReader], count: int) -> np.ndarray:
    return np.concatenate([reader.gains(count) for reader in readers], axis=-2)


def standing(taps: np.ndarray) -> MovingTaps:
    """Fixed `taps`, as one path whose gain is 1."""
    return MovingTaps(_Recorded(np.ones((1, 1, 1))).open, taps[None] + 0j, np.ones(1), is_static=True)


class _Product:
    def __init__(self, first: MovingTaps, second: MovingTaps) -> None:
        self._factors = first, second

    def __call__(self, streams: int, dtype: np.dtype) -> Gains:
        return _ProductGains(*(factor.open(streams, dtype) for factor in self._factors))


@dataclass
class _ProductGains:
    first: TapReader
    second: TapReader

    def __call__(self, count: int) -> np.ndarray:
        first, second = self.first.gains(count), self.second.gains(count)
        if max(first.ndim, second.ndim) == 5:
            products = np.einsum("smtpn,srmqn->srtpqn", _as_matrices(first), _as_matrices(second))
            return products.reshape(*products.shape[:3], first.shape[-2] * second.shape[-2], count)
        products = first[:, :, None] * second[:, None]
        return products.reshape(len(products), products.shape[1] * products.shape[2], count)


@dataclass
class _Recorded:
    """Taps that a user gave. The last ones hold from there on."""

    taps: np.ndarray
    position: int = 0

    def open(self, streams: int, dtype: np.dtype) -> Gains:
        if len(self.taps) not in (1, streams):
            raise LinksimError(
                f"moving_taps holds {len(self.taps)} streams, but there are {streams}; give one for each"
            )
        return _Recorded(np.broadcast_to(self.taps, (streams, *self.taps.shape[1:])))

    def __call__(self, count: int) -> np.ndarray:
        self.position += count
        if self.position <= self.taps.shape[-1]:  # Far quicker than `take`.
            return self.taps[..., self.position - count : self.position].copy()
        return self.taps.take(range(self.position - count, self.position), axis=-1, mode="clip")


def recorded_taps(value: Any) -> MovingTaps:
    """An array (taps, time) or (streams, taps, time), as side information for a port."""
    if isinstance(value, MovingTaps):
        return value
    taps = np.asarray(value)
    if taps.dtype.kind not in "iufc" or taps.ndim not in (2, 3) or not (np.isfinite(taps).all() and taps.any()):
        raise LinksimError("moving_taps must be finite numbers, of shape (taps, time) or (streams, taps, time)")
    if taps.shape[-2] > 1024:
        raise LinksimError(f"moving_taps has shape {taps.shape}; time is the last axis, and the limit is 1024 taps")
    taps = (taps if taps.ndim == 3 else taps[None]) + 0.0
    return MovingTaps(
        _Recorded(taps).open, np.eye(taps.shape[1], dtype=taps.dtype), np.mean(np.abs(taps) ** 2, axis=(0, 2))
    )


def matrix_channel(value: Any) -> MovingTaps:
    """An array (receive, transmit), with taps and then time as further axes, and with streams before all four."""
    if isinstance(value, MovingTaps):
        return value
    try:
        taps = np.asarray(value)
    except ValueError:
        taps = np.zeros(0)
    if taps.dtype.kind not in "iufc" or not 2 <= taps.ndim <= 5 or not (np.isfinite(taps).all() and taps.any()):
        raise LinksimError(
            "matrix_taps must be finite numbers, of shape (receive, transmit), (receive, transmit, taps), "
            "(receive, transmit, taps, time) or (streams, receive, transmit, taps, time)"
        )
    taps = (taps if taps.ndim == 5 else taps.reshape(1, *taps.shape, *[1] * (4 - taps.ndim))) + 0.0
    _, receive, transmit, length, time = taps.shape
    if max(receive, transmit) > MAX_ANTENNAS or length > 1024:
        raise LinksimError(
            f"matrix_taps has {receive} x {transmit} antennas and {length} taps, and the limits are {MAX_ANTENNAS} "
            "antennas and 1024 taps; the axes are (streams, receive, transmit, taps, time)"
        )
    powers = np.mean(np.abs(taps) ** 2, axis=(0, 1, 4)).sum(axis=0)
    shapes = np.eye(length, dtype=taps.dtype)
    return MovingTaps(_Recorded(taps).open, shapes, powers, is_static=time == 1, antennas=(receive, transmit))


def side_by_side(taps: np.ndarray, antennas: int, transmit_antennas: int) -> MovingTaps:
    """The same fixed `taps` on each antenna, which carries its own symbols or those of the one transmit antenna."""
    matrix = np.eye(antennas) if transmit_antennas == antennas else np.ones((antennas, 1))
    source = _Recorded(matrix[None, :, :, None, None]).open
    return MovingTaps(source, taps[None], np.ones(1), is_static=True, antennas=(antennas, matrix.shape[1]))


def recorded_values(moving: Any) -> Any:
    """The array behind taps that a user gave; other taps stand for themselves."""
    return getattr(getattr(moving.source, "__self__", None), "taps", moving)


def pieces(samples: np.ndarray, width: int = 1) -> list[np.ndarray]:
    """`samples` (streams, time), cut so that `width` values for each sample of a piece stay in the cache."""
    step = max((1 << 16) // (len(samples) * width), 256)
    return [samples[:, start : start + step] for start in range(0, samples.shape[1] or 1, step)]
