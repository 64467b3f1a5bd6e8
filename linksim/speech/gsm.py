"""The full-rate speech coder of GSM."""

from typing import Any

import numpy as np

from linksim.speech.coder import Machine, SpeechCoder, to_integers
from linksim.speech.gsm_analysis import FLOAT_SHAPE, analyze
from linksim.speech.gsm_arithmetic import STATE_SHAPE, SUBFRAME_FIELDS
from linksim.speech.gsm_synthesis import synthesize

_MAXIMA = 8 + 3 + SUBFRAME_FIELDS * np.arange(4)
_SILENCE = [32, 32, 20, 11, 8, 5, 3, 2, *[40, 0, 0, 0, *[3, 4] * 6, 3] * 4]  # A flat filter, and the least pulses.
_FADE = 4  # Codes of the block maximum that each further lost subframe loses: about 3 dB.


class GSMFullRate(SpeechCoder, name="gsm_full_rate"):
    r"""The GSM full-rate speech coder at 13 kbit/s, exact to the bit.

    Each frame of 20 ms becomes 260 bits. They hold a linear predictor of order 8, and for each 5 ms a pitch predictor
    and 13 excitation pulses.

    Samples (..., frames x 160) at 8 kHz, within $\pm 1$ or as int16, become bits (..., frames x 260) in the order of a
    .gsm file. An incomplete last frame waits for the next call; `run` fills it with silence.

    Source: GSM 06.10.

    >>> coder = ls.GSMFullRate()
    >>> fields = coder.unpack(coder(0.5 * (np.arange(480) % 70 == 0)))
    >>> int(fields["lag"][-1, 0]), fields["pulses"].shape
    (70, (3, 4, 13))
    """

    _frame_samples = 160
    _widths = np.array([6, 6, 5, 5, 4, 4, 3, 3, *[7, 2, 2, 6, *[3] * 13] * 4])

    def unpack(self, bits: Any) -> dict[str, np.ndarray]:
        """The codes in each frame of `bits`. The standard calls them LARc, Nc, bc, Mc, xmaxc and xMc.

        They are `log_area_ratios` (frames, 8); `lag`, `gain`, `grid` and `maximum` (frames, 4); `pulses` (frames, 4,
        13).
        """
        fields = self._fields_of(bits)
        subframes = fields[..., 8:].reshape(*fields.shape[:-1], 4, SUBFRAME_FIELDS)
        named = {name: subframes[..., index] for index, name in enumerate(("lag", "gain", "grid", "maximum"))}
        return {"log_area_ratios": fields[..., :8], **named, "pulses": subframes[..., 4:]}

    def _analyzer(self, streams: int) -> Machine:
        return _Machine(streams, is_encoding=True)

    def _synthesizer(self, streams: int) -> Machine:
        return _Machine(streams, is_encoding=False)


class _Machine:
    def __init__(self, streams: int, is_encoding: bool) -> None:
        self._states, self._is_encoding = np.zeros((streams, *STATE_SHAPE), np.int64), is_encoding

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        if self._is_encoding:
            fields = np.empty((*frames.shape[:2], 76), np.uint8)
            analyze(to_integers(frames), self._states, np.zeros(FLOAT_SHAPE), fields)
            return fields
        samples = np.empty((*frames.shape[:2], 160))
        synthesize(np.ascontiguousarray(frames), self._states, samples)
        return samples


def concealed(coder: GSMFullRate, bits: np.ndarray, is_bad: np.ndarray) -> np.ndarray:
    """After GSM 06.11: a bad frame repeats the last good one, and further ones fade it to silence."""
    fields, numbers = coder._unpack(bits.reshape(len(bits), -1, 260)), np.arange(is_bad.shape[1])
    last_good = np.maximum.accumulate(np.where(is_bad, -1, numbers), axis=1)
    fields = np.take_along_axis(fields, np.maximum(last_good, 0)[..., None], axis=1)
    lost = np.where(last_good < 0, 99, numbers - last_good)[..., None]
    fields[..., _MAXIMA] = np.maximum(fields[..., _MAXIMA] - _FADE * np.maximum(4 * lost - 7 + np.arange(4), 0), 0)
    fields[(lost[..., 0] > 1) & ~fields[..., _MAXIMA].any(axis=2)] = _SILENCE
    return coder._pack(fields).reshape(bits.shape)
