"""How the filters along a link correlate its noise."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy import linalg

from channels.awgn import AWGN
from channels.disturbances import ColoredNoise
from linksim.core.filtering import FixedFilter
from linksim.core.oscillator import tone
from linksim.experiment.stage import Stage
from linksim.modem.passband import Downconvert


def noise_color(stages: Sequence[Stage], length: int) -> np.ndarray:
    """E[w w^H] of `length` noise samples after the last stage, newest first, over that wire's `noise_variance`."""
    lags, old = np.zeros(1), 0.0  # E w[n + k] conj(w[n]), with k = 0 in the middle.
    for stage in stages:
        block, new = stage.block, stage.wire.noise_variance or 0.0
        if isinstance(block, AWGN):
            own = _filtered(np.ones(1), block._taps) if isinstance(block, ColoredNoise) else np.ones(1)
            reach = max(len(lags), len(own)) // 2
            lags = _widened(lags, reach) + (new - old) * _widened(own, reach)
        elif isinstance(block, Downconvert):
            lowered = lags * tone(-block._carrier, np.arange(len(lags)) - len(lags) // 2)
            lags = 2 * _filtered(lowered, block._lowpass.taps)
        elif old and isinstance(block, FixedFilter):
            lags = _filtered(lags, cast(Any, block).taps)
        elif old:
            stride = max(round(1 / block.rate), 1)
            lags = lags[len(lags) // 2 % stride :: stride] * new / old
        old = new
    ahead = np.pad(lags[len(lags) // 2 :], (0, length))[:length] / (old or 1)
    return linalg.toeplitz(ahead.conj(), ahead)


def _filtered(lags: np.ndarray, taps: np.ndarray) -> np.ndarray:
    from scipy import signal  # Slow to import.

    return signal.convolve(lags, signal.correlate(taps, taps))


def _widened(lags: np.ndarray, reach: int) -> np.ndarray:
    return np.pad(lags, reach - len(lags) // 2)
