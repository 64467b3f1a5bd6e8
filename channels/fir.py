"""The fixed multipath channel."""

import os
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from linksim.core.errors import match_name
from linksim.core.filtering import FixedFilter, StreamingFilter
from linksim.core.numbers import NUMBERS, parse_numbers
from linksim.core.parameters import Parsed, about
from linksim.core.wire import Wire, after_given_filter, begun
from linksim.io.file_names import names_a_file
from linksim.modem.resampling import whole_samples_per_symbol

# The three test channels of Proakis, Digital Communications, with the digits that the book prints.
NAMED_TAPS = {
    "proakis-a": (0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0.0, 0.21, 0.03, 0.07),
    "proakis-b": (0.407, 0.815, 0.407),
    "proakis-c": (0.227, 0.46, 0.688, 0.46, 0.227),
}


def parse_response(value: Any) -> np.ndarray:
    """Taps from a list, a channel's name, or a file's name."""
    if isinstance(value, os.PathLike) or names_a_file(value):
        from linksim.io.taps import read_taps  # It loads the reader of every format.

        return read_taps(value)
    return parse_numbers(NAMED_TAPS[match_name("channel", value, NAMED_TAPS)] if isinstance(value, str) else value)


RESPONSE = Parsed(parse_response, f"{', '.join(map(repr, NAMED_TAPS))}, a CSV, WAV, NPY or MAT file, or {NUMBERS}")


class FIR(FixedFilter, name="fir"):
    r"""A fixed multipath channel, given by its impulse response.

    $$
    y[n] = \sum_k h[k] x[n - k]
    $$

    The `taps` $h$ are applied as given, with no normalisation, and the filter starts from rest. The declared delay is
    the position of the strongest tap. Real taps keep a real signal real. Samples (..., time) keep their shape.

    A measured response can come from a file whose samples are the taps: "room.wav", "room.wav:1" for one of its
    channels, or "data.mat:h".

    Source of the named channels: Proakis, Digital Communications.

    >>> ls.FIR("proakis-b")([1.0, 0.0, 0.0, 0.0])
    array([0.407, 0.815, 0.407, 0.   ])
    """

    taps: Annotated[Any, RESPONSE, about("Impulse response, first tap first in time.")]

    spacing: Annotated[
        Literal["sample", "symbol"] | None, about("The time between taps. It matters after a pulse. Default: sample.")
    ] = None

    @property
    def ports(self) -> tuple[str, ...]:
        return ("samples_per_symbol",) if self.spacing == "symbol" else ()

    @cached_property
    def _response(self) -> np.ndarray:
        """One tap for each sample."""
        stride = whole_samples_per_symbol(self) if self.spacing == "symbol" else 1
        response = np.zeros((len(self.taps) - 1) * stride + 1, self.taps.dtype)
        response[::stride] = self.taps
        return response

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self._response)))

    def describe(self, wire: Wire) -> Wire:
        return after_given_filter(begun(wire), self._response, self.delay)

    def advice(self, wire: Wire) -> str:
        if self.spacing is None and (name := symbol_spaced_name(self.taps, wire)):
            return (
                f"the taps of {name} are a symbol apart in the textbook, but 1/{wire.samples_per_symbol} of a symbol "
                'here; set spacing = "symbol" for the textbook\'s channel, or "sample" to keep this one'
            )
        return ""

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._filter = StreamingFilter(self._response, streams, dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return self._filter(signal)


def symbol_spaced_name(taps: np.ndarray, wire: Wire) -> str:
    """The name of the textbook's channel with these `taps`, if they meet an oversampled signal."""
    names = [name for name, own in NAMED_TAPS.items() if np.array_equal(own, taps)]
    return names[0] if names and wire.samples_per_symbol > 1 else ""
