"""The Wiener equalizer of a tracked channel, linear or with feedback, solved anew at every sample.

With x the last samples less the fed-back symbols, c the wanted symbol's share of them and R their covariance, the
unbiased estimate is c^H R^-1 x / c^H R^-1 c. R is banded, and after R = L D L^H both forms need L^-1 c and L^-1 x
alone.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.estimation.tracking import Tracking, learn, look_ahead
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel


class _Window(NamedTuple):
    """The rings hold each stream's recent past, at time & (their size - 1)."""

    samples: np.ndarray
    symbols: np.ndarray
    taps: np.ndarray  # (streams, ring, taps)
    training: np.ndarray
    factor: np.ndarray  # Scratch, like the next three: (forward, taps), L left of its diagonal, and 1 / D on it.
    solved: np.ndarray  # (2, forward)
    regressors: np.ndarray
    ahead: np.ndarray
    feedback: int
    delay: int
    noise: float


class MovingWiener:
    """Runs from the first tap of the stream on, and estimates each symbol `delay` samples after its first tap."""

    def __init__(
        self,
        sizes: tuple[int, int],
        delay: int,
        noise: float,
        tracking: Tracking,
        length: int,
        training: np.ndarray,
        points: np.ndarray,
        streams: int,
        dtype: np.dtype,
    ) -> None:
        (forward, feedback), working = sizes, np.result_type(dtype, float)
        ring = 1 << (forward + delay + length + feedback).bit_length()
        self._tracking, self._position = tracking, 0
        self._state = self._tracking.first_state(streams, working)
        self.variances: list[np.ndarray] = []  # Of the estimates' errors, for each call.
        self._slicer = make_slicer(points, working)
        self._window = _Window(
            samples=np.zeros((streams, ring), working),
            symbols=np.zeros((streams, ring), working),
            taps=np.zeros((streams, ring, length), working),
            training=training.astype(working),
            factor=np.zeros((forward, length), working),
            solved=np.zeros((2, forward), working),
            regressors=np.zeros(length, working),
            ahead=np.zeros(self._tracking.size, working),
            feedback=feedback,
            delay=delay,
            noise=float(noise),
        )

    def __call__(self, samples: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        """`sent` is in step with the output."""
        output = np.empty(samples.shape, self._window.samples.dtype)
        given = (samples, np.zeros((0, 0)) if sent is None else sent)
        arrays = [np.require(array, output.dtype, ["C", "W"]) for array in given]
        self.variances.append(np.ones(samples.shape))
        _equalize(
            *arrays, self._window, self._tracking, self._state, self._slicer, self._position, output, self.variances[-1]
        )
        self._position += samples.shape[1]
        return output


@inlined
def _estimate(window: _Window, stream: int, now: int) -> Any:
    """Row i is the sample of time now - i, and a symbol's age counts from now."""
    taps, factor, solved = window.taps[stream], window.factor, window.solved
    (forward, length), mask = factor.shape, len(taps) - 1
    last_known, numerator, denominator = window.delay + window.feedback, 0 * factor[0, 0], 1e-300
    for row in range(forward):
        own, rest, reach = taps[(now - row) & mask], window.samples[stream, (now - row) & mask], min(row, length - 1)
        for age in range(max(row, window.delay + 1), min(row + length, last_known + 1)):
            rest -= own[age - row] * window.symbols[stream, (now - age) & mask]
        wanted = own[window.delay - row] if 0 <= window.delay - row < length else 0 * rest
        for offset in range(reach, -1, -1):
            other, entry = taps[(now - row + offset) & mask], 0 * rest
            for lag in range(length - offset):
                if not window.delay < row + lag <= last_known:
                    entry += own[lag] * other[lag + offset].conjugate()
            for further in range(offset + 1, reach + 1):  # These still hold L D.
                partner = factor[row - offset, further - offset].conjugate()
                entry -= factor[row, further] * (partner if offset else partner * factor[row - further, 0].real)
            factor[row, offset] = entry
        inverse = 1 / max(factor[row, 0].real + window.noise, 0.5 * window.noise)
        factor[row, 0] = inverse
        for offset in range(1, reach + 1):
            factor[row, offset] *= factor[row - offset, 0].real
            wanted -= factor[row, offset] * solved[0, row - offset]
            rest -= factor[row, offset] * solved[1, row - offset]
        solved[0, row], solved[1, row] = wanted, rest
        numerator += inverse * (wanted.conjugate() * rest)
        denominator += inverse * (wanted.conjugate() * wanted).real
    return numerator * (1 / denominator), max(1 / denominator - 1, 1e-12)


@inlined
def _predict(window: _Window, tracking: Tracking, stream: int, state: np.ndarray, now: int) -> None:
    """The tracker has seen only the samples whose symbols are all decided. Carry its taps on from there to now."""
    for index in range(len(state)):
        window.ahead[index] = state[index]
    for time in range(max(now - window.delay, 0), now + 1):
        for lag in range(window.taps.shape[2]):
            window.taps[stream, time & (window.taps.shape[1] - 1), lag] = window.ahead[lag]
        look_ahead(tracking, window.ahead)


@kernel
def _equalize(
    samples: np.ndarray,
    sent: np.ndarray,
    window: _Window,
    tracking: Tracking,
    states: Any,
    slicer: Slicer,
    start: int,
    output: np.ndarray,
    variances: np.ndarray,
) -> None:
    mask, length = window.samples.shape[1] - 1, window.taps.shape[2]
    for stream in range(len(samples)):
        state = states[0][stream], states[1][stream]
        for time in range(samples.shape[1]):
            now = start + time
            symbol = now - window.delay
            window.samples[stream, now & mask] = samples[stream, time]
            _predict(window, tracking, stream, state[0], now)
            if symbol < len(window.training):
                output[stream, time] = decided = window.training[symbol] if symbol >= 0 else 0 * samples[stream, time]
            else:
                value, variances[stream, time] = _estimate(window, stream, now)
                output[stream, time] = value
                real, imaginary = nearest_point(slicer, value.real, value.imag)
                decided = sent[stream, time] if len(sent) else simd.number_like(output, real, imaginary)
            window.symbols[stream, symbol & mask] = decided
            if symbol >= 0:
                for lag in range(length):
                    window.regressors[lag] = window.symbols[stream, (symbol - lag) & mask]
                learn(tracking, state, window.regressors, window.samples[stream, symbol & mask], symbol, window.ahead)
