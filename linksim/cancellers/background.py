"""The room's steady noise in each bin, which the comfort noise imitates.

It follows the mean power of the frames that hold neither speech nor echo. The least smoothed power of a short window
bounds it from above, whatever else sounds. If that power stood still, it bounds it from below too, so that a fan which
is switched on is soon known.
"""

from typing import NamedTuple

import numpy as np

from linksim.cancellers.bins import TINY
from linksim.cancellers.fourier import LANES
from linksim.kernels import simd
from linksim.kernels.jit import subroutine

_WINDOW_S = 0.6
# Bounds, as multiples of the least smoothed power, which for Gaussian noise is under half the mean. The upper one is
# tighter until the noise has been heard alone, since the least power then holds some echo too.
_LOWEST, _HIGHEST_AT_FIRST, _HIGHEST = 1.5, 1.8, 3.0
_STEADY = 0.16  # The least over the greatest power in a window: 0.25 for Gaussian noise, and far less for speech.
_LEAP = 6.0  # The most that it may rise in a steady window, so that a held note is not taken for noise at once.
_FAINT = 1e-5  # It may always rise to this power, which is about -75 dB of full scale.
_CREEP = 1.15  # The most that it may rise in a window whose power did not stand still.


class Background(NamedTuple):
    noise: np.ndarray
    smooth: np.ndarray
    least: np.ndarray
    most: np.ndarray
    bare: np.ndarray  # The least of what the residual echo cannot explain.
    highest: np.ndarray
    frames: np.ndarray  # One number.
    window_frames: int


def new_background(block: int, block_s: float) -> Background:
    noise, smooth, least, most, bare, highest = simd.aligned_zeros((6, block + LANES), np.float32)
    highest += _HIGHEST_AT_FIRST
    return Background(noise, smooth, least, most, bare, highest, np.zeros(1, int), round(_WINDOW_S / block_s))


@subroutine
def is_known(background: Background) -> bool:
    """The first few frames are taken to be noise, for want of any other."""
    return background.frames[0] >= 5


@subroutine
def follow_background(background: Background, powers: np.ndarray, residuals: np.ndarray, is_talk: bool) -> None:
    """Take one frame's `powers`, of which `residuals` are expected to be echo."""
    is_first = not is_known(background)
    background.frames[0] += 1
    frames = background.frames[0]
    rate = 0.0 if is_talk else max(0.03, min(2 / frames, 0.2))
    share, is_last = max(0.2, 1 / frames), frames % background.window_frames == 0
    for at in range(0, len(powers), LANES):
        power, noise = simd.load(powers, (at,)), simd.load(background.noise, (at,))
        smooth = simd.load(background.smooth, (at,)) * (1 - share) + power * share
        least = simd.minimum(smooth, simd.load(background.least, (at,)))
        most = simd.maximum(smooth, simd.load(background.most, (at,)))
        residual = simd.load(residuals, (at,))
        bare = simd.minimum(smooth - 2 * residual, simd.load(background.bare, (at,)))
        purity = noise / (noise + TINY + residual)
        step, highest = purity * purity * rate, simd.load(background.highest, (at,))
        # Both terms are limited, so that a frame full of echo moves it neither up nor down.
        noise = noise + step * (simd.minimum(power, 4 * noise) - simd.minimum(0.5 * residual, 2.7 * noise) - noise)
        simd.store(background.highest, (at,), highest + step * purity * purity * (_HIGHEST - highest))
        if is_last:
            is_steady = simd.total(least / most) > _STEADY * LANES
            reach = simd.maximum(noise * _LEAP, _FAINT) if is_steady else noise * _CREEP
            noise = simd.maximum(noise, simd.minimum(bare * _LOWEST, reach))
        simd.store(background.noise, (at,), smooth if is_first else simd.minimum(noise, smooth * highest))
        simd.store(background.smooth, (at,), smooth)
        simd.store(background.least, (at,), smooth if is_first or is_last else least)
        simd.store(background.bare, (at,), smooth if is_first or is_last else bare)
        simd.store(background.most, (at,), smooth if is_first or is_last else most)
