"""Adaptive differential PCM."""

import math
from typing import Annotated

import numpy as np

from linksim.core.parameters import about
from linksim.kernels.jit import inlined, kernel
from linksim.speech.coder import Machine, SpeechCoder

# Jayant's step multipliers for speech, by the magnitude of the last code.
_MULTIPLIERS = {
    2: (0.8, 1.6),
    3: (0.9, 0.9, 1.25, 1.75),
    4: (0.9, 0.9, 0.9, 0.9, 1.2, 1.6, 2.0, 2.4),
    5: (0.9, 0.9, 0.9, 0.9, 0.95, 0.95, 0.95, 0.95, 1.2, 1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.3),
}
_ZEROS, _TERMS = 6, 8
_STEP = 2 * _TERMS + 2  # The state is the weights, the values they weigh, two past partial sums, and the log step.


class ADPCM(SpeechCoder, name="adpcm"):
    r"""A speech coder by adaptive differential PCM.

    It sends the quantized error $d$ of a predictor with 6 zeros and 2 poles. Encoder and decoder both adapt the
    predictor from the codes alone. The zeros' coefficients $b$ follow the sign-sign rule

    $$
    b_k \leftarrow (1 - 1/256) b_k + \mathrm{sign}(d[n]) \mathrm{sign}(d[n - k]) / 128
    $$

    The poles follow its stabilised form, as in G.726, and the step size follows Jayant's rule. All of them leak, so the
    decoder recovers from bit errors. The bit stream is not that of G.726.

    Samples (..., time) at 8 kHz, within $\pm 1$ or as int16, become bits (..., time x bits).

    >>> tone = 0.3 * np.sin(0.4 * np.arange(2000))
    >>> bool(np.std((ls.ADPCM(4) >> ls.SpeechDecoder())(tone)[1000:] - tone[1000:]) < 0.003)
    True
    """

    bits: Annotated[int, about("Bits for each sample; 4 gives 32 kbit/s.", ge=2, le=5)] = 4

    @property
    def _widths(self) -> np.ndarray:
        return np.array([self.bits])

    def _analyzer(self, streams: int) -> Machine:
        return _Predictor(self.bits, streams, is_encoding=True)

    def _synthesizer(self, streams: int) -> Machine:
        return _Predictor(self.bits, streams, is_encoding=False)


class _Predictor:
    def __init__(self, bits: int, streams: int, is_encoding: bool) -> None:
        self._changes, self._is_encoding = np.log(_MULTIPLIERS[bits]), is_encoding
        self._states = np.zeros((streams, _STEP + 1))
        self._states[:, _STEP] = -7

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        values = np.array(frames[..., 0], float, order="C")
        _run(values, self._is_encoding, self._changes, self._states)
        return values[..., None]


@inlined
def _adapt(state: np.ndarray, error: float, partial: float) -> None:
    """`partial` is the error plus the zeros' share of the prediction."""
    for lag in range(_ZEROS):
        state[lag] += np.sign(error * state[_TERMS + lag]) / 128 - state[lag] / 256
    first, second = state[_ZEROS], state[_ZEROS + 1]
    near, far = np.sign(partial * state[2 * _TERMS]), np.sign(partial * state[2 * _TERMS + 1])
    second = min(max(second + (far - min(max(4 * first, -2.0), 2.0) * near - second) / 128, -0.75), 0.75)
    limit = 15 / 16 - second  # This keeps both poles inside the unit circle.
    state[_ZEROS], state[_ZEROS + 1] = min(max(first + (3 * near - first) / 256, -limit), limit), second
    state[2 * _TERMS], state[2 * _TERMS + 1] = partial, state[2 * _TERMS]


@kernel
def _run(values: np.ndarray, is_encoding: bool, changes: np.ndarray, states: np.ndarray) -> None:
    """Samples become codes in place, or codes samples. A code is a sign bit and a magnitude."""
    levels = len(changes)
    for stream in range(len(values)):
        state = states[stream]
        for time in range(values.shape[1]):
            zeros = 0.0
            for lag in range(_ZEROS):
                zeros += state[lag] * state[_TERMS + lag]
            prediction = zeros + state[_ZEROS] * state[_TERMS + _ZEROS] + state[_ZEROS + 1] * state[_TERMS + _ZEROS + 1]
            step, code = math.exp(state[_STEP]), int(values[stream, time])
            if is_encoding:
                difference = values[stream, time] - prediction
                code = min(int(abs(difference) / step), levels - 1) + levels * (difference < 0)
            error = (code % levels + 0.5) * (-step if code >= levels else step)
            output = min(max(prediction + error, -1.0), 1.0)
            values[stream, time] = code if is_encoding else output
            _adapt(state, error, zeros + error)
            for lag in range(_TERMS - 1, 0, -1):
                state[_TERMS + lag] = state[_TERMS + lag - 1]
            state[_TERMS], state[_TERMS + _ZEROS] = error, output
            state[_STEP] = min(max(state[_STEP] + changes[code % levels] - (state[_STEP] + 6) / 128, -10.0), -1.0)
