"""The companding of ITU-T G.711."""

from functools import cache, partial
from typing import Annotated, Literal

import numpy as np

from linksim.core.parameters import about
from linksim.speech.coder import Machine, SpeechCoder, to_integers


class G711(SpeechCoder, name="g711"):
    r"""The A-law and mu-law telephone speech coders, at 64 kbit/s.

    Each sample becomes a sign bit, 3 bits for a segment, and 4 bits for a step within it. The segments double in width,
    which approximates a logarithm. As in the standard, A-law inverts every second bit and mu-law inverts all.

    Samples (..., time) at 8 kHz, within $\pm 1$ or as int16, become bits (..., time x 8).

    Source: ITU-T G.711.

    >>> np.packbits(ls.G711("mu")([0.0, -1.0]))
    array([255,   0], dtype=uint8)
    """

    law: Annotated[Literal["a", "mu"], about("Europe's law, or that of North America and Japan.")] = "a"

    _widths = np.array([8])

    def _analyzer(self, streams: int) -> Machine:
        return partial(_compress, self.law)

    def _synthesizer(self, streams: int) -> Machine:
        return partial(_expand, self.law)


@cache
def _tables(law: str) -> tuple[np.ndarray, np.ndarray]:
    """The code of each 16-bit value, from the lowest up, and the value of each code."""
    segments, steps = np.divmod(np.arange(128), 16)
    if law == "a":
        widths = 16 << np.maximum(segments - 1, 0)
        lows = (steps + 16 * (segments > 0)) * widths
    else:
        widths = 8 << segments
        lows = (steps + 16) * widths - 132
    magnitudes = np.searchsorted(lows, np.arange(32768), side="right") - 1
    mask = 0x55 if law == "a" else 0x7F
    values = np.empty(256)
    values[np.arange(256) ^ mask] = np.append(-(lows + widths / 2), lows + widths / 2) / 32768
    return np.append(magnitudes[::-1], magnitudes | 128) ^ mask, values


def _compress(law: str, samples: np.ndarray) -> np.ndarray:
    return _tables(law)[0][to_integers(samples).astype(int) + 32768]


def _expand(law: str, codes: np.ndarray) -> np.ndarray:
    return _tables(law)[1][codes]
