"""The two bounded queues between PortAudio's thread and ours.

Both are indexed by the card's own sample count, so whatever is lost, nothing after it shifts in time.
"""

from collections import deque
from typing import Any

import numpy as np

LATE, OVERRUN, CARD = "the processing was late", "the processing fell behind", "the card reported it"


class Rings:
    """The callback alone moves `clock`, and our thread alone moves `written` and `taken`."""

    def __init__(self, capacity: int, inputs: list[int], outputs: list[int]) -> None:
        self.clock = self.written = self.taken = 0
        self.losses: deque[tuple[int, int, str]] = deque(maxlen=4096)  # Where, how long, and why.
        self._inputs, self._outputs, self._capacity = inputs, outputs, capacity
        self._playing = np.zeros(capacity, np.float32)
        self._heard = np.zeros((capacity, 1 + len(inputs)), np.float32)  # What was really played comes first.

    def callback(self, heard: np.ndarray, played: np.ndarray, count: int, _: Any, status: Any) -> None:
        places = np.arange(self.clock, self.clock + count) % self._capacity
        ready, samples = max(self.written - self.clock, 0), self._playing[places]
        samples[ready:] = 0
        played.fill(0)
        played[:, self._outputs] = samples[:, None]
        self._heard[places, 0], self._heard[places, 1:] = samples, heard[:, self._inputs]
        if status:
            self.losses.append((self.clock, 0, CARD))
        self.clock += count

    def write(self, samples: np.ndarray) -> None:
        self._playing[np.arange(self.written, self.written + len(samples)) % self._capacity] = samples
        late = min(max(self.clock - self.written, 0), len(samples))
        if samples[:late].any():
            self.losses.append((self.written, late, LATE))
        self.written += len(samples)

    def read(self, count: int) -> np.ndarray:
        """The next samples (1 + inputs, count), which must have come."""
        samples = self._heard[np.arange(self.taken, self.taken + count) % self._capacity].T.astype(float)
        if lost := min(max(self.clock - self.taken - self._capacity * 9 // 10, 0), count):
            samples[:, :lost] = 0
            self.losses.append((self.taken, lost, OVERRUN))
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
