"""The bounded queues between PortAudio's thread and ours.

They are indexed by the card's own sample count, so whatever is lost, nothing after it shifts in time.
"""

import time
from collections import deque
from typing import Any

import numpy as np

from hardware.losses import LATE, OVERRUN

_FLAGS = {
    "input_overflow": "the card dropped input",
    "input_underflow": "the card had no input",
    "output_underflow": "the card ran out of output",
    "output_overflow": "the card dropped output",
}


class _Ring:
    """Frames as the card lays them out. The callback copies them as bytes, and so makes no array."""

    def __init__(self, capacity: int, channels: list[int]) -> None:
        self.frames = np.zeros((capacity, max(channels, default=0) + 1), np.float32)
        self._bytes, self.width = self.frames.data.cast("B"), self.frames.strides[0]

    def put(self, clock: int, buffer: memoryview) -> None:
        start = clock * self.width % len(self._bytes)
        first = min(len(buffer), len(self._bytes) - start)
        self._bytes[start : start + first] = buffer[:first]
        self._bytes[: len(buffer) - first] = buffer[first:]

    def get(self, clock: int, buffer: memoryview) -> None:
        start = clock * self.width % len(self._bytes)
        first = min(len(buffer), len(self._bytes) - start)
        buffer[:first] = self._bytes[start : start + first]
        buffer[first:] = self._bytes[: len(buffer) - first]


class Rings:
    """The callback alone moves `clock`, and our thread alone moves `written` and `taken`.

    `play_and_hear`, `play` and `hear` are the callbacks of sounddevice's three raw streams.
    """

    def __init__(self, capacity: int, inputs: list[int], outputs: list[int], rate: float) -> None:
        self.clock = self.written = self.taken = 0
        self.losses: deque[tuple[int, int, str, float]] = deque(maxlen=4096)  # As a `Loss`, but the first in samples.
        self._inputs, self._outputs, self._capacity, self._rate = inputs, outputs, capacity, rate
        self._queued, self._played, self._silence = (_Ring(capacity, outputs) for _ in range(3))
        self._heard, self._due_s = _Ring(capacity, inputs), float("inf")

    def play_and_hear(self, heard: Any, played: Any, count: int, times: Any, status: Any) -> None:
        self._heard.put(self.clock, memoryview(heard))
        self.play(played, count, times, status)

    def play(self, played: Any, count: int, times: Any, status: Any) -> None:
        buffer, ready = memoryview(played), max(self.written - self.clock, 0) * self._queued.width
        self._queued.get(self.clock, buffer[:ready])
        self._silence.get(0, buffer[ready:])
        self._played.put(self.clock, buffer)
        self._tick(count, times, status)

    def hear(self, heard: Any, count: int, times: Any, status: Any) -> None:
        self._heard.put(self.clock, memoryview(heard))
        self._tick(count, times, status)

    def _tick(self, count: int, times: Any, status: Any) -> None:
        """A flag does not say how much was lost: we take the time by which the call is late, or else its buffer."""
        now_s, length_s = times.currentTime or time.monotonic(), count / self._rate  # Some systems give no time.
        if status and (cause := next((text for flag, text in _FLAGS.items() if getattr(status, flag)), "")):
            late_s = now_s - self._due_s
            self.losses.append((self.clock, 0, cause, late_s) if late_s > length_s else (self.clock, count, cause, 0.0))
        self._due_s = now_s + length_s
        self.clock += count

    def write(self, samples: np.ndarray) -> None:
        places = np.arange(self.written, self.written + len(samples)) % self._capacity
        self._queued.frames[places[:, None], self._outputs] = samples[:, None]
        late = min(max(self.clock - self.written, 0), len(samples))
        if samples[:late].any():
            self.losses.append((self.written, late, LATE, 0.0))
        self.written += len(samples)

    def read(self, count: int) -> np.ndarray:
        """The next samples (1 + inputs, count), which must have come. What was really played comes first."""
        places = np.arange(self.taken, self.taken + count) % self._capacity
        played = self._played.frames[places, max(self._outputs, default=0)]
        samples = np.vstack([played, self._heard.frames[places].T[self._inputs]], dtype=float)
        if lost := min(max(self.clock - self.taken - self._capacity * 9 // 10, 0), count):
            samples[:, :lost] = 0
            self.losses.append((self.taken, lost, OVERRUN, 0.0))
        self.taken += count
        return samples


class Queue:
    """Evens out a stream (rows, time) whose pieces vary in length. When it runs dry, it slips by `slack`."""

    def __init__(self, rows: int, slack: int) -> None:
        self._slack, self._waiting = slack, np.zeros((rows, slack))

    def __call__(self, samples: np.ndarray, count: int) -> np.ndarray:
        samples = np.hstack([self._waiting, samples])
        if samples.shape[1] < count:
            samples = np.pad(samples, ((0, 0), (count - samples.shape[1] + self._slack, 0)))
        self._waiting = samples[:, count:]
        return samples[:, :count]
