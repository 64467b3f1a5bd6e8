"""Active control of one hum at one microphone, a step at a time."""

from collections import deque
from typing import Any

import numpy as np
from scipy import signal

from linksim.cancellers.control import path_delay
from linksim.cancellers.hum_lines import frame_periods, measure_lines
from linksim.cancellers.hum_model import HumModel
from linksim.cancellers.hum_search import search_hum
from linksim.cancellers.hum_watch import HumWatch

_STEP_S = 0.032
_SEARCH_S, _SEARCH_STEPS = 1.5, 8
_MOST_ORDERS = 32
_WOBBLE_HZ, _LEAST_WOBBLE, _MOST_WOBBLE = 3.0, 0.02, 0.3


class HumLoop:
    """`settings` is a `HumController`. The speaker's next step is always ready, so any chunks give the same result."""

    def __init__(self, settings: Any, path: np.ndarray) -> None:
        self._rate, self._nominal_hz = settings.sample_rate_hz, settings.frequency_hz
        self._tolerance, self._limit, self._path = settings.tolerance, settings.limit, path
        self._step = max(round(_STEP_S * self._rate), 1)
        self._spacing = np.diff(settings.orders, prepend=0).min()
        self._periods = frame_periods(self._spacing * self._nominal_hz)
        highest = 0.49 * self._rate / self._nominal_hz
        self.orders = settings.orders[: np.clip(np.sum(settings.orders < highest), 1, _MOST_ORDERS)]
        # Harmonics that are not cancelled are watched too, since they are part of what is left.
        others = np.setdiff1d(np.arange(1, min(highest, _MOST_ORDERS)), self.orders)
        self._watched = np.append(self.orders, others)
        step_s, self._delay_s = self._step / self._rate, path_delay(path[None, None]) / self._rate
        lag_s = self._delay_s + (self._step + self._frame(self._nominal_hz) / 2) / self._rate
        self.model = HumModel(self.orders, self._nominal_hz, settings.drift_ppm / 1e6, step_s, lag_s)
        self.watch = HumWatch(step_s, self._delay_s)
        self._heard = np.zeros(max(round(_SEARCH_S * self._rate), 2 * self._frame(self._nominal_hz)))
        self._without = np.zeros_like(self._heard)
        self._now = len(self._heard)  # Where in `_expected` the next step starts.
        self._expected = np.zeros(self._now + self._step + len(path))
        self._coming, self._fading, self._own, self._taken = np.zeros((4, self._step))
        self._noise = np.zeros(len(self.orders))
        self._followed_hz: deque[float] = deque(maxlen=len(self._heard) // self._step)
        self._time = 0
        self._responses, self._responses_hz = np.zeros((2, len(self.orders)), complex), np.inf
        self._is_found, self.has_played, self.wanted_peak = False, False, 0.0
        self.stopped_s: float | None = None
        self.own_sound = np.zeros(0)

    def __call__(self, heard: np.ndarray, speaker: np.ndarray) -> None:
        """Fill `speaker` for the time of `heard`."""
        start, self.own_sound = 0, np.empty(len(heard))
        while start < len(heard):
            place = self._time % self._step
            count = min(self._step - place, len(heard) - start)
            outer, inner = slice(start, start + count), slice(place, place + count)
            speaker[outer], self.own_sound[outer] = self._coming[inner], self._own[inner]
            self._taken[inner] = heard[outer]
            start, self._time = start + count, self._time + count
            if self._time % self._step == 0:
                self._listen()
                self._play()

    def _frame(self, frequency_hz: float) -> int:
        return round(self._periods * self._rate / (self._spacing * frequency_hz))

    def _listen(self) -> None:
        model, step, count = self.model, self._step, len(self.orders)
        self._heard = np.append(self._heard[step:], self._taken)
        self._without = np.append(self._without[step:], self._taken - self._own)
        self._expected = np.append(self._expected[step:], np.zeros(step))
        model.advance()
        self._followed_hz.append(model.frequency_hz)
        if abs(model.frequency_hz / self._nominal_hz - 1) > 0.3:
            model.restart(self._nominal_hz, 0)
            self._is_found = False
        if self._time >= len(self._heard) and self._time // step % _SEARCH_STEPS == 0:
            self._search()
        if not self._is_found:
            return
        length, cycles = self._frame(model.frequency_hz), self._watched * model.frequency_hz / self._rate
        frames = np.array([self._heard[-length:], self._expected[self._now - length : self._now]])
        (heard, expected), (noise, _) = measure_lines(frames, cycles, self._periods)
        self._noise = np.maximum(noise[:count], 0.7 * self._noise + 0.3 * noise[:count])
        model.update(heard[:count], expected[:count], 2 * self._noise, length / 2 / self._rate)
        own = model.gain * expected[:count]
        self._own = self._tones(own, cycles[:count])[:step]
        self.watch.add(heard - np.pad(own, (0, len(heard) - count)), heard, noise, self._coming.any())
        if self.watch.has_just_fallen_silent:
            model.doubt_loop()
            model.restart(model.frequency_hz, 2 * np.var(frames[0]))
        if self.watch.has_given_up and self.stopped_s is None:
            self.stopped_s = self._time / self._rate

    def _search(self) -> None:
        """Start anew wherever there is a much stronger hum than the one that is followed."""
        candidates, scores = search_hum(self._without, self._rate, self._nominal_hz, self.orders, self._tolerance)
        best_hz, followed = candidates[np.argmax(scores)], 0.0
        if self._is_found:
            low, high = min(self._followed_hz) - 0.2, max(self._followed_hz) + 0.2
            is_held = np.any(np.abs(self.model.hum) ** 2 > 30 * self.model.variances[0])
            if is_held and not candidates[0] < self.model.frequency_hz < candidates[-1]:
                return
            followed = scores[(low <= candidates) & (candidates <= high)].max(initial=0)
        if scores.max() > 3 * followed:
            self.model.restart(best_hz, 2 * np.var(self._without))
            self._is_found = True
            self._followed_hz.clear()

    def _play(self) -> None:
        is_on = self._is_found and self.watch.may_play
        tones = self._tones(*self._opposite()) if is_on else np.zeros(2 * self._step)
        rising = np.arange(self._step) / self._step
        self._coming, self._fading = rising * tones[: self._step] + (1 - rising) * self._fading, tones[self._step :]
        if self._coming.any():
            self.has_played = True
            echo = signal.fftconvolve(self._coming, self._path)
            self._expected[self._now : self._now + len(echo)] += echo

    def _opposite(self) -> tuple[np.ndarray, np.ndarray]:
        """The phasors and frequencies that meet the hum, as it will be when they arrive, with the opposite sign."""
        model, ahead_s = self.model, self._delay_s + self._step / self._rate
        frequency_hz = model.frequency_hz + model.slope_hz_per_s * ahead_s
        radians = 2 * np.pi * self.orders
        hum_variance, gain_variance = model.variances
        power, gain_power = np.abs(model.hum) ** 2, np.abs(model.gain) ** 2
        # The hum's uncertainty is mostly that of the gain, so it is judged beside the noise.
        presence = np.clip(power / (np.minimum(hum_variance, self._noise) + 1e-30) / 8 - 1, 0, 1)
        turn = radians * ahead_s * (model.drift * frequency_hz - model.slope_hz_per_s * ahead_s / 2)
        wobble = np.clip(0.5 * np.sqrt(gain_variance / (gain_power + 1e-30)), _LEAST_WOBBLE, _MOST_WOBBLE)
        wobble = wobble * np.exp(2j * np.pi * _WOBBLE_HZ * self._time / self._rate)
        inverse = (model.gain.conj() + wobble * np.sqrt(gain_power + gain_variance)) / (gain_power + gain_variance)
        response = self._response(frequency_hz)
        phasors = -presence * model.hum * np.exp(1j * turn) * inverse / response
        self.wanted_peak += 0.05 * (np.abs(phasors).sum() - self.wanted_peak)
        return _within(phasors, np.abs(response * model.gain), self._limit), self.orders * frequency_hz / self._rate

    def _response(self, frequency_hz: float) -> np.ndarray:
        """The path's response at each order. It is computed again only when linear extrapolation no longer fits."""
        if abs(frequency_hz - self._responses_hz) * self.orders[-1] > 0.1:
            lags_s = np.arange(len(self._path)) / self._rate - self._delay_s
            terms = self._path * np.exp(-2j * np.pi * frequency_hz * np.outer(self.orders, lags_s))
            self._responses = np.array([terms.sum(axis=1), -2j * np.pi * self.orders * (terms @ lags_s)])
            self._responses_hz = frequency_hz
        near = self._responses[0] + self._responses[1] * (frequency_hz - self._responses_hz)
        return near * np.exp(-2j * np.pi * self.orders * frequency_hz * self._delay_s) + 1e-12

    def _tones(self, phasors: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """For the next two steps."""
        return (phasors @ np.exp(2j * np.pi * np.outer(cycles, np.arange(2 * self._step)))).real


def _within(phasors: np.ndarray, gains: np.ndarray, limit: float) -> np.ndarray:
    """Shrink the phasors until their sizes sum to `limit`, most of all those that the speaker plays badly.

    That leaves the least power: each gives up a size in proportion to 1 / gain^2, as in water-filling.
    """
    sizes = np.abs(phasors)
    if sizes.sum() <= limit:
        return phasors
    costs = 1 / (gains**2 + 1e-30)
    levels = np.sort(np.append(0, sizes / costs))
    totals = np.maximum(sizes - np.outer(levels, costs), 0).sum(axis=1)
    kept = np.maximum(sizes - np.interp(-limit, -totals, levels) * costs, 0)
    return kept * min(limit / (kept.sum() + 1e-30), 1) * np.exp(1j * np.angle(phasors))
