"""A channel that changes abruptly."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from channels.fir import parse_response, symbol_spaced_name
from channels.moving import MovingChannel
from linksim.core.errors import LinksimError, brief, located
from linksim.core.filtering import StreamingFilter
from linksim.core.moving_taps import Gains, MovingTaps
from linksim.core.numbers import matching_precision, parse_reals
from linksim.core.parameters import Parsed, about
from linksim.core.wire import Wire

_MOST_RESPONSES = 64


def _parse_responses(value: Any) -> list[np.ndarray]:
    if not isinstance(value, list | tuple | np.ndarray) or not 2 <= len(value) <= _MOST_RESPONSES:
        raise LinksimError(f"give 2 to {_MOST_RESPONSES} responses, such as [[1, 0.5], [0.5, 1]], not {brief(value)}")
    responses = []
    for number, response in enumerate(value, start=1):
        with located(f"response {number}"):
            responses.append(parse_response(response))
    return responses


def _parse_times(value: Any) -> np.ndarray:
    times = parse_reals(value, 1, 1e15, _MOST_RESPONSES)
    if (times % 1).any() or (np.diff(times) <= 0).any():
        raise LinksimError(f"give whole numbers of samples in rising order, not {brief(value)}")
    return times.astype(np.int64)


class Switching(MovingChannel, name="switching"):
    r"""A channel that jumps from one fixed impulse response to the next.

    $$
    y[n] = \sum_k h_i[k] x[n - k]
    $$

    The response $h_i$ is `taps[i]`, and applies from sample `at[i - 1]` on. Samples count from the start of the stream,
    training included. The first response sets the delay and the received power, so the noise level does not change at a
    switch. Samples (..., time) keep their shape.

    >>> ls.Switching([[1.0], [0.5, 0.5]], at=2)([1.0, 1.0, 3.0, 1.0])
    array([1., 1., 2., 2.])
    """

    taps: Annotated[Any, Parsed(_parse_responses, "a list of what fir takes"), about("The responses, in order.")]
    at: Annotated[Any, Parsed(_parse_times, "a whole number, or a list"), about("The sample of each switch.")]

    def check(self) -> None:
        if len(self.at) != len(self.taps) - 1:
            raise LinksimError(
                f"{len(self.taps)} responses need {len(self.taps) - 1} time(s) in 'at', not {len(self.at)}"
            )

    @cached_property
    def moving_taps(self) -> MovingTaps:
        length = max(map(len, self.taps))
        shapes = np.array([np.pad(taps, (0, length - len(taps))) for taps in self.taps])
        return MovingTaps(self._open_gains, shapes, np.eye(len(shapes))[0], is_abrupt=True)

    @property
    def _telling_length(self) -> int:
        return int(self.at[-1] + self.at[0])

    def advice(self, wire: Wire) -> str:
        if name := next(filter(None, (symbol_spaced_name(taps, wire) for taps in self.taps)), ""):
            return f"the taps of {name} are a symbol apart in the textbook, but a sample here; put zeros between them"
        return super().advice(wire)

    def _open_gains(self, streams: int, dtype: np.dtype) -> Gains:
        return _Selector(self.at, streams, dtype)

    def start(self, streams: int, dtype: np.dtype) -> None:
        shapes = matching_precision(self.moving_taps.shapes, dtype)
        self._filters = [StreamingFilter(shape, streams, dtype) for shape in shapes]
        self._selector = _Selector(self.at, 1, shapes.real.dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        chosen = self._selector(signal.shape[1])[0]
        return np.asarray(sum(gain * response(signal) for gain, response in zip(chosen, self._filters, strict=True)))


class _Selector:
    """Gains that are 1 for the response in force, and 0 for the others."""

    def __init__(self, times: np.ndarray, streams: int, dtype: np.dtype) -> None:
        self._times, self._streams, self._dtype, self._time = times, streams, dtype, 0

    def __call__(self, count: int) -> np.ndarray:
        self._time += count
        current = np.searchsorted(self._times, np.arange(self._time - count, self._time), side="right")
        gains = (current == np.arange(len(self._times) + 1)[:, None]).astype(self._dtype)
        return np.broadcast_to(gains, (self._streams, *gains.shape))
