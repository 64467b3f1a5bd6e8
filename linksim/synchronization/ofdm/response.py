"""The frequency response against which the offsets are measured: the true one, or a running estimate."""

import numpy as np

from linksim.modem.ofdm_windows import Windows

_LONGEST_MEMORY = 200  # Blocks.
_DOPPLER_CYCLES = 0.02  # An estimate of a time-varying channel averages over this many cycles of the Doppler shift.


class KnownResponse:
    """`paths` is the frequency response of the channel, or of each path of a time-varying one."""

    def __init__(self, windows: Windows, paths: np.ndarray, streams: int, dtype: np.dtype) -> None:
        self._windows, self._paths, moving = windows, paths, windows.wire.moving_taps
        self._reader = None if moving is None else moving.open(streams, dtype)
        if self._reader is not None:
            self._reader.gains(windows.start)
        self._streams = streams
        self._in_training = self._read(windows.form.training_blocks)

    def _read(self, blocks: int) -> np.ndarray:
        if self._reader is None:
            return np.broadcast_to(self._paths, (self._streams, blocks, self._paths.shape[1]))
        return self._windows.mean_gains(self._reader, blocks) @ self._paths

    def matches(self, sounded: np.ndarray, ramps: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """How well the training (streams, blocks, subcarriers) fits under each of the `ramps` (delays, subcarriers)."""
        return np.abs(np.sum(sounded * self._in_training.conj(), axis=1) @ ramps.T) ** 2

    def fit(self, sounded: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The response in the training blocks."""
        return self._in_training

    def at(self, block: int, noise: np.ndarray) -> np.ndarray:
        """For one block after another: (streams, subcarriers)."""
        return self._in_training[:, block] if block < self._in_training.shape[1] else self._read(1)[:, 0]

    def learn(self, products: np.ndarray, energies: np.ndarray) -> None:
        """There is nothing to learn."""


class EstimatedResponse:
    """The Wiener estimate for the expected delay profile, from the training and then from pilots and decisions.

    It allows only taps within the channel's span. So the timing stays where the receiver's own estimator expects it.
    """

    def __init__(self, windows: Windows) -> None:
        _, sizes, shapes = np.linalg.svd(windows.expected_paths(1.0), full_matrices=False)
        is_kept = sizes > 1e-4 * sizes[0]
        self._shapes, self._powers = shapes[is_kept], sizes[is_kept] ** 2
        memory = _DOPPLER_CYCLES / max((windows.wire.doppler or 0) * windows.period, 1e-12)
        self._memory = float(np.clip(memory, 1, _LONGEST_MEMORY))

    def _shares(self, sounded: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """How much of each shape in `sounded` (streams, subcarriers) is the channel's, and not the noise's."""
        powers = np.mean(np.abs(sounded) ** 2, axis=1, keepdims=True) * self._powers
        return powers / (powers + noise[:, None])

    def matches(self, sounded: np.ndarray, ramps: np.ndarray, noise: np.ndarray) -> np.ndarray:
        mean = sounded.mean(axis=1)
        shares = self._shares(mean, noise / sounded.shape[1])
        pairs = zip(self._shapes, shares.T, strict=True)
        return np.sum([share[:, None] * np.abs((mean * shape.conj()) @ ramps.T) ** 2 for shape, share in pairs], axis=0)

    def fit(self, sounded: np.ndarray, noise: np.ndarray) -> np.ndarray:
        self._count = float(sounded.shape[1])
        self._products, self._energies = sounded.mean(axis=1), np.ones(sounded[:, 0].shape)
        return np.broadcast_to(self.at(0, noise)[:, None], sounded.shape)

    def at(self, block: int, noise: np.ndarray) -> np.ndarray:
        sounded = self._products / self._energies
        return (sounded @ self._shapes.conj().T * self._shares(sounded, noise / self._count)) @ self._shapes

    def learn(self, products: np.ndarray, energies: np.ndarray) -> None:
        """From a block's subcarriers times the conjugates of their symbols, and those symbols' energies."""
        self._count = min(self._count + 1, self._memory)
        self._products += (products - self._products) / self._count
        self._energies += (energies - self._energies) / self._count


Response = KnownResponse | EstimatedResponse
