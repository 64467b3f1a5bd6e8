"""The Wiener filter of a known time-varying matrix channel, linear or with feedback, designed anew for each symbol.

The samples in the filter have a banded covariance C. With C = L D L^H, an estimate is (L^-1 h)^H D^-1 (L^-1 x), where
h is the wanted symbol's response and x holds the samples less the fed-back symbols. So the weights are never formed.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.antennas import folded
from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel


class _Window(NamedTuple):
    """Row i is the sample of age i // receive at antenna i mod receive. The arrays are scratch."""

    factor: np.ndarray  # (rows, band): L left of its diagonal, nearest first, after 1 / D.
    solved: np.ndarray  # (transmit + 1, rows): L^-1 times each wanted response, and then times the samples.
    feedback: int
    delay: int
    noise: float


class MovingMatrixWiener:
    """Estimates each symbol `delay` samples after its first tap. The channel is at rest when it starts."""

    def __init__(
        self, sizes: tuple[int, int], delay: int, noise: float, shape: tuple[int, ...], points: np.ndarray, dtype: Any
    ) -> None:
        """`shape` is (streams, receive, transmit, taps)."""
        (forward, feedback), (streams, receive, transmit, length) = sizes, shape
        working = np.result_type(dtype, float)
        self.variances: list[np.ndarray] = []  # Of the estimates' errors, for each call: a row for each output.
        self._samples = np.zeros((streams, receive, forward - 1), working)
        self._taps = np.zeros((streams, forward - 1, receive, transmit, length), working)
        self._past = np.zeros((streams, transmit, feedback), working)
        self._slicer, self._to_skip = make_slicer(points, working), delay
        factor = np.zeros((forward * receive, length * receive), working)
        self._window = _Window(factor, np.zeros((transmit + 1, len(factor)), working), feedback, delay, float(noise))

    def __call__(self, samples: np.ndarray, taps: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        """`taps` has the shape (streams, receive, transmit, taps, time), and `sent` is in step with the output."""
        length = samples.shape[2]
        skipped = min(self._to_skip, length)
        self._to_skip -= skipped
        samples = np.concatenate([self._samples, samples], axis=2)
        taps = np.ascontiguousarray(np.concatenate([self._taps, np.moveaxis(taps, 4, 1)], axis=1))
        output = np.zeros((*self._past.shape[:2], length), self._past.dtype)
        symbols = np.concatenate([self._past, output], axis=2)
        if sent is not None:
            symbols[..., self._window.feedback + skipped :] = sent[..., skipped:]
        variances = np.ones(output.shape)
        _equalize(samples, taps, self._window, self._slicer, skipped, sent is None, symbols, output, variances)
        self.variances.append(folded(variances))
        self._samples, self._taps, self._past = samples[..., length:], taps[:, length:], symbols[..., length:]
        return output


@inlined
def _covariance(window: _Window, own: np.ndarray, other: np.ndarray, age: int, newer: int) -> Any:
    """Of a sample of this `age` and one that is `newer` samples younger, from their taps (transmit, taps)."""
    entry = own[0, 0] - own[0, 0]
    for lag in range(own.shape[1] - newer):
        if not window.delay < age + lag <= window.delay + window.feedback:
            for sender in range(len(own)):
                entry += own[sender, lag] * other[sender, lag + newer].conjugate()
    return entry


@inlined
def _solve(window: _Window, samples: np.ndarray, taps: np.ndarray, symbols: np.ndarray, time: int) -> None:
    factor, solved, (_, receive, transmit, length) = window.factor, window.solved, taps.shape
    now = time + len(factor) // receive - 1
    for row in range(len(factor)):
        age, antenna = divmod(row, receive)
        own, cursor = taps[now - age, antenna], window.delay - age
        solved[transmit, row] = samples[antenna, now - age]
        for sender in range(transmit):
            solved[sender, row] = own[sender, cursor] if 0 <= cursor < length else 0
            for lag in range(max(cursor + 1, 0), min(cursor + 1 + window.feedback, length)):
                solved[transmit, row] -= own[sender, lag] * symbols[sender, time + window.feedback + cursor - lag]
        reach = min(row, factor.shape[1] - 1)
        for offset in range(reach, -1, -1):
            other_age, other_antenna = divmod(row - offset, receive)
            entry = _covariance(window, own, taps[now - other_age, other_antenna], age, age - other_age)
            for further in range(offset + 1, reach + 1):  # These still hold L D.
                partner = factor[row - offset, further - offset].conjugate()
                entry -= factor[row, further] * (partner if offset else partner * factor[row - further, 0].real)
            factor[row, offset] = entry
        factor[row, 0] = 1 / max(factor[row, 0].real + window.noise, 0.5 * window.noise)
        for offset in range(1, reach + 1):
            factor[row, offset] *= factor[row - offset, 0].real
            for side in range(transmit + 1):
                solved[side, row] -= factor[row, offset] * solved[side, row - offset]


@kernel
def _equalize(
    samples: np.ndarray,
    taps: np.ndarray,
    window: _Window,
    slicer: Slicer,
    start: int,
    deciding: bool,
    symbols: np.ndarray,
    output: np.ndarray,
    variances: np.ndarray,
) -> None:
    """`samples` and `taps` begin with forward - 1 past ones, and `symbols` with those that are fed back."""
    streams, transmit, length = output.shape
    for stream in range(streams):
        for time in range(start, length):
            _solve(window, samples[stream], taps[stream], symbols[stream], time)
            for sender in range(transmit):
                value, gain = 0 * output[stream, sender, time], 1e-300
                for row in range(len(window.factor)):
                    weight = window.factor[row, 0].real * window.solved[sender, row].conjugate()
                    value += weight * window.solved[transmit, row]
                    gain += (weight * window.solved[sender, row]).real
                output[stream, sender, time] = value = value * (1 / gain)
                variances[stream, sender, time] = max(1 / gain - 1, 1e-12)
                if deciding:
                    real, imaginary = nearest_point(slicer, value.real, value.imag)
                    symbols[stream, sender, time + window.feedback] = simd.number_like(symbols, real, imaginary)
