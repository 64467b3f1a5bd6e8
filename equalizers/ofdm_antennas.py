"""OFDM with several antennas: estimating each subcarrier's matrix, and handing it to the detector."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.moving_taps import Gains
from linksim.core.streaming import feed
from linksim.core.variances import VarianceReader
from linksim.modem.ofdm import antenna_turns
from linksim.modem.ofdm_windows import Windows

_MOST_UNKNOWNS = 2048
_MOST_VALUES = 1 << 24


@dataclass(frozen=True, eq=False)
class Subcarriers:
    """The source of a flat matrix channel: the matrices that `receiver` publishes, as others publish variances."""

    receiver: Any

    @property
    def channel(self) -> str:
        return self.receiver.channel

    def __call__(self, streams: int, dtype: np.dtype) -> Gains:
        return VarianceReader([self.receiver], feed)


class MatrixEstimator:
    """Fits the taps of all `transmit` antennas at once to the pilots, or to the training blocks if there are none.

    `energy` is the mean power of a received subcarrier, and `noise` that of its noise. The fit is Wiener's or least
    squares. `errors` is the variance that it adds to the noise of each subcarrier.
    """

    def __init__(self, windows: Windows, transmit: int, energy: float, noise: float, is_wiener: bool) -> None:
        grid, taps = windows.grid, np.arange(*windows.span)
        is_sounded = grid.is_pilot[0] | (not grid.is_pilot.any())
        blocks = 1 if grid.is_pilot.any() else len(grid.training)
        if transmit * len(taps) > _MOST_UNKNOWNS or transmit * len(taps) * blocks * is_sounded.sum() > _MOST_VALUES:
            raise LinksimError(
                f"{transmit} antennas with {len(taps)} taps each are too many to estimate: the limits are "
                f"{_MOST_UNKNOWNS} taps in all, and 2^24 taps times pilots"
            )
        self._paths = windows.transform(taps)
        turns = antenna_turns(transmit, blocks, int(is_sounded.sum()))
        model = (turns[:, None] * self._paths[:, None, is_sounded]).reshape(transmit * len(taps), -1)
        powers = np.tile(windows.expected_powers(), transmit)
        powers = np.maximum(powers / powers.sum(), 1e-12) * energy
        loading = max(noise, 1e-8 * energy) / powers if is_wiener else np.full(len(model), 1e-6)
        self._to_taps = np.linalg.solve(model @ model.conj().T + np.diag(loading), model).conj().T
        missed = np.eye(len(model)) - model @ self._to_taps
        covariance = missed.conj().T * powers @ missed + noise * self._to_taps.conj().T @ self._to_taps
        summed = np.einsum("titj->ij", covariance.reshape(transmit, len(taps), transmit, len(taps)))
        self.errors = np.sum(self._paths.conj() * (summed @ self._paths), axis=0).real

    def __call__(self, soundings: np.ndarray) -> np.ndarray:
        """From Y / sent (streams, periods, blocks, pilots) to (streams, transmit, periods, 1, subcarriers)."""
        streams, periods = soundings.shape[:2]
        taps = soundings.reshape(streams * periods, -1) @ self._to_taps.astype(soundings.dtype)
        responses = taps.reshape(-1, len(self._paths)) @ self._paths.astype(soundings.dtype)
        return responses.reshape(streams, periods, -1, 1, responses.shape[1]).swapaxes(1, 2)
