"""Care for ears and speakers, and a check on the microphone."""

import numpy as np

_FADE_S, _RELEASE_S, _HOWL_S = 0.1, 0.5, 0.3
_SILENT_S = 2


class Guard:
    """Everything that is played passes here. `muted_s` is when it muted the speaker, for good, and `cause` is why."""

    def __init__(self, level_db: float, rate: float) -> None:
        self.muted_s: float | None = None
        self.cause, self.level, self.limited = "", 10 ** (level_db / 20), 0
        self._rate, self._time, self._gain, self._loud = rate, 0, 1.0, 0

    def __call__(self, samples: np.ndarray, heard: np.ndarray | None = None) -> np.ndarray:
        """`heard` is given if the samples come from it, so that they may howl."""
        count = len(samples)
        if self.muted_s is None and not np.isfinite(samples).all():
            self.mute("the signal held NaN or infinity")
        if self.muted_s is None and heard is not None:
            is_loud = max(np.mean(np.minimum(np.abs(signal), 1) ** 2) for signal in (samples, heard)) > 0.6
            is_loud = is_loud or np.abs(samples).max() > 1
            self._loud = self._loud + count if is_loud else max(self._loud - count // 4, 0)
            if self._loud > _HOWL_S * self._rate:
                self.mute("it howled; lower the gain, or move the microphone away from the speaker")
        times, self._time = self._time + np.arange(count), self._time + count
        if self.muted_s is not None:
            return np.zeros(count)
        peak = max(float(np.abs(samples).max()), 1.0)
        gain = min(self._gain * 2 ** (count / _RELEASE_S / self._rate), 1 / peak)
        gains, self._gain = np.linspace(min(self._gain, gain), gain, count), gain
        self.limited += count * (peak > 1)
        return self.level * gains * np.minimum(times / (_FADE_S * self._rate), 1) * samples

    def mute(self, cause: str) -> None:
        self.muted_s, self.cause = self._time / self._rate, cause


class MicrophoneCheck:
    """Gives each warning once, as soon as it is due."""

    def __init__(self, rate: float) -> None:
        self._rate, self._time, self._clipped, self._peak, self._played = rate, 0, 0, 0.0, 0
        self._said: set[str] = set()

    def __call__(self, played: np.ndarray, heard: np.ndarray) -> str:
        self._time, self._played = self._time + len(played), self._played + len(played) * bool(played.any())
        self._clipped += int(np.count_nonzero(np.abs(heard) > 0.995))
        self._peak = max(self._peak, float(np.abs(heard).max()))
        if self._clipped > 10 and self._first("clips"):
            return (
                f"The microphone clips, from {self._time / self._rate:.1f} s on. Lower its gain in the system's sound "
                "settings, or the speaker's volume."
            )
        if self._peak < 1e-6 and max(self._played, self._time / 2) > _SILENT_S * self._rate and self._first("silent"):
            return f"The microphone is silent. {SILENCE_CAUSES}"
        return ""

    def _first(self, kind: str) -> bool:
        is_new = kind not in self._said
        self._said.add(kind)
        return is_new


SILENCE_CAUSES = "It may be muted, or the wrong device or channel, or the system may not let this program record."
