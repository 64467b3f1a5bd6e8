"""The fixed decision-feedback equalizer of least mean square error."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from equalizers.design import Design
from equalizers.designed import DesignedEqualizer
from equalizers.limited_design import TapLimit, design_within, limits_of
from equalizers.prepared import Detector
from linksim.core.antennas import folded
from linksim.core.basic import Delay
from linksim.core.errors import LinksimError
from linksim.core.numbers import parse_reals
from linksim.core.parameters import Declared, Parsed, about
from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.core.streaming import feed
from linksim.core.units import only_one
from linksim.core.wire import Wire
from linksim.kernels import simd
from linksim.kernels.jit import kernel


class _Constrained(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    tap_limit: TapLimit = None
    postcursors: Annotated[
        Any,
        Parsed(partial(parse_reals, low=-1e6, high=1e6, limit=256), "a list of numbers"),
        about("Given feedback taps: the postcursors to subtract, relative to the cursor. They set their own number."),
    ] = None


class MMSEDFE(DesignedEqualizer, _Constrained, name="mmse_dfe"):
    r"""The MMSE decision-feedback equalizer, designed from the channel.

    $$
    y[n] = \sum_k w[k] x[n - k] + \sum_k b[k] d[n - 1 - k]
    $$

    Here $w$ are the forward `weights`, $b$ the `feedback_weights`, and $d$ the past decisions. The design is that of
    `MMSE`, with the past decisions assumed correct.

    With `tap_limit`, it is the best design whose feedback taps keep within the limit. With `postcursors`, $b$ is their
    negative, and only $w$ is designed. `forward = 1` leaves a gain, so that the block is a DFE alone.

    With `feeds_back = "sent"` it feeds back the true symbols, which it gets on a second input, `sent`. The gap between
    the two curves is the cost of error propagation. Samples (..., time) become symbol estimates (..., time).

    With several antennas it has `forward` taps on each, and one output for each transmitted stream. Each output then
    feeds back the past decisions of all.

    >>> block = ls.MMSEDFE(1, 1).tell(taps=[1, 0.5], noise_variance=0.1)
    >>> block.weights, block.feedback_weights
    (array([1.]), array([-0.5]))
    """

    forward: Annotated[int, about("Number of taps on the received samples.", ge=1, le=512)] = 15
    feedback: Annotated[int, about("Number of taps on past decisions.", ge=1, le=256)] = 5
    feeds_back: Annotated[Literal["decisions", "sent"], about("Which symbols are fed back.")] = "decisions"

    def check(self) -> None:
        super().check()
        only_one(self, "tap_limit", "postcursors")

    def describe(self, wire: Wire) -> Wire:
        if self._moves and (name := only_one(self, "tap_limit", "postcursors")):
            raise LinksimError(f"{name} needs a channel that holds still; remove it, or use dfe with tap_limit")
        if self._is_matrix and (name := only_one(self, "tap_limit", "postcursors")):
            raise LinksimError(f"{name} is designed for one antenna; remove it, or use dfe with tap_limit")
        return super().describe(wire)

    def _design_for(self, taps: np.ndarray, noise_variances: np.ndarray) -> Design:
        limits = limits_of(self.tap_limit, self.feedback)
        lowest, highest = (-limits, limits) if self.postcursors is None else (self.postcursors, self.postcursors)
        return design_within(taps, noise_variances, self.forward, lowest, highest, self._fixed_delay, self._color)

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("signal", "sent") if self.feeds_back == "sent" else ("signal",)

    @property
    def feedback_weights(self) -> np.ndarray:
        """The feedback taps; the first takes the latest decision."""
        return self._part(self._current_design.feedback_weights)

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.forward, self.feedback if self.postcursors is None else len(self.postcursors)

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._sent_late = Delay(self._first_output) if self._first_output else None
        self._past = np.zeros((streams, self._sizes[1]), self._output_type)
        self._slicer = make_slicer(self.told.constellation.points, self._output_type)
        self._to_skip = self._latency  # Nothing is fed back from before the payload: its interference is gone already.

    def process(self, signal: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        self._sent = sent
        if self._sent_late and sent is not None:
            self._sent = feed(self._sent_late, folded(sent)).reshape(sent.shape)
        if self._is_matrix and self._sent is not None and self._detect is None:  # The detector never sees the head.
            self._sent = self._sent[..., self._head_length - self._head.shape[-1] :]
        return super().process(signal)

    def _prepare(self, head: np.ndarray) -> Detector:
        detector = super()._prepare(head)
        if self._is_matrix or not self._moves or self.feeds_back == "decisions":
            return detector
        self._moving_detector = detector
        return self._equalize_moving

    def _equalize_moving(self, payload: np.ndarray) -> np.ndarray:
        assert self._sent is not None
        sent = self._sent[:, self._sent.shape[1] - payload.shape[1] :]
        return self._moving_detector(payload, sent)

    def _matrix_detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        self._matrix_filter = super()._matrix_detector(taps, noise_variances)
        return self._equalize_matrix

    def _equalize_matrix(self, payload: np.ndarray, *moving: np.ndarray) -> np.ndarray:
        if self._sent is None:
            return self._matrix_filter(payload, *moving)
        sent, self._sent = np.split(self._sent, [payload.shape[-1]], axis=-1)
        return self._matrix_filter(payload, *moving, sent)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        self._forward = super()._detector(taps, noise_variances)
        self._feedback = np.ascontiguousarray(self._design.feedback_weights[:, ::-1], self._output_type)
        return self._equalize

    def _equalize(self, payload: np.ndarray) -> np.ndarray:
        output, length = self._forward(payload), payload.shape[1]
        skipped = min(self._to_skip, length)
        self._to_skip -= skipped
        symbols = np.concatenate([self._past, np.zeros_like(output)], axis=1)
        if self._sent is not None:
            symbols[:, self._sizes[1] + skipped :] = self._sent[:, self._sent.shape[1] - length + skipped :]
        _feed_back(output, skipped, self._feedback, self._slicer, self._sent is None, symbols)
        self._past = symbols[:, length:].copy()
        return output


@kernel
def _feed_back(
    output: np.ndarray, start: int, weights: np.ndarray, slicer: Slicer, deciding: bool, symbols: np.ndarray
) -> None:
    """Add the feedback to `output`. `symbols` begins with the past ones, and gets the decisions if `deciding`."""
    count = weights.shape[1]
    for first in range(0, len(output), 4):  # Four streams take turns, which hides each one's latency.
        for time in range(start, output.shape[1]):
            for stream in range(first, min(first + 4, len(output))):
                value = simd.item(output, stream * output.shape[1] + time)
                row, oldest = min(stream, len(weights) - 1) * count, stream * symbols.shape[1] + time
                for index in range(count):
                    value += simd.item(weights, row + index) * simd.item(symbols, oldest + index)
                simd.put(output, stream * output.shape[1] + time, value)
                if deciding:
                    real, imaginary = nearest_point(slicer, value.real, value.imag)
                    simd.put(symbols, oldest + count, simd.number_like(symbols, real, imaginary))
