"""One stream of the linear canceller: its history, and where in that history the filter looks."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.cancellers.bulk_delay import MAX_DELAY_S, DelaySearch
from linksim.cancellers.diagnosis import PATH_CHANGE
from linksim.cancellers.fourier import new_spectra, transform
from linksim.cancellers.kalman_stage import PROOF, cancel_blocks, new_stage
from linksim.cancellers.partitions import read_response, write_response

_LOOK_BLOCKS = 16  # Between two looks at the delay; three times as many while all is calm.
_REPLAY_BLOCKS = 80


def block_length(sample_rate_hz: float) -> int:
    """The longest power of two that lasts at most 16 ms."""
    return 1 << int(np.log2(0.016 * sample_rate_hz + 1e-6))


class Cancelled(NamedTuple):
    """One row for each block."""

    output: np.ndarray
    verdicts: np.ndarray
    misalignments: np.ndarray  # The error power that the filter expects in each bin.
    errors: np.ndarray  # The microphone less the echo estimate, whether or not that is the output.


class LinearStream:
    """Cancels whole blocks. `delay` is the bulk delay before the first tap.

    `missed` is the lag of an echo that comes too early or too late to be cancelled, and otherwise 0.
    """

    def __init__(self, sample_rate_hz: float, tail_s: float, speakers: int = 1) -> None:
        self.block = block = block_length(sample_rate_hz)
        self._partitions = int(np.ceil(tail_s * sample_rate_hz / block - 1e-6))
        self.stage = new_stage(block, self._partitions, block / sample_rate_hz, speakers)
        self.delay = self.missed = self._blocks = self._unchanged = 0
        self.offset, self._looks = 0.0, 0  # The microphone's DC, which the caller takes out.
        self._idle_looks = 0.0  # Since the last path change; with no echo yet, each counts for less.
        self.room = _LOOK_BLOCKS  # The most blocks that the next call may bring.
        self._search, self._millisecond = DelaySearch(sample_rate_hz), sample_rate_hz / 1000
        self._longest = int(MAX_DELAY_S * sample_rate_hz)
        blocks = _REPLAY_BLOCKS + self._partitions
        self._end = self._memory = max(blocks * block + self._longest, self._search.length)
        self._history = np.zeros((speakers + 1, 2 * self._memory), np.float32)  # Far ends and microphone, up to `_end`.
        self._recent: list[np.ndarray] = []  # The last blocks of output.
        self._proven: tuple[np.ndarray, int] | None = None  # The last response that worked well, and its delay.

    @property
    def has_echo(self) -> bool:
        return bool(self.stage.progress["credit"][0] > PROOF)

    @property
    def response(self) -> np.ndarray:
        """Shape (speakers, taps)."""
        return np.pad(read_response(self.stage.steady, self.stage.plan), ((0, 0), (self.delay, 0)))

    def __call__(self, far: np.ndarray, microphone: np.ndarray) -> Cancelled:
        """`far` has the shape (speakers, count, block), and `microphone` (count, block)."""
        count, size = len(microphone), microphone.size
        if self._end + size > self._history.shape[1]:
            self._history[:, : self._memory] = self._history[:, self._end - self._memory : self._end]
            self._end = self._memory
        for row, signal in enumerate((*far, microphone)):
            self._history[row, self._end : self._end + size] = signal.ravel()
        self._end, self._blocks = self._end + size, self._blocks + count
        results = self._cancel(microphone)
        self._recent = [*self._recent, *results.output[-_LOOK_BLOCKS:]][-_LOOK_BLOCKS:]
        changes = np.flatnonzero(results.verdicts == PATH_CHANGE)
        self._unchanged = count - 1 - changes[-1] if changes.size else self._unchanged + count
        self.room -= count
        if not self.room:
            self.room = _LOOK_BLOCKS * (3 if self._look() else 1)
        return results

    def _cancel(self, microphone: np.ndarray) -> Cancelled:
        count, block = microphone.shape
        played = self._history[:-1, : self._end - self.delay][:, -(count + self._partitions) * block :]
        blocks = played.reshape(len(played), -1, block).swapaxes(0, 1).reshape(-1, block)
        far = new_spectra(len(blocks) - len(played), block)
        transform(self.stage.plan, np.hstack([blocks[: -len(played)], blocks[len(played) :]]), far)
        output, errors = np.empty((2, count, block), np.float32)
        results = Cancelled(output, np.empty(count, np.uint8), np.empty_like(far[:count, 0]), errors)
        cancel_blocks(self.stage, far, np.require(microphone, np.float32, ["C", "W"]), *results)
        return results

    def _look(self) -> bool:
        """Update the bulk delay, and say whether all is calm. A search is costly, so it runs only if it may help."""
        drifted = int(self.stage.drift["total"][0])
        if abs(drifted) >= self._millisecond:  # Keep the response where it was among the taps.
            self.stage.drift["total"] -= drifted
            self._move(self.delay + drifted)
        played, microphone = (
            self._history[:-1, self._end - self._search.length : self._end],
            self._history[-1, : self._end],
        )
        output = np.concatenate(self._recent)
        self._looks += 1
        self.offset += max(1 / self._looks, 0.1) * float(output.mean(dtype=float))
        heard, left = microphone[-len(output) :] @ microphone[-len(output) :], output @ output
        if left < 0.1 * heard:
            self._proven, self.missed = (read_response(self.stage.steady, self.stage.plan), self.delay), 0
            return True
        if not (heard and played.any()):
            return False
        is_unsettled = self._unchanged < 5 * _LOOK_BLOCKS
        self._idle_looks = 0 if is_unsettled else self._idle_looks + (1 if self.has_echo else 0.25)
        if self.has_echo and self._idle_looks > 2 and int(self._idle_looks) % 4:
            return True
        loudest = int(np.argmax(np.einsum("ij,ij->i", played, played)))
        onset = self._search(played[loudest], microphone, self._blocks * self.block)
        if is_unsettled and self._follow_slip(left, loudest):
            return True
        if onset is not None:
            self._aim(onset)
        return self._idle_looks > 2 or (self.has_echo and onset is not None and not is_unsettled)

    def _move(self, delay: int) -> None:
        delay = min(max(delay, 0), self._longest)
        for filter in (self.stage.steady, self.stage.fast, self.stage.trial):
            write_response(filter, self.stage.plan, read_response(filter, self.stage.plan), delay - self.delay)
        self.delay = delay

    def _follow_slip(self, left: float, loudest: int) -> bool:
        """Sound cards drop and repeat samples. If the proven response works at another delay, go there."""
        if self._proven is None or (slip := self._search.slip(self._proven[0][loudest], self._proven[1])) is None:
            return False
        response, delay = self._proven[0], self._proven[1] + slip
        moved, length = min(max(delay, 0), self._longest), _LOOK_BLOCKS * self.block
        if moved - delay > np.argmax(np.abs(response[loudest])) or delay > moved:
            return False
        shifted, taps = np.pad(response, ((0, 0), (0, moved - delay)))[:, moved - delay :], response.shape[1]
        far = self._history[:-1, : self._end - moved][:, -length - taps :]
        size = fft.next_fast_len(length + taps, real=True)
        echo = fft.irfft(np.sum(fft.rfft(far, size) * fft.rfft(shifted, size), axis=0), size)[taps : taps + length]
        if np.sum((self._history[-1, self._end - length : self._end] - echo) ** 2) > 0.5 * left:
            return False
        self.delay, self._proven = moved, (shifted, moved)
        for filter in (self.stage.steady, self.stage.fast, self.stage.trial):
            write_response(filter, self.stage.plan, shifted)
        return True

    def _aim(self, onset: int) -> None:
        """Start the taps a little before the echo, and learn again from the recent past."""
        if not -self._millisecond <= onset <= self._longest:
            self.missed = onset
            return
        self.missed = 0
        is_in_place = min(2 * self._millisecond, onset) <= onset - self.delay < 24 * self._millisecond
        if is_in_place and self.stage.progress["is_learning"][0]:
            return
        if not is_in_place:
            self._move(onset - int(8 * self._millisecond))
        length, steady = min(self._blocks, _REPLAY_BLOCKS) * self.block, self.stage.steady
        microphone = self._history[-1, self._end - length : self._end].astype(float)
        far = self._history[:-1, self._end - self.delay - length : self._end - self.delay].astype(float)
        gain = min(microphone @ microphone / (np.vdot(far, far) + 1e-30), 1e6)
        np.maximum(steady.variances, gain * steady.prior[:, None], out=steady.variances, casting="same_kind")
        self.stage.progress["is_learning"] = True
        level = self.stage.level.copy()  # It joins the output's blocks.
        self._cancel(microphone.reshape(-1, self.block))
        self.stage.level[:] = level
