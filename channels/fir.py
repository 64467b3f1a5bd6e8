"""The fixed multipath channel."""

from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import match_name
from linksim.core.filtering import StreamingFilter
from linksim.core.numbers import NUMBERS, parse_numbers
from linksim.core.parameters import Parsed, about
from linksim.core.signals import SAMPLES
from linksim.core.wire import Wire

# The three test channels of Proakis, Digital Communications, with the digits that the book prints.
NAMED_TAPS = {
    "proakis-a": (0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0.0, 0.21, 0.03, 0.07),
    "proakis-b": (0.407, 0.815, 0.407),
    "proakis-c": (0.227, 0.46, 0.688, 0.46, 0.227),
}


def _parse_taps(value: Any) -> np.ndarray:
    return parse_numbers(NAMED_TAPS[match_name("channel", value, NAMED_TAPS)] if isinstance(value, str) else value)


class FIR(Block, name="fir"):
    """A fixed channel: y[n] = sum_k taps[k] x[n - k], from rest. The taps are applied as given.

    The declared delay is the position of the strongest tap. Real taps keep a real signal real.

    >>> ls.FIR("proakis-b")([1.0, 0.0, 0.0, 0.0])
    array([0.407, 0.815, 0.407, 0.   ])
    """

    taps: Annotated[
        Any,
        Parsed(_parse_taps, f"{', '.join(map(repr, NAMED_TAPS))}, or {NUMBERS}"),
        about("Impulse response, first tap first in time."),
    ]

    takes = SAMPLES

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self.taps)))

    def describe(self, wire: Wire) -> Wire:
        if wire.channel_span is None and not wire.assumed:  # Nothing came before: the channel begins here.
            wire = wire.but(taps=np.ones(1))
        return wire.filtered(self.taps, self.delay)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._filter = StreamingFilter(self.taps, streams, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._filter(signal)
