"""What a report needs of a run of any length, in a fixed amount of memory."""

import numpy as np
from scipy import fft, ndimage, signal

from linksim.cancellers.diagnosis import DOUBLE_TALK, PATH_CHANGE
from linksim.core.grouping import Groups

EXCERPT_S = 30
_MOST_SLOTS = 2048
_ERLE_S = 0.25


class History:
    """Means over slots of time, which double in length whenever there are too many.

    A slot holds the power of reference, input and output, the shares of double talk and of path change, and
    then the spectra of input and output.
    """

    def __init__(self, rate: float) -> None:
        self.rate, self.length, self.clipped = rate, 0, 0
        self._frame = 1 << round(np.log2(0.032 * rate))
        self._frames, self._slots = Groups(self._frame), Groups(1)
        self._window = signal.windows.hann(self._frame, sym=False).astype(np.float32)
        self._done = np.zeros((5 + 2 * (self._frame // 2 + 1), 0), np.float32)
        self._excerpts: list[np.ndarray] = []
        self.energies = np.zeros(3)

    def add(self, reference: np.ndarray, heard: np.ndarray, output: np.ndarray, decision: np.ndarray) -> None:
        """The next samples (time,) of one channel, all aligned."""
        rows = np.array([reference, heard, output, decision == DOUBLE_TALK, decision == PATH_CHANGE], np.float32)
        if (room := round(EXCERPT_S * self.rate) - self.length) > 0:
            self._excerpts.append(rows[:3, :room].copy())
        self.length, self.energies = self.length + len(heard), self.energies + np.sum(rows[:3] ** 2, 1, dtype=float)
        self.clipped += int(np.count_nonzero((np.abs(np.abs(heard[1:]) - 0.9995) < 0.0006) & (heard[1:] == heard[:-1])))
        if not (frames := self._frames(rows)).size:
            return
        spectra = np.abs(fft.rfft(frames[1:3] * self._window) / self._window.sum()) ** 2
        if (slots := self._slots(np.vstack([np.mean(frames**2, axis=2), *spectra.swapaxes(1, 2)]))).size:
            self._done = np.hstack([self._done, slots.mean(axis=2)])
        if self._done.shape[1] >= _MOST_SLOTS:
            odd = self._done.shape[1] % 2
            left = np.repeat(self._done[:, self._done.shape[1] - odd :], self._slots.length, axis=1)
            self._done = (self._done[:, :-1:2] + self._done[:, 1::2]) / 2
            self._slots = self._slots.lengthened(2 * self._slots.length, left)

    @property
    def slot_s(self) -> float:
        return self._slots.length * self._frame / self.rate

    @property
    def excerpts(self) -> np.ndarray:
        """The start of reference, input and output."""
        return np.hstack([np.zeros((3, 0)), *self._excerpts])

    @property
    def spectrograms(self) -> np.ndarray:
        """Of input and output: (2, frequencies, slots)."""
        return self._done[5:].reshape(2, self._frame // 2 + 1, -1)

    @property
    def decisions(self) -> np.ndarray:
        """The shares of double talk and of path change in each slot."""
        return self._done[3:5]

    @property
    def single_talk_energies(self) -> np.ndarray:
        """Of input and output, from the far end's first sound on, without the near end's turns.

        A path change passes for double talk until the filter relearns, so a turn must see no relearning. The
        pauses and soft words of a turn pass for single talk, so it reaches a second further at each end.
        """
        means, second = self._done[:5].astype(float), max(round(1 / self.slot_s), 1)
        if not means.size:
            return np.zeros(2)
        has_begun = np.cumsum(means[0] > 0.01 * means[0].mean()) > 0
        relearns = ndimage.maximum_filter1d(means[4], second + 1) > 0
        is_turn = (ndimage.uniform_filter1d(means[3], second) > 0.4) & ~relearns
        return means[1:3, has_begun & ~ndimage.maximum_filter1d(is_turn, 2 * second + 1)].sum(axis=1)

    def windows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each quarter of a second or more: its time, the three powers, and whether the far end alone talks."""
        count = max(round(_ERLE_S / self.slot_s), 1)
        means = Groups(count)(self._done[:4]).mean(axis=2, dtype=float)
        is_loud = (means[:2] > 0.01 * means[:2].mean(axis=1, keepdims=True)).all(axis=0) if means.size else means[0] > 0
        return (np.arange(means.shape[1]) + 0.5) * count * self.slot_s, means[:3], is_loud & (means[3] < 0.1)
