"""The Viterbi algorithm for a matrix channel: a branch's metric is the sum of those of all receive antennas.

A label stands for the symbols of all transmit antennas at one time. States and branches are numbered as in viterbi.py.
"""

import itertools
from typing import NamedTuple

import numpy as np

from linksim.kernels.jit import inlined, kernel


class _Trellis(NamedTuple):
    symbols: np.ndarray  # (labels, transmit)
    metrics: np.ndarray  # (streams, states)
    survivors: np.ndarray  # (streams, ring of steps, states): the oldest label of each state's best branch.
    labels: np.ndarray  # (streams, ring of steps): the decided labels.
    expected: np.ndarray  # Scratch: (receive, real or imaginary, branches), the noise-free samples.
    totals: np.ndarray  # Scratch: each branch's metric, with that of the state it leaves.
    label_bits: int


def matrix_bytes_per_stream(labels: int, memory: int, depth: int) -> int:
    """The size of one stream's trellis in single precision."""
    return labels**memory * (2 * depth * np.min_scalar_type(labels - 1).itemsize + 4)


class MatrixViterbi:
    """As `Viterbi`, for `taps` (1 or streams, receive, transmit, taps)."""

    def __init__(self, taps: np.ndarray, points: np.ndarray, depth: int, streams: int, dtype: np.dtype) -> None:
        (_, receive, transmit, length), real = taps.shape, np.finfo(dtype).dtype
        symbols = np.array(list(itertools.product(points, repeat=transmit)), dtype)
        states, label = len(symbols) ** (length - 1), np.min_scalar_type(len(symbols) - 1)
        self._taps, self._position = np.array(taps[..., None], dtype, order="C"), 0
        self._trellis = _Trellis(
            symbols=symbols,
            metrics=np.zeros((streams, states), real),
            survivors=np.zeros((streams, 2 * depth, states), label),
            labels=np.zeros((streams, 2 * depth), label),
            expected=np.zeros((receive, 2, states * len(symbols)), real),
            totals=np.zeros(states * len(symbols), real),
            label_bits=len(symbols).bit_length() - 1,
        )

    def __call__(self, samples: np.ndarray, moving: np.ndarray | None = None) -> np.ndarray:
        """`moving` holds the taps of each sample, (streams, receive, transmit, taps, time), if they change."""
        taps = self._taps if moving is None else np.ascontiguousarray(moving)
        labels = np.empty((len(samples), samples.shape[2]), self._trellis.labels.dtype)
        _detect(samples, taps, self._trellis, self._position, labels)
        self._position += samples.shape[2]
        return self._trellis.symbols[labels].mT

    def finish(self) -> np.ndarray:
        """The last 2 `depth` symbols, traced back from the best state now."""
        _trace_all(self._trellis, self._position)
        return self._trellis.symbols[np.roll(self._trellis.labels, -self._position, axis=1)].mT


@inlined
def _expect(trellis: _Trellis, taps: np.ndarray, time: int, position: int) -> None:
    """Tabulate the noise-free samples, one tap after another. In the first steps the later taps still see silence."""
    expected, symbols = trellis.expected, trellis.symbols
    for antenna in range(len(taps)):
        expected[antenna, 0, 0] = expected[antenna, 1, 0] = 0
        for lag in range(taps.shape[2]):
            size = 1 << (lag * trellis.label_bits)
            for label in range(len(symbols) - 1, -1, -1):  # Label 0 overwrites what the others start from.
                part = symbols[0, 0] - symbols[0, 0]
                for sender in range(symbols.shape[1] if lag <= position else 0):
                    part += taps[antenna, sender, lag, time] * symbols[label, sender]
                for newer in range(size):
                    expected[antenna, 0, label * size + newer] = expected[antenna, 0, newer] + part.real
                    expected[antenna, 1, label * size + newer] = expected[antenna, 1, newer] + part.imag


@inlined
def _add_compare_select(trellis: _Trellis, samples: np.ndarray, stream: int, time: int, slot: int) -> None:
    metrics, survivors, totals = trellis.metrics[stream], trellis.survivors[stream, slot], trellis.totals
    for branch in range(len(totals)):
        totals[branch] = metrics[np.uint64(branch >> trellis.label_bits)]
    for antenna in range(samples.shape[1]):
        sample = samples[stream, antenna, time]
        reals, imaginaries = trellis.expected[antenna, 0], trellis.expected[antenna, 1]
        for branch in range(len(totals)):
            across, up = sample.real - reals[branch], sample.imag - imaginaries[branch]
            totals[branch] += across * across + up * up
    for state in range(len(metrics)):
        metrics[state], survivors[state] = totals[state], 0
    for oldest in range(1, len(trellis.symbols)):
        rivals = totals[oldest * len(metrics) :]
        for state in range(len(metrics)):
            survivors[state] = oldest if rivals[state] < metrics[state] else survivors[state]
            metrics[state] = min(rivals[state], metrics[state])


@inlined
def _trace_back(trellis: _Trellis, stream: int, position: int) -> None:
    """Decide the labels of the steps before `position`, and take the best metric out of all so that none grows."""
    metrics, ring, state = trellis.metrics[stream], trellis.labels.shape[1], 0
    for other in range(len(metrics)):
        state = other if metrics[other] < metrics[state] else state
    least = metrics[state]
    for other in range(len(metrics)):
        metrics[other] -= least
    for step in range(position - 1, max(position - ring, 0) - 1, -1):
        branch = state + np.int64(trellis.survivors[stream, step % ring, state]) * len(metrics)
        trellis.labels[stream, step % ring] = branch & (len(trellis.symbols) - 1)
        state = int(branch >> trellis.label_bits)


@kernel
def _trace_all(trellis: _Trellis, position: int) -> None:
    for stream in range(len(trellis.metrics)):
        _trace_back(trellis, stream, position)


@kernel
def _detect(samples: np.ndarray, taps: np.ndarray, trellis: _Trellis, start: int, labels: np.ndarray) -> None:
    """`taps` has the shape (1 or streams, receive, transmit, taps, 1 or time)."""
    ring = trellis.labels.shape[1]
    for stream in range(len(samples)):
        for time in range(samples.shape[2]):
            position = start + time
            if time < taps.shape[4] or position < taps.shape[3]:
                _expect(trellis, taps[min(stream, len(taps) - 1)], min(time, taps.shape[4] - 1), position)
            labels[stream, time] = trellis.labels[stream, position % ring]
            _add_compare_select(trellis, samples, stream, time, position % ring)
            if (position + 1) % (ring // 2) == 0:
                _trace_back(trellis, stream, position + 1)
