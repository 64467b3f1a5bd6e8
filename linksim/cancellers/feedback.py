"""An amplifier that cancels its own acoustic feedback."""

from typing import Annotated

import numpy as np
from scipy import linalg

from linksim.cancellers.base import SoundBlock
from linksim.cancellers.sliding import add_scaled, dot, new_lines, push
from linksim.core.jit import kernel
from linksim.core.parameters import about

_ORDER = 20
_FRAME_S = 0.01  # Between two fits of the whitening filter, each on the last two such frames.


class FeedbackCanceller(SoundBlock, name="feedback_canceller"):
    """A hearing aid (Gustafsson's example 5.23): speaker[n] = gain x e[n - delay], e = microphone - weights * speaker.

    In a closed loop the speaker resembles the wanted sound, which would bias the weights. So they adapt by NLMS on
    signals that a linear predictor of e has whitened: the prediction error method. The speaker clips at +-1. The input
    and the output have shape (..., n).

    >>> sound, path = 0.01 * np.random.default_rng(1).normal(size=32000), [0] * 20 + [0.2, -0.1]
    >>> aid = ls.FeedbackCanceller(gain_db=14)  # Without the filter it would howl from 10.5 dB on.
    >>> heard, played = ls.close_loop(aid, path, sound)
    >>> aid.weights[20:22].round(1), bool(np.std(played[-8000:]) < 0.06)
    (array([ 0.2, -0.1]), True)
    """

    gain_db: Annotated[float, about("Of the amplifier.", ge=-100, le=100)] = 20.0
    length: Annotated[int, about("Taps of the feedback path.", ge=1, le=8192)] = 128
    step: Annotated[float, about("Of NLMS, once the loop is calm; 0 makes it a plain amplifier.", ge=0, le=0.1)] = 0.002
    delay_s: Annotated[float, about("Of the amplifier. A longer one lessens the bias.", ge=0.001, le=1)] = 0.01

    @property
    def delay(self) -> int:
        return round(self.delay_s * self.sample_rate_hz)

    @property
    def weights(self) -> np.ndarray:
        """The feedback path as it is estimated now, shape (taps,) or (streams, taps)."""
        return self._shaped(self._weights.copy()) if self._streams else np.zeros(self.length)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._frame, self._clock = round(_FRAME_S * self.sample_rate_hz), 0
        self._weights, self._powers = np.zeros((streams, self.length)), np.zeros((streams, 2))
        self._whiteners = np.eye(1, _ORDER + 1).repeat(streams, axis=0)
        self._lines = [
            new_lines(streams, size)
            for size in (max(2 * self._frame, self.delay), max(self.length, _ORDER + 1), self.length)
        ]

    def process(self, microphone: np.ndarray) -> np.ndarray:
        heard, speaker, done = microphone.astype(float), np.empty(microphone.shape), 0
        settings = 10 ** (self.gain_db / 20), float(self.step), self.delay
        while done < heard.shape[1]:
            end = min(done + self._frame - self._clock % self._frame, heard.shape[1])
            for stream in range(self._streams):
                if self._clock % self._frame == 0:
                    self._fit_whitener(stream)
                state = (part[stream] for part in (self._weights, self._whiteners, self._powers, *self._lines))
                _amplify(*settings, self._clock, *state, heard[stream, done:end], speaker[stream, done:end])
            self._clock, done = self._clock + end - done, end
        return speaker.astype(microphone.dtype, copy=False)

    def _fit_whitener(self, stream: int) -> None:
        line = self._lines[0][stream]
        errors = line[(1 - self._clock) % (len(line) // 2) :][: 2 * self._frame] * np.hanning(2 * self._frame)
        products = np.correlate(np.pad(errors, (0, _ORDER)), errors)
        products[0] = 1.0001 * products[0] + 1e-30
        self._whiteners[stream, 1:] = -linalg.solve_toeplitz(products[:-1], products[1:], check_finite=False)


@kernel
def _amplify(
    gain: float,
    step: float,
    delay: int,
    clock: int,
    weights: np.ndarray,
    whitener: np.ndarray,
    powers: np.ndarray,
    errors: np.ndarray,
    played: np.ndarray,
    whitened: np.ndarray,
    microphone: np.ndarray,
    speaker: np.ndarray,
) -> None:
    for time, value in enumerate(microphone):
        now = clock + time
        speaker[time] = min(max(gain * errors[(delay - now) % (len(errors) // 2)], -1.0), 1.0)
        recent = played[push(played, now, speaker[time]) :]
        past_errors = errors[push(errors, now, value - dot(weights, recent)) :]
        white = whitened[push(whitened, now, dot(whitener, recent)) :][: len(weights)]
        error = dot(whitener, past_errors)
        powers[0] += (error * error + 1e-30 - powers[0]) / 32
        # A loud onset counts for little until the speaker has caught up with it.
        add_scaled(weights, step * error / (dot(white, white) + len(weights) * gain * gain * powers[0]) * 2, white)
