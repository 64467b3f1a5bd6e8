"""Judging active control by what the microphone hears: how much it helps, and whether it harms."""

from collections import deque

import numpy as np
from scipy import ndimage

_KEPT_S = 5.0
_TRIAL_S = 3.0  # A hum that stops leaves the speaker sounding alone for a moment, which must not count.
_SILENCE_S = 0.7
_LOUDER = 1.26  # 1 dB.


class HumWatch:
    """Keeps the powers of each line in the latest frames: without the speaker, as heard, and of the noise in them.

    The first rests on the controller's own model. So if the hum seems louder, the speaker pauses, and the microphone
    decides. `louder_db` is by how much the pause was quieter, once that has been found.
    """

    def __init__(self, step_s: float, delay_s: float) -> None:
        self._frames: deque[np.ndarray] = deque(maxlen=round(_KEPT_S / step_s))
        self._trial, self._silence = round((_TRIAL_S + 2 * delay_s) / step_s), round(_SILENCE_S / step_s)
        self._delay, self._count, self._pause = round((delay_s + 0.3) / step_s), 0, 0
        self._alone, self._suspect, self._strikes = np.inf, 0.0, 0.0
        self.louder_db: float | None = None

    @property
    def may_play(self) -> bool:
        return not self._pause and self.louder_db is None

    def add(self, without: np.ndarray, heard: np.ndarray, noise: np.ndarray, is_playing: bool) -> None:
        self._frames.append(np.array([np.abs(without) ** 2, np.abs(heard) ** 2, noise + 1e-30]))
        self._count += 1
        if self._pause:
            self._pause -= 1
            if not self._pause:
                _, self._alone, doubt = self._powers(self._silence)
                if self._suspect > _LOUDER * (self._alone + doubt):
                    self.louder_db = float(10 * np.log10(self._suspect / (self._alone + doubt)))
            return
        hum, left, doubt = self._powers(self._silence)
        if not is_playing:
            self._alone = left + doubt
        is_louder = is_playing and left - 3 * doubt > _LOUDER * min(hum + doubt, self._alone)
        self._strikes = self._strikes + 1 if is_louder else max(self._strikes - 0.5, 0)
        if self._strikes > self._trial:
            self._suspect, self._pause, self._strikes = self._powers(self._trial)[1], self._delay + self._silence, 0

    @property
    def reduction_db(self) -> float | None:
        """Over the last quarter of the frames, or all that are kept. What noise may hide counts as left."""
        if not self._frames:
            return None
        hum, left, doubt = self._powers(max(self._count // 4, 1))
        return float(10 * np.log10(hum / max(left, min(doubt, hum)))) if hum > 3 * doubt else None

    def _powers(self, count: int) -> tuple[float, float, float]:
        """The hum's power without the speaker and with it, less the noise, and the standard error of those."""
        frames = np.array(list(self._frames)[-count:])
        noise = frames[:, 2]
        around = ndimage.uniform_filter1d(noise, 3, axis=0)  # Frames in and beside a talker's words hardly count.
        around = np.maximum(around, noise)
        weights = np.maximum(around, 2 * np.sort(around, axis=0)[len(around) // 10]) ** -2.0
        weights /= weights.sum(axis=0)
        without, heard, floor = np.sum(weights[:, None] * frames, axis=0)
        is_line = np.maximum(without, heard) > 3 * floor
        doubt = 1.5 * np.sqrt(np.sum((weights * noise)[:, is_line] ** 2))
        return max((without - floor) @ is_line, 0), max((heard - floor) @ is_line, 0), doubt + 1e-30
