"""Holding back the start of a stream, for a block that studies it before it gives any output."""

import numpy as np


class Head:
    """Gives nothing until `length` samples have come, then all of them, and from there on each chunk as it comes."""

    def __init__(self, length: int) -> None:
        self.length = length
        self._held: np.ndarray | None = None

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """The last axis is time."""
        if self._held is not None:
            signal, self._held = np.concatenate([self._held, signal], axis=-1), None
        if signal.shape[-1] < self.length:
            self._held = signal.copy()
            return signal[..., :0]
        self.length = 0
        return signal

    def release(self) -> None:
        """The next chunk is given with all that is held, however little that is."""
        self.length = 0
