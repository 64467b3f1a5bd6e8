"""Vector arithmetic on the spectra of fourier.py, 16 bins at a time from bin `at` on."""

from typing import Any

import numpy as np

from linksim.cancellers.fourier import LANES
from linksim.kernels import simd
from linksim.kernels.jit import inlined

TINY = 1e-18  # Keeps powers away from zero, and from the denormal numbers that are slow.


def new_powers(half: int) -> np.ndarray:
    """A power for each bin, with a vector to spare at each end so that `blurred` finds neighbours."""
    powers = simd.aligned_zeros((half + 3 * LANES,), np.float32)
    powers += TINY
    return powers


@inlined
def load_bins(spectra: np.ndarray, row: int, at: int) -> Any:
    return simd.load(spectra, (row, 0, at)), simd.load(spectra, (row, 1, at))


@inlined
def store_bins(spectra: np.ndarray, row: int, at: int, real: Any, imaginary: Any) -> None:
    simd.store(spectra, (row, 0, at), real)
    simd.store(spectra, (row, 1, at), imaginary)


@inlined
def follow(powers: np.ndarray, at: int, value: Any, share: float) -> Any:
    """Move the powers by `share` of the way to `value`."""
    old = simd.load(powers, (LANES + at,))
    new = simd.fma(value + TINY, share, old * (1 - share))
    simd.store(powers, (LANES + at,), new)
    return new


@inlined
def blurred(powers: np.ndarray, at: int) -> Any:
    """Each bin with what a rectangular window leaks from its neighbours. A peak stays, or a tone would overshoot."""
    sides = simd.load(powers, (LANES + at - 1,)) + simd.load(powers, (LANES + at + 1,))
    own = simd.load(powers, (LANES + at,))
    return simd.maximum(simd.fma(sides, 0.25, own * 0.5), own)
