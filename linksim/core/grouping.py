"""Cutting a stream into groups of one length, whatever its chunks."""

import numpy as np


class Groups:
    """Drops `skip` samples, and then gives the groups that each chunk completes: shape (streams, groups, length)."""

    def __init__(self, length: int, skip: int = 0) -> None:
        self.length, self._to_skip = length, skip
        self._waiting: np.ndarray | None = None

    @property
    def waiting(self) -> int:
        """The samples that fill no group yet."""
        return 0 if self._waiting is None else self._waiting.shape[-1]

    def lengthened(self, length: int, before: np.ndarray) -> "Groups":
        """Longer groups that go on from here, with `before` put back in front."""
        groups = Groups(length)
        groups._waiting = before if self._waiting is None else np.concatenate([before, self._waiting], axis=-1)
        return groups

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """The last axis is time; any others stay in front."""
        skipped = min(self._to_skip, signal.shape[-1])
        self._to_skip -= skipped
        signal = signal[..., skipped:]
        if self._waiting is not None and self._waiting.size:
            signal = np.concatenate([self._waiting, signal], axis=-1)
        count = signal.shape[-1] // self.length
        self._waiting = signal[..., count * self.length :].copy()
        return signal[..., : count * self.length].reshape(*signal.shape[:-1], count, self.length)


def with_prefix(groups: np.ndarray, prefix: int) -> np.ndarray:
    """Groups (streams, ..., length), each with a copy of its end before it, as streams again."""
    return np.concatenate([groups[..., groups.shape[-1] - prefix :], groups], axis=-1).reshape(len(groups), -1)
