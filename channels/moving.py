"""Base of the channels whose taps change: a sum of paths, each a fixed filter times a gain."""

import math
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from channels.portrait import portrait
from linksim.core.errors import LinksimError
from linksim.core.moving_taps import Gains, MovingTaps, pieces
from linksim.core.parameters import Parameter, about
from linksim.core.streaming import wire_at
from linksim.core.traits import Traits
from linksim.core.wire import Wire, begun, faded, span_of
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.roles.channel import Channel

_COUNT = Parameter("samples", Annotated[int, about("", ge=0)], 0)
_STREAMS = Parameter("streams", Annotated[int | None, about("", ge=1)], None)
_SHOWN = Parameter("samples", Annotated[int | None, about("", ge=2, le=10**8)], None)
_MOST_VALUES = 1 << 28


class MovingChannel(Channel):
    """A subclass gives `moving_taps` and `_open_gains`."""

    traits = Traits()

    @cached_property
    def moving_taps(self) -> MovingTaps:
        raise NotImplementedError

    def _open_gains(self, streams: int, dtype: np.dtype) -> Gains:
        raise NotImplementedError

    @property
    def delay(self) -> int:
        return int(np.argmax(self.moving_taps.profile))

    @property
    def delay_profile(self) -> np.ndarray:
        """The mean power of each tap."""
        return self.moving_taps.profile

    def true_taps(self, samples: int, streams: int | None = None) -> np.ndarray:
        """The taps h[k, n] that the first `samples` samples meet: (taps, samples), or (streams, taps, samples).

        With several antennas, the axes (receive, transmit) come before the taps.
        """
        samples, streams, moving = _COUNT.check(samples), _STREAMS.check(streams), self.moving_taps
        if samples * (streams or 1) * max(moving.shapes.shape) * math.prod(moving.antennas) > _MOST_VALUES:
            raise LinksimError("that is more than 2^28 values, too many for memory; ask for fewer samples")
        taps = moving.open(streams or 1, np.dtype(float))(samples)
        return taps if streams else taps[0]

    def plot(
        self, path: str | Path | None = None, *, view: str = "response_over_time", samples: int | None = None
    ) -> Any:
        """Draw "delay_profile", "doppler_spectrum" or "response_over_time", and save it if `path` is given.

        The response is the first stream's during `samples` samples; by default, long enough to show it change.
        """
        rate = getattr(self, "sample_rate_hz", None) or wire_at(self).sample_rate_hz
        found = portrait(self, _SHOWN.check(samples) or min(self._telling_length, 10**8), rate)
        from linksim.view.channel import plot_channel

        return plot_channel(found, view, path)

    @property
    def _telling_length(self) -> int:
        raise NotImplementedError

    def describe(self, wire: Wire) -> Wire:
        output = faded(begun(wire), self.moving_taps, self.delay)
        return output.but(is_complex=wire.is_complex or np.iscomplexobj(self.moving_taps.shapes))

    def advice(self, wire: Wire) -> str:
        return "it comes after the noise, and so changes the noise too; list it before awgn" * bool(wire.noise_variance)

    def state_bytes(self) -> int:
        return 16 * self.moving_taps.shapes.shape[1] * math.prod(self.moving_taps.antennas)


class PathFilter:
    """y[n] = sum_p gains[p, n] sum_k shapes[p, k] x[n - k], for real shapes and complex gains."""

    def __init__(self, shapes: np.ndarray, gains: Gains, streams: int, dtype: np.dtype) -> None:
        self._shapes, self._gains = np.ascontiguousarray(shapes.real, np.finfo(dtype).dtype), gains
        self._spans = np.array([span_of(shape) for shape in shapes])
        self._history = np.zeros((streams, shapes.shape[1] - 1), dtype)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        padding = np.zeros((len(signal), 2 * simd.VECTOR_BYTES // self._history.itemsize), self._history.dtype)
        samples, done = np.concatenate([self._history, signal, padding], axis=1), 0
        output = np.empty(signal.shape, samples.dtype)
        for piece in pieces(signal, len(self._shapes)):
            _add_paths(samples, self._shapes, self._spans, self._gains(piece.shape[1]), done, output)
            done += piece.shape[1]
        self._history = samples[:, signal.shape[1] : -padding.shape[1]].copy()
        return output


class MatrixFilter:
    """y[r, n] = sum_t sum_p gains[r, t, p, n] sum_k shapes[p, k] x[t, n - k], for real shapes and complex gains."""

    def __init__(self, moving: MovingTaps, streams: int, dtype: np.dtype) -> None:
        self._moving, self._gains = moving, moving.source(streams, dtype)
        self._rows = streams * math.prod(moving.antennas)
        self._pairs = PathFilter(moving.shapes, self._gains_of_pairs, self._rows, dtype)
        self._standing = self._gains(1).astype(dtype) if moving.is_static else None

    def _gains_of_pairs(self, count: int) -> np.ndarray:
        gains = self._gains(count) if self._standing is None else np.repeat(self._standing, count, axis=-1)
        return np.ascontiguousarray(gains).reshape(self._rows, len(self._moving.shapes), count)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """(streams, transmit, time) becomes (streams, receive, time)."""
        shapes, shape = self._moving.shapes, (len(signal), *self._moving.antennas, signal.shape[2])
        if self._standing is not None and shapes.shape[1] == 1:
            matrices = self._standing[..., 0] @ shapes[:, 0].astype(self._standing.dtype)
            return matrices @ signal.astype(matrices.dtype, copy=False)
        pairs = np.broadcast_to(signal[:, None], shape).reshape(self._rows, signal.shape[2])
        return self._pairs(pairs).reshape(shape).sum(axis=2)


@inlined
def _with_path(sums: Any, delayed: Any, gain: Any) -> Any:
    return simd.fma(delayed, gain, sums[0]), simd.fma(simd.swap_pairs(delayed), gain, sums[1])


@kernel
def _add_paths(
    samples: np.ndarray, shapes: np.ndarray, spans: np.ndarray, gains: np.ndarray, start: int, output: np.ndarray
) -> None:
    """Two vectors at a time keep the multipliers busy. It may read as far beyond the last sample."""
    memory, count, width, zero = shapes.shape[1] - 1, gains.shape[2], simd.width(output), simd.filled(output, 0)
    for stream in range(len(output)):
        for time in range(0, count, 2 * width):
            early = late = (zero, zero)
            now, left = start + time + memory, count - time
            for path in range(len(shapes)):
                first = second = zero
                for lag in range(simd.item(spans, 2 * path), simd.item(spans, 2 * path + 1)):
                    tap = simd.item(shapes, path * shapes.shape[1] + lag)
                    first = simd.fma(simd.load(samples, (stream, now - lag)), tap, first)
                    second = simd.fma(simd.load(samples, (stream, now - lag + width)), tap, second)
                early = _with_path(early, first, simd.load_first(gains, (stream, path, time), left))
                late = _with_path(late, second, simd.load_first(gains, (stream, path, time + width), left - width))
            simd.store_first(output, (stream, start + time), simd.merge_pairs(early[0], early[1]), left)
            simd.store_first(output, (stream, start + time + width), simd.merge_pairs(late[0], late[1]), left - width)
