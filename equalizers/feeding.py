"""Wrappers that prepare what a detector is fed."""

from collections.abc import Callable

import numpy as np

from linksim.core.moving_taps import TapReader, pieces


class _Wrapper:
    def __init__(self, detector: Callable[..., np.ndarray]) -> None:
        self._detector = detector
        if hasattr(detector, "finish"):
            self.finish = detector.finish


class AfterTraining(_Wrapper):
    """Takes out of the payload's first samples what the training symbols spill into them."""

    def __init__(
        self, detector: Callable[..., np.ndarray], training: np.ndarray, length: int, taps: np.ndarray | None = None
    ) -> None:
        super().__init__(detector)
        self._taps, count = taps, length - 1 if training.size else 0
        latest = np.concatenate([training[..., ::-1][..., :count], np.zeros((*training.shape[:-1], length))], axis=-1)
        ages = np.arange(length)[:, None] - np.arange(count) - 1
        self._symbols = np.where(ages >= 0, latest[..., ages], 0)  # The one under each tap, at each of those samples.

    def __call__(self, payload: np.ndarray, *moving: np.ndarray) -> np.ndarray:
        symbols, self._symbols = np.split(self._symbols, [payload.shape[-1]], axis=-1)
        if count := symbols.shape[-1]:
            payload = payload.copy()
            payload[..., :count] -= self._spill(symbols, *(taps[..., :count] for taps in moving))
        return self._detector(payload, *moving)

    def _spill(self, symbols: np.ndarray, *moving: np.ndarray) -> np.ndarray:
        return np.sum(moving[0] * symbols, axis=1) if moving else self._taps @ symbols


class AfterMatrixTraining(AfterTraining):
    """The same for training (transmit, symbols) and taps (1 or streams, receive, transmit, length)."""

    def _spill(self, symbols: np.ndarray, *moving: np.ndarray) -> np.ndarray:
        return np.sum((moving[0] if moving else np.asarray(self._taps)[..., None]) * symbols, axis=(2, 3))


class WithTaps(_Wrapper):
    """Hands a detector the true taps (streams, ..., time) beside the samples. Each sample has `length` of them."""

    def __init__(self, detector: Callable[..., np.ndarray], reader: TapReader, length: int) -> None:
        super().__init__(detector)
        self._reader, self._length = reader, length

    def __call__(self, samples: np.ndarray, *others: np.ndarray) -> np.ndarray:
        outputs = [
            self._detector(
                np.ascontiguousarray(piece), self._reader(piece.shape[-1]).astype(piece.dtype, copy=False), *rest
            )
            for piece, *rest in zip(*map(self._pieces, (samples, *others)), strict=True)
        ]
        return np.concatenate(outputs, axis=-1)

    def _pieces(self, signal: np.ndarray) -> list[np.ndarray]:
        return [piece.swapaxes(1, -1) for piece in pieces(signal.swapaxes(1, -1), self._length)]
