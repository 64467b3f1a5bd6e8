"""A linear-prediction vocoder, for teaching."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.parameters import about
from linksim.speech.coder import SAMPLE_RATE_HZ, Machine, SpeechCoder

_FRAME, _WINDOW = 160, 320
_SHORTEST_PERIOD = 20
_EMPHASIS = 0.9
_DB_PER_STEP, _FLOOR_DB = 1.5, -94.5
_REFLECTION_BITS = (6, 6, 5, 5, 4, 4, 4, 4, *[3] * 12)


class LPCVocoder(SpeechCoder, name="lpc_vocoder"):
    r"""A linear-prediction vocoder, which sends only pitch, level and a filter.

    $$
    y[n] = G u[n] - \sum_{k = 1}^p a_k y[n - k]
    $$

    It models each 20 ms of speech as an excitation $u$, either pulses or noise, through an all-pole filter of `order`
    $p$ with the gain $G$. The pitch comes from the autocorrelation's peak, and the coefficients $a_k$ from Levinson's
    recursion. It keeps the words but not the waveform, so judge it by ear or by STOI.

    Samples (..., frames x 160) at 8 kHz, within $\pm 1$ or as int16, become bits, 57 for each frame at order 10.

    >>> coder = ls.LPCVocoder()
    >>> buzz = 0.5 * (np.arange(1600) % 80 == 0)
    >>> coder.bit_rate_hz, float(coder.unpack(coder(buzz))["pitch_hz"][-1])
    (2850.0, 100.0)
    """

    order: Annotated[int, about("Poles of the filter.", ge=2, le=20)] = 10
    excitation: Annotated[
        Literal["both", "pulses", "noise"],
        about("What the decoder uses: pulses alone drone, and noise alone whispers."),
    ] = "both"

    _frame_samples = _FRAME

    @property
    def _widths(self) -> np.ndarray:
        return np.array([7, 6, *_REFLECTION_BITS[: self.order]])

    def unpack(self, bits: Any) -> dict[str, np.ndarray]:
        """For each frame of `bits`: `pitch_hz` (0 if unvoiced), `level_db` and `reflection` (frames, order)."""
        period, level, reflection = _values(self._fields_of(bits), self._widths)
        return {
            "pitch_hz": (period > 0) * SAMPLE_RATE_HZ / np.maximum(period, 1),
            "level_db": level,
            "reflection": reflection,
        }

    def _analyzer(self, streams: int) -> Machine:
        return _Analyzer(self._widths, streams)

    def _synthesizer(self, streams: int) -> Machine:
        return _Synthesizer(self._widths, streams, self.excitation)


def _values(fields: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, ...]:
    codes = fields[..., 0].astype(int)
    reflection = np.sin(np.pi * ((fields[..., 2:] + 0.5) / (1 << widths[2:]) - 0.5))
    return (codes + _SHORTEST_PERIOD - 1) * (codes > 0), _FLOOR_DB + _DB_PER_STEP * fields[..., 1], reflection


def _autocorrelation(windows: np.ndarray) -> np.ndarray:
    return np.fft.irfft(np.abs(np.fft.rfft(windows, 2 * _WINDOW)) ** 2)


def _grown(polynomial: np.ndarray, reflection: np.ndarray) -> np.ndarray:
    """One step of Levinson's recursion."""
    padded = np.concatenate([polynomial, 0 * polynomial[..., :1]], axis=-1)
    return padded + reflection[..., None] * padded[..., ::-1]


class _Analyzer:
    def __init__(self, widths: np.ndarray, streams: int) -> None:
        self._widths, self._past = widths, np.zeros((streams, _WINDOW - _FRAME))

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        samples = np.concatenate([self._past, frames.reshape(len(frames), -1)], axis=1)
        self._past, windows = samples[:, _FRAME - _WINDOW :], sliding_window_view(samples, _WINDOW, axis=1)[:, ::_FRAME]
        emphasized = (windows[..., 1:] - _EMPHASIS * windows[..., :-1])[..., -240:]
        correlation, polynomial, codes = (
            _autocorrelation(emphasized * np.hamming(240)),
            np.ones_like(windows[..., :1]),
            [],
        )
        error = correlation[..., 0] * (1 + 1e-5) + 1e-20
        for order, width in enumerate(self._widths[2:], start=1):
            reflection = -np.sum(polynomial * correlation[..., order:0:-1], axis=-1) / error
            polynomial, error = _grown(polynomial, reflection), error * (1 - reflection**2)
            codes.append(np.minimum((np.arcsin(reflection) / np.pi + 0.5) * (1 << width), (1 << width) - 1))
        level_db = 10 * np.log10(np.mean(emphasized[..., -_FRAME:] ** 2, axis=-1) + 1e-20)
        level = np.clip(np.rint((level_db - _FLOOR_DB) / _DB_PER_STEP), 0, 63)
        return np.stack([_pitch_codes(windows), level, *codes], axis=-1)


def _pitch_codes(windows: np.ndarray) -> np.ndarray:
    """Clipping the centre out leaves the pulses' peaks, and little of the formants."""
    windows = windows - windows.mean(axis=-1, keepdims=True)
    threshold = 0.3 * np.abs(windows).max(axis=-1, keepdims=True)
    correlation = _autocorrelation(windows - np.clip(windows, -threshold, threshold))
    candidates = correlation[..., _SHORTEST_PERIOD : _SHORTEST_PERIOD + 127]
    return (np.argmax(candidates, axis=-1) + 1) * (candidates.max(axis=-1) > 0.27 * correlation[..., 0])


class _Synthesizer:
    def __init__(self, widths: np.ndarray, streams: int, excitation: str) -> None:
        self._widths, self._excitation, self._noise = widths, excitation, np.random.default_rng(0)
        self._pasts, self._next_pulses = np.zeros((streams, len(widths) - 2)), [0] * streams
        self._emphasis = np.zeros((streams, 1))

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter, lfiltic  # Slow to import.

        periods, levels, reflections = _values(fields, self._widths)
        polynomials, output = np.ones_like(reflections[..., :1]), np.empty((*periods.shape, _FRAME))
        for reflection in np.moveaxis(reflections, -1, 0):
            polynomials = _grown(polynomials, reflection)
        gains = 10 ** (levels / 20) * np.sqrt(np.prod(1 - reflections**2, axis=-1)) * (levels > _FLOOR_DB)
        for frame in range(periods.shape[1]):
            noise = self._noise.normal(size=_FRAME)
            for stream, (period, polynomial) in enumerate(zip(periods[:, frame], polynomials[:, frame], strict=True)):
                period = {"both": period, "pulses": period or 80, "noise": 0}[self._excitation]
                source = self._pulses(stream, period) if period else noise
                state = lfiltic([1], polynomial, self._pasts[stream])
                output[stream, frame] = lfilter([gains[stream, frame]], polynomial, source, zi=state)[0].clip(-2, 2)
                self._pasts[stream] = output[stream, frame, : -1 - len(state) : -1]
        speech, self._emphasis = lfilter([1], [1, -_EMPHASIS], output.reshape(len(output), -1), zi=self._emphasis)
        return speech.clip(-1, 1)

    def _pulses(self, stream: int, period: int) -> np.ndarray:
        """Of unit power and no mean, going on from the last frame's."""
        source, first = np.full(_FRAME, -(period**-0.5)), self._next_pulses[stream]
        source[first::period] += period**0.5
        self._next_pulses[stream] = (first - _FRAME) % period
        return source
