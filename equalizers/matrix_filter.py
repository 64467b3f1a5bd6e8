"""A fixed filter with several inputs and outputs, and its decision feedback."""

import numpy as np

from equalizers.matrix_design import MatrixDesign
from linksim.core.antennas import folded
from linksim.core.filtering import StreamingFilter
from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.kernels import simd
from linksim.kernels.jit import kernel


class MatrixFilter:
    """Turns samples (streams, inputs, time) into estimates (streams, outputs, time), `latency` samples late."""

    def __init__(self, design: MatrixDesign, latency: int, points: np.ndarray, streams: int, dtype: np.dtype) -> None:
        weights, feedback_weights, delays = (np.broadcast_to(own, (streams, *own.shape[1:])) for own in design[:3])
        _, outputs, inputs, length = weights.shape
        lags = np.repeat(latency - delays, inputs)
        self._filters = [
            StreamingFilter(weights[:, own].reshape(-1, length).astype(dtype), streams * inputs, dtype, lags)
            for own in range(outputs)
        ]
        self._feedback = np.array(feedback_weights[..., ::-1], dtype, order="C")
        self._past = np.zeros((streams, outputs, feedback_weights.shape[3]), dtype)
        self._slicer, self._to_skip = make_slicer(points, dtype), latency

    def __call__(self, samples: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        """`sent` is in step with the output, and is fed back in place of the decisions."""
        rows, length = folded(samples), samples.shape[2]
        output = np.stack([own(rows).reshape(samples.shape).sum(axis=1) for own in self._filters], axis=1)
        if count := self._past.shape[2]:
            skipped = min(self._to_skip, length)  # The interference from before the payload is gone already.
            self._to_skip -= skipped
            symbols = np.concatenate([self._past, np.zeros_like(output)], axis=2)
            if sent is not None:
                symbols[..., count + skipped :] = sent[..., skipped:]
            _feed_back(output, skipped, self._feedback, self._slicer, sent is None, symbols)
            self._past = symbols[..., length:].copy()
        return output


@kernel
def _feed_back(
    output: np.ndarray, start: int, weights: np.ndarray, slicer: Slicer, deciding: bool, symbols: np.ndarray
) -> None:
    """Add the feedback to `output`. `symbols` begins with the past ones, and gets the decisions if `deciding`."""
    streams, outputs, _, count = weights.shape
    for stream in range(streams):
        for time in range(start, output.shape[2]):
            for own in range(outputs):
                value = output[stream, own, time]
                for other in range(outputs):
                    for index in range(count):
                        value += weights[stream, own, other, index] * symbols[stream, other, time + index]
                output[stream, own, time] = value
                if deciding:
                    real, imaginary = nearest_point(slicer, value.real, value.imag)
                    symbols[stream, own, time + count] = simd.number_like(symbols, real, imaginary)
