"""The fixed multipath channel."""

import os
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import match_name
from linksim.core.filtering import FixedFilter
from linksim.core.numbers import NUMBERS, parse_numbers
from linksim.core.parameters import Parsed, about
from linksim.io.taps import names_a_file, read_taps

# The three test channels of Proakis, Digital Communications, with the digits that the book prints.
NAMED_TAPS = {
    "proakis-a": (0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0.0, 0.21, 0.03, 0.07),
    "proakis-b": (0.407, 0.815, 0.407),
    "proakis-c": (0.227, 0.46, 0.688, 0.46, 0.227),
}


def parse_response(value: Any) -> np.ndarray:
    """Taps from a list, a channel's name, or a file's name."""
    if isinstance(value, os.PathLike) or names_a_file(value):
        return read_taps(value)
    return parse_numbers(NAMED_TAPS[match_name("channel", value, NAMED_TAPS)] if isinstance(value, str) else value)


RESPONSE = Parsed(parse_response, f"{', '.join(map(repr, NAMED_TAPS))}, a CSV, WAV, NPY or MAT file, or {NUMBERS}")


class FIR(FixedFilter, name="fir"):
    """A fixed channel: y[n] = sum_k taps[k] x[n - k], from rest. The taps are applied as given.

    The declared delay is the position of the strongest tap. Real taps keep a real signal real. A measured response
    comes from a file, whose samples are the taps: "room.wav", "room.wav:1" for one of its channels, "data.mat:h".

    >>> ls.FIR("proakis-b")([1.0, 0.0, 0.0, 0.0])
    array([0.407, 0.815, 0.407, 0.   ])
    """

    taps: Annotated[Any, RESPONSE, about("Impulse response, first tap first in time.")]

    @property
    def delay(self) -> int:
        return int(np.argmax(np.abs(self.taps)))
