"""What a card's settings put between its speaker and its microphone."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from hardware.cards import Card, SimulatedCard
from hardware.flaws import GainControl, Hum, RollOff, Saturation, Sway
from hardware.paths import taps_at
from hardware.rings import Queue
from linksim.core.interpolation import Resampler
from linksim.core.signals import as_one_channel

Flaw = Callable[[np.ndarray], np.ndarray]
_SLACK_S = 0.03  # A delay that shrinks uses this up, and then jumps back, as a real card's does.


class Repeating:
    """Samples (n,), over and over."""

    def __init__(self, samples: np.ndarray, name: str) -> None:
        self._samples, self._time = as_one_channel(samples, name), 0

    def __call__(self, count: int) -> np.ndarray:
        self._time += count
        return self._samples[np.arange(self._time - count, self._time) % len(self._samples)].astype(float)


class Air:
    """Speaker, path, delay and clock, then what sounds in the room, and last the microphone's gain control."""

    def __init__(self, card: Card, rate: float) -> None:
        self._taps, latency = taps_at(card.path, rate)
        self._ringing, self._random = np.zeros(len(self._taps) - 1), np.random.default_rng(card.seed)
        self._before: list[Flaw] = []
        self._after: list[Flaw] = []
        if card.distortion:
            self._before.append(Saturation(card.distortion))
        if card.roll_off_hz:
            self._before.append(RollOff(card.roll_off_hz, rate))
        if card.sway_mm:
            self._before.append(sway := Sway(card.sway_mm, card.sway_hz, rate))
            latency += sway.latency
        delay = round(card.delay_s * rate) - latency
        self._clock = card.drift_ppm and Resampler(1 - card.drift_ppm / 1e6, 64, 0.5, np.zeros(1), np.dtype(float))
        self._queue = Queue(1, max(delay, round(_SLACK_S * (card.drift_ppm < 0) * rate)))
        self._noise = 0.0 if card.noise_db is None else 10 ** (card.noise_db / 20)
        sound = getattr(card, "sound", None)
        self._sound = None if sound is None else Repeating(sound, "sound")
        if isinstance(card, SimulatedCard) and card.hum_hz:
            self._after.append(Hum(card.hum_hz, card.hum_db, card.hum_drift_hz, card.hum_wander_hz, rate, card.seed))
        if card.gain_control:
            self._after.append(GainControl(rate))
        parts = self._before, self._after, self._sound, self._noise, card.delay_s, card.drift_ppm
        self._is_empty = card.path is None and not any(parts)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._is_empty:
            return samples
        for flaw in self._before:
            samples = flaw(samples)
        count, filtered = len(samples), signal.convolve(samples, self._taps)
        filtered[: len(self._ringing)] += self._ringing
        self._ringing, filtered = filtered[count:], filtered[None, :count]
        heard = self._queue(self._clock(filtered) if self._clock else filtered, count)[0]
        heard = heard + self._random.normal(0, self._noise, count) + (self._sound(count) if self._sound else 0)
        for flaw in self._after:
            heard = flaw(heard)
        return np.clip(heard, -1, 1)
