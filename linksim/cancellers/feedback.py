"""An amplifier that cancels its own acoustic feedback."""

import warnings
from typing import Annotated

import numpy as np
from scipy import fft, signal

from linksim.cancellers.base import SoundBlock, require_real, require_sound
from linksim.core.filtering import valid_convolution
from linksim.core.parameters import about
from linksim.core.streaming import as_called, stream_count

_HOP_S, _FRAME_S = 0.008, 0.032
_FIRST_STEP = 0.5


class FeedbackCanceller(SoundBlock, name="feedback_canceller"):
    r"""An amplifier that cancels its own acoustic feedback, as in a hearing aid.

    $$
    s[n] = G e[n - D], \quad e[n] = d[n] - \sum_k w[k] s[n - k]
    $$

    Here $d$ is the microphone, $s$ the speaker, $G$ the gain, $D$ the delay, and $w$ the estimated feedback path. In a
    closed loop the speaker signal is correlated with the wanted sound, which would bias plain LMS. So the gradient is
    whitened. Every 8 ms, with the spectra $S$ and $E$ of $s$ and $e$,

    $$
    w \leftarrow w + \mu \mathrm{IDFT}(2 S^* E / (|S|^2 + G^2 |E|^2))
    $$

    The step $\mu$ is large at first and after howling, and then falls to `step`. The speaker clips at $\pm 1$.
    Microphone samples (..., time) become speaker samples (..., time).

    Source: Gustafsson, Adaptive Filtering and Change Detection, example 5.23.

    >>> sound, path = 0.01 * np.random.default_rng(1).normal(size=32000), [0] * 20 + [0.2, -0.1]
    >>> aid = ls.FeedbackCanceller(gain_db=14)  # Without the filter it would howl from 10.5 dB on.
    >>> heard, played = ls.close_loop(aid, path, sound)
    >>> aid.response[20:22].round(1), bool(np.std(played[-8000:]) < 0.06)
    (array([ 0.2, -0.1]), True)
    """

    gain_db: Annotated[float, about("Gain of the amplifier.", ge=-100, le=100)] = 20.0
    length: Annotated[int, about("Taps, enough for the whole feedback path.", ge=1, le=8192)] = 128
    step: Annotated[float, about("Final step size; 0 makes it a plain amplifier.", ge=0, le=_FIRST_STEP)] = 0.005
    delay_s: Annotated[float, about("Delay of the amplifier. A longer one lessens the bias.", ge=0.001, le=1)] = 0.01

    @property
    def delay(self) -> int:
        return round(self.delay_s * self.sample_rate_hz)

    @property
    def response(self) -> np.ndarray:
        """The feedback path as it is estimated now, shape (taps,) or (streams, taps)."""
        return as_called(self, self._weights.copy()) if stream_count(self) else np.zeros(self.length)

    def start(self, streams: int, dtype: np.dtype) -> None:
        require_real(self, dtype)
        self._hop, self._clock = round(_HOP_S * self.sample_rate_hz), 0
        frame = fft.next_fast_len(max(round(_FRAME_S * self.sample_rate_hz), 4 * self.length), real=True)
        self._window, self._gain = signal.windows.hann(frame, sym=False), 10 ** (self.gain_db / 20)
        self._weights, self._steps = np.zeros((streams, self.length)), np.full(streams, _FIRST_STEP)
        self._heard, self._played = np.zeros((streams, frame)), np.zeros((streams, frame + self.length - 1))
        self._errors, self._howling = np.zeros((streams, self.delay)), 0

    def process(self, microphone: np.ndarray) -> np.ndarray:
        require_sound(self, microphone)
        speaker, done = np.empty_like(microphone), 0
        while done < microphone.shape[1]:
            count = min(self._hop - self._clock % self._hop, self.delay, microphone.shape[1] - done)
            heard = microphone[:, done : done + count]
            speaker[:, done : done + count] = played = np.clip(self._gain * self._errors[:, :count], -1, 1)
            self._heard, self._played = _pushed(self._heard, heard), _pushed(self._played, played)
            self._errors = _pushed(self._errors, self._last_errors(count))
            self._clock, done = self._clock + count, done + count
            if self.step and self._clock % self._hop == 0:
                self._adapt()
        return speaker

    def _last_errors(self, count: int) -> np.ndarray:
        pairs = zip(self._played[:, 1 - count - self.length :], self._weights, strict=True)
        return self._heard[:, -count:] - [valid_convolution(played[None], weights)[0] for played, weights in pairs]

    def _adapt(self) -> None:
        frame = len(self._window)
        played, error = fft.rfft(self._window * [self._played[:, -frame:], self._last_errors(frame)])
        played_power, error_power = np.abs(played) ** 2, np.abs(error) ** 2
        is_clipping = np.mean(np.abs(self._played[:, -frame:]) == 1, axis=1) > 0.1
        self._howling = self._howling + 1 if is_clipping.any() else 0
        if self._howling == round(1 / _HOP_S):
            warnings.warn(f"{self.label} has howled for a second; raise length, or lower gain_db", stacklevel=2)
        # A speaker that clips has less gain than was asked for.
        ratio = played_power.sum(axis=1) / (error_power.sum(axis=1) + 1e-30)
        sizes = played_power + np.where(is_clipping, ratio, self._gain**2)[:, None] * error_power
        sizes += 1e-5 * sizes.mean(axis=1, keepdims=True) + 1e-30
        self._weights += self._steps[:, None] * fft.irfft(2 * played.conj() * error / sizes, frame)[:, : self.length]
        calmer = np.maximum(1 / (1 / self._steps + 0.15 * self._played.any(axis=1)), self.step)
        self._steps = np.where(is_clipping, np.minimum(1.5 * self._steps, _FIRST_STEP), calmer)


def _pushed(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.concatenate([old[:, new.shape[1] :], new], axis=1)
