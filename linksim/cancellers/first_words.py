"""How much echo there can be before the linear filter has found any.

The delay is not known yet, so each one is a hypothesis. An echo is never louder than the microphone. So for each delay
and band, the least ratio of the microphone's power to the far end's bounds the echo's gain, even in double talk. Where
there is no echo, the bounds soon fall. A delay is given up once the filter has had time to find an echo there.
"""

from typing import NamedTuple

import numpy as np

from linksim.cancellers.bulk_delay import MAX_DELAY_S
from linksim.kernels.jit import subroutine

_LOUDEST = 1000.0  # The largest gain in power that an echo is expected to have.
_HISS = 1e-6  # The mean square up to which a steady band of the far end counts as silent.
_RING = 0.75  # The share of its power that a room still holds after one block.
_FALL = 0.5  # A gain falls no faster in one block, since a noise gate takes time to open.
_SPREAD = 0.01  # The share of an echo that distortion spreads over all bands.
_FINDING_S = 1.4  # Of far-end sound, within which the filter finds an echo.
_SETTLING = 6  # Blocks at the start, which are no measure of the least power.
_USUAL_DELAY_S = 0.4  # Longer delays are rare, so they yield to a talker.


class Bounds(NamedTuple):
    gains: np.ndarray  # (bands, delays)
    played: np.ndarray  # (bands, delays): the far end's smoothed power, newest first.
    sounding: np.ndarray  # Its power without its hiss, and with the room's ringing.
    sounded_s: np.ndarray  # (delays,): for how long the far end had sounded, that long ago.
    hiss: np.ndarray  # (bands,): the far end's least power.
    heard: np.ndarray  # (bands,): the microphone's smoothed power.
    quietest: np.ndarray  # One number: the least sum of that.
    deadline_s: np.ndarray  # One number: the value of `sounded_s` at which every delay is given up.
    shares: np.ndarray  # (bands,): of all bins.
    loudest_hiss: float
    block_s: float


def new_bounds(widths: np.ndarray, unit_power: float, block_s: float) -> Bounds:
    """For bands of so many bins. White noise of variance 1 has `unit_power` in each bin."""
    bands, delays = len(widths), round(MAX_DELAY_S / block_s)
    return Bounds(
        gains=np.full((bands, delays), _LOUDEST),
        played=np.zeros((bands, delays)),
        sounding=np.zeros((bands, delays)),
        sounded_s=np.zeros(delays),
        hiss=np.full(bands, np.inf),
        heard=np.zeros(bands),
        quietest=np.full(1, np.inf),
        deadline_s=np.full(1, np.inf),
        shares=widths / widths.sum(),
        loudest_hiss=float(_HISS * unit_power * widths.sum()),
        block_s=block_s,
    )


@subroutine
def _push(history: np.ndarray, newest: float) -> None:
    for delay in range(len(history) - 1, 0, -1):
        history[delay] = history[delay - 1]
    history[0] = newest


@subroutine
def note_far_end(bounds: Bounds, powers: np.ndarray) -> None:
    """Take a frame's power in each band."""
    total = 0.0
    for band in range(len(powers)):
        smooth, ringing = 0.5 * (bounds.played[band, 0] + powers[band]) + 1e-30, _RING * bounds.sounding[band, 0]
        is_fading_in = not bounds.played[band, _SETTLING]
        bounds.hiss[band] = min(
            smooth if is_fading_in else 1.05 * bounds.hiss[band] + 1e-20, smooth, bounds.loudest_hiss
        )
        above = max(powers[band] - 10 * bounds.hiss[band], 0.0)
        _push(bounds.played[band], smooth)
        _push(bounds.sounding[band], max(above, ringing if ringing > 1e-30 else 0.0))
        total += above
    # Soft sounds count for less, since the filter may not find their echo.
    _push(bounds.sounded_s, bounds.sounded_s[0] + bounds.block_s * min(total / (10 * bounds.loudest_hiss), 1.0))


@subroutine
def bound_echo(bounds: Bounds, heard: np.ndarray, echoes: np.ndarray) -> bool:
    """Fill `echoes` with the most that the microphone's powers `heard` allow, and say whether any echo is possible."""
    total, delays, is_possible = 0.0, len(bounds.sounded_s), False
    for band in range(len(heard)):
        bounds.heard[band] = 0.5 * (bounds.heard[band] + heard[band]) + 1e-30
        total, echoes[band] = total + heard[band], 0.0
    bounds.quietest[0] = min(bounds.quietest[0], total + bounds.loudest_hiss)
    is_talk = bounds.sounded_s[0] > 0 and total > 30 * bounds.quietest[0]
    fall = _FALL if total > 0.01 * bounds.loudest_hiss else 1.0  # A gate that is shut says nothing of the echo.
    is_over = bounds.sounded_s[0] > bounds.deadline_s[0]
    for delay in range(delays):
        is_too_soon = is_talk and not bounds.sounded_s[delay] and delay * bounds.block_s > _USUAL_DELAY_S
        is_given_up = is_over or is_too_soon or bounds.sounded_s[delay] > _FINDING_S or not bounds.gains[0, delay]
        is_possible |= not is_given_up
        for band in range(len(heard)):
            # A sound that has only just begun may not have arrived yet, and hiss may not open a noise gate.
            sounding, earlier = bounds.sounding[band, delay], bounds.played[band, min(delay + 1, delays - 1)]
            gain = bounds.gains[band, delay]
            ratio = bounds.heard[band] / (min(bounds.played[band, delay], earlier, sounding) + 1e-34)
            bounds.gains[band, delay] = 0.0 if is_given_up else min(gain, max(ratio, fall * gain))
            echoes[band] = max(echoes[band], bounds.gains[band, delay] * sounding)
    total = 0.0
    for band in range(len(heard)):
        total += echoes[band]
    for band in range(len(heard)):
        echoes[band] += _SPREAD * total * bounds.shares[band]
    return is_possible and bounds.sounded_s[0] > 0


@subroutine
def reopen_bounds(bounds: Bounds) -> None:
    """Take every delay for possible again, but briefly: an echo that is lost has more often gone than moved."""
    bounds.deadline_s[0] = _FINDING_S / 2
    for delay in range(len(bounds.sounded_s)):
        bounds.sounded_s[delay] = bounds.block_s
        for band in range(len(bounds.gains)):
            bounds.gains[band, delay] = _LOUDEST
