"""Judging active control by what the microphone hears: how much it helps, and whether it harms."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_KEPT_S, _RECENT_S, _SILENCE_S, _RINGING_S = 5.0, 0.35, 0.7, 0.3
_LOUDER, _HELPFUL = 1.26, 4  # 1 dB and 6 dB.
_MOST_STRIKES = 3
_CLEAR = 30  # Standard errors. Starting over under a talker does more harm than waiting.
_USELESS = 0.97
_TRIAL_S = 3.0  # So long a time of helping takes back one strike, and of not helping at all earns one.


class _Powers(NamedTuple):
    """Sums over the spectral lines that stand out, less the noise in them."""

    hum: float  # As it would be without the speaker.
    left: float
    doubt: float  # The standard error of each.
    is_line: np.ndarray
    heard: np.ndarray  # For each line, noise included.


class HumWatch:
    """Keeps the powers of each line in the latest frames: without the speaker, as heard, and of the noise in them.

    The first rests on the controller's own model. So if the hum seems louder, the speaker pauses, and the microphone
    decides. A pause that is quieter is a strike, and so is playing in vain. One may come from a hum that stops or
    jumps; three end the control.
    """

    def __init__(self, step_s: float, delay_s: float) -> None:
        self._frames: deque[np.ndarray] = deque(maxlen=round(_KEPT_S / step_s))
        self._recent, self._silence = round(_RECENT_S / step_s), round(_SILENCE_S / step_s)
        self._delay, self._trial = round((delay_s + _RINGING_S) / step_s), round(_TRIAL_S / step_s)
        self._count = self._pause = self._played_steps = 0
        self._silent_steps, self._louder_steps, self._strikes = np.inf, 0.0, 0.0
        self._alone = np.zeros(0)
        self._suspect: _Powers  # What was heard before the pause.

    @property
    def has_given_up(self) -> bool:
        return self._strikes > _MOST_STRIKES - 1

    @property
    def may_play(self) -> bool:
        return not self._pause and not self.has_given_up

    @property
    def has_just_fallen_silent(self) -> bool:
        """In a pause, the last of the speaker's sound has now passed the microphone."""
        return self._pause == self._silence

    def add(self, without: np.ndarray, heard: np.ndarray, noise: np.ndarray, is_playing: bool) -> None:
        self._frames.append(np.array([np.abs(without) ** 2, np.abs(heard) ** 2, noise + 1e-30]))
        self._count, self._silent_steps = self._count + 1, 0 if is_playing else self._silent_steps + 1
        self._played_steps = 0 if self._pause else self._played_steps + is_playing
        if self._pause:
            self._pause -= 1
            if not self._pause:
                self._alone = self._powers(self._silence).heard
                self._strikes += self._suspect.left > _LOUDER * self._alone @ self._suspect.is_line
            return
        if self.has_given_up:
            return
        now = self._powers(self._recent, played_only=True)
        if self._silent_steps > self._delay or not self._alone.size:
            self._alone, self._louder_steps = now.heard, 0
        elif now.left - _CLEAR * now.doubt > _LOUDER * min(now.hum, self._alone @ now.is_line):
            self._louder_steps += 1
        else:
            self._louder_steps = max(self._louder_steps - 0.5, 0)
            self._strikes = max(self._strikes - (now.hum > _HELPFUL * (now.left + now.doubt)) / self._trial, 0)
        if self._louder_steps > self._delay:  # The controller has had the time to put it right.
            self._suspect = self._powers(self._delay, played_only=True)
            self._pause, self._louder_steps = self._delay + self._silence, 0
        elif self._played_steps > self._trial + self._delay:
            trial, self._played_steps = self._powers(self._trial), self._delay
            self._strikes += trial.left > max(_USELESS * trial.hum, 10 * trial.doubt)

    @property
    def reduction_db(self) -> float | None:
        """Over the last quarter of the frames, or all that are kept. What noise may hide counts as left."""
        count = min(self._count // 4, len(self._frames))
        if self._silent_steps >= count:
            return None
        hum, left, doubt, *_ = self._powers(count)
        return float(10 * np.log10(hum / max(left, doubt))) if hum > 3 * doubt else None

    def _powers(self, count: int, played_only: bool = False) -> _Powers:
        frames = np.array(list(self._frames)[-count:])
        noise = frames[:, 2]
        # Frames in and beside a talker's words hardly count.
        around = np.maximum(ndimage.uniform_filter1d(noise, 3, axis=0), noise)
        weights = np.maximum(around, 2 * np.sort(around, axis=0)[len(around) // 10]) ** -2.0
        weights /= weights.sum(axis=0)
        without, heard, floor = np.sum(weights[:, None] * frames, axis=0)
        is_line = np.maximum(without, heard) > 3 * floor
        if played_only:  # A voice has spectral lines too, and the speaker does not cause those.
            is_line &= without != heard
        doubt = 1.5 * np.sqrt(np.sum((weights * noise)[:, is_line] ** 2)) + 1e-30
        return _Powers(max((without - floor) @ is_line, 0), max((heard - floor) @ is_line, 0), doubt, is_line, heard)
