"""Playing given channel matrices: their gains at each sample, and the filter that applies them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.filtering import StreamingFilter
from linksim.core.moving_taps import Gains
from linksim.core.numbers import matching_precision

_PIECE_VALUES = 1 << 17


class RecordedGains:
    """Gives (streams, receive, transmit, taps, count) from `matrices` (frames, snapshots, receive, transmit, taps).

    Each stream plays one of the `frames` from its sample in `starts` on. The last snapshot holds. The gains include the
    factor by which the transmit antennas share the power.
    """

    def __init__(
        self, matrices: np.ndarray, frames: np.ndarray, starts: np.ndarray, interval: float, dtype: np.dtype
    ) -> None:
        self._matrices, self._frames, self._starts, self._interval = matrices, frames, starts, interval
        self._dtype, self._time, self._share = dtype, 0, matrices.shape[3] ** -0.5

    def __call__(self, count: int) -> np.ndarray:
        last = self._matrices.shape[1] - 1
        if not last:
            gains = matching_precision(self._matrices[self._frames, 0], self._dtype) * self._share
            return np.broadcast_to(gains[..., None], (*gains.shape, count))
        places = np.minimum((self._starts[:, None] + np.arange(self._time, self._time + count)) / self._interval, last)
        self._time += count
        whole = np.minimum(places.astype(np.intp), last - 1)
        gains, after = (
            matching_precision(self._matrices[self._frames[:, None], whole + step], self._dtype) for step in (0, 1)
        )
        gains += (after - gains) * (places - whole).astype(gains.real.dtype)[..., None, None, None]
        return np.moveaxis(gains * self._share, 1, -1)


class FixedMatrixFilter:
    """y[r, n] = sum_t sum_k taps[r, t, k] x[t, n - k stride], with taps of its own for each stream."""

    def __init__(self, taps: np.ndarray, stride: int) -> None:
        self._taps = taps
        spaced = np.zeros((*taps.shape[:3], (taps.shape[3] - 1) * stride + 1), taps.dtype)
        spaced[..., ::stride] = taps
        rows = np.moveaxis(spaced, 1, 0).reshape(taps.shape[1], -1, spaced.shape[3])
        self._filters = [StreamingFilter(own, len(own), taps.dtype) for own in rows]

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        if self._taps.shape[3] == 1:
            return self._taps[..., 0] @ signal
        rows = signal.reshape(len(signal) * signal.shape[1], signal.shape[2])
        return np.stack([own(rows).reshape(signal.shape).sum(axis=1) for own in self._filters], axis=1)


class VaryingMatrixFilter:
    """The same, with the taps that `gains` gives for each sample."""

    def __init__(self, gains: Gains, stride: int) -> None:
        self._gains, self._stride, empty = gains, stride, gains(0)
        streams, _, transmit, taps, _ = empty.shape
        self._step = max(_PIECE_VALUES // int(np.prod(empty.shape[:4])), 16)
        self._history = np.zeros((streams, transmit, (taps - 1) * stride), empty.dtype)
        self._nothing = empty[:, :, 0, 0]

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        samples, length, parts = np.concatenate([self._history, signal], axis=2), signal.shape[2], [self._nothing]
        for start in range(0, length, self._step):
            windows = sliding_window_view(samples, self._history.shape[2] + 1, axis=2)[:, :, start : start + self._step]
            parts.append(np.einsum("srtkn,stnk->srn", self._gains(windows.shape[2]), windows[..., :: -self._stride]))
        self._history = samples[:, :, length:].copy()
        return np.concatenate(parts, axis=2)
