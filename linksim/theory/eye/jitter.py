"""Jitter as a distribution of sampling times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from linksim.core.errors import LinksimError

PHASE_STEP = 1 / 512  # In unit intervals. Jitter is averaged on this grid.
_JITTER_REACH = 12  # In deviations of the random jitter, which is a probability of 1e-33.


@dataclass(frozen=True)
class Jitter:
    """The error of the sampling time, in unit intervals: RMS for the random part, and the peak for the others."""

    random_ui: float = 0.0
    dual_dirac_ui: float = 0.0
    sinusoidal_ui: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= size <= 1 for size in (self.random_ui, self.dual_dirac_ui, self.sinusoidal_ui)):
            raise LinksimError("each kind of jitter must be between 0 and 1 unit interval")

    @property
    def rms_ui(self) -> float:
        return float(np.sqrt(self.random_ui**2 + self.dual_dirac_ui**2 + self.sinusoidal_ui**2 / 2))

    def weights(self) -> np.ndarray:
        """The probability of each multiple of `PHASE_STEP`, with zero in the middle."""
        sine = self.sinusoidal_ui * np.cos(np.pi * (np.arange(128) + 0.5) / 128)
        centres = np.concatenate([sine - self.dual_dirac_ui, sine + self.dual_dirac_ui]) / PHASE_STEP
        deviation = self.random_ui / PHASE_STEP
        reach = int(np.ceil(centres.max() + _JITTER_REACH * deviation))
        distances = np.arange(-reach, reach + 1)[:, None] - centres
        # A Gaussian that is narrower than the grid would fall between its points.
        shares = np.exp(-0.5 * (distances / deviation) ** 2) if deviation > 0.5 else np.maximum(1 - abs(distances), 0)
        return shares.sum(axis=1) / shares.sum()


def joint_weights(jitters: Sequence[Jitter]) -> np.ndarray:
    """`Jitter.weights` for the sum of independent jitters."""
    return reduce(np.convolve, (jitter.weights() for jitter in jitters), np.ones(1))
