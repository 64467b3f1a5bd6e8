"""What a card's settings put between its speaker and its microphone."""

import numpy as np
from scipy import signal

import linksim as ls
from hardware.cards import Card
from hardware.rings import Queue
from linksim.core.interpolation import Resampler
from linksim.core.signals import as_one_channel

_SLACK_S = 0.03  # A delay that shrinks uses this up, and then jumps back, as a real card's does.


class Repeating:
    """Samples (n,), over and over."""

    def __init__(self, samples: np.ndarray, name: str) -> None:
        self._samples, self._time = as_one_channel(samples, name), 0

    def __call__(self, count: int) -> np.ndarray:
        self._time += count
        return self._samples[np.arange(self._time - count, self._time) % len(self._samples)].astype(float)


class Air:
    def __init__(self, card: Card, rate: float) -> None:
        path = card.path
        if isinstance(path, str):
            path = ls.Room(0.2, 0.2, sample_rate_hz=rate)
        if hasattr(path, "sample_rate_hz"):
            path = path.replace(sample_rate_hz=rate)
        self._taps, sound = np.ones(1) if path is None else path.taps, getattr(card, "sound", None)
        self._ringing, self._random = np.zeros(len(self._taps) - 1), np.random.default_rng(card.seed)
        self._clock = card.drift_ppm and Resampler(1 - card.drift_ppm / 1e6, 64, 0.5, np.zeros(1), np.dtype(float))
        self._queue = Queue(1, round(max(card.delay_s, _SLACK_S * (card.drift_ppm < 0)) * rate))
        self._noise = 0.0 if card.noise_db is None else 10 ** (card.noise_db / 20)
        self._sound = None if sound is None else Repeating(sound, "sound")
        self._is_empty = path is None and sound is None and not (card.delay_s or card.drift_ppm or self._noise)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._is_empty:
            return samples
        count, filtered = len(samples), signal.convolve(samples, self._taps)
        filtered[: len(self._ringing)] += self._ringing
        self._ringing, filtered = filtered[count:], filtered[None, :count]
        heard = self._queue(self._clock(filtered) if self._clock else filtered, count)[0]
        heard = heard + self._random.normal(0, self._noise, count) + (self._sound(count) if self._sound else 0)
        return np.clip(heard, -1, 1)
