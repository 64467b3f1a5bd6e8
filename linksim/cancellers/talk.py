"""The suppressor's decision whether the near end talks.

It talks when several bands rise far above the residual echo and the noise. A change of the echo path raises them too.
But then the filter's error is correlated with its echo estimate, which a talker is not.
"""

from typing import Any

import numpy as np

from linksim.cancellers.bins import TINY
from linksim.cancellers.diagnosis import NO_ECHO, PATH_CHANGE
from linksim.kernels.jit import subroutine

TALK = np.dtype(
    [
        ("hangover", float),  # The seconds for which it still counts as talking.
        ("record", float),  # The frames of talk since it began, less those that looked like a change.
        ("misfit", float),  # The usual size of the correlation.
        ("left", float),  # The mean power of the residual,
        ("echo", float),  # and that of the echo estimate.
    ]
)
_OVER_ECHO, _OVER_NOISE = 10.0, 6.0  # A band stands out if it exceeds them by these factors.
_TO_BEGIN, _TO_GO_ON = 0.08, 0.035  # The mean over the bands of the logarithm of that excess.
_CORRELATED = 4.5  # Standard deviations.
_HANGOVER_S, _MORE_S = 0.5, 1.2  # A talker with a long record gets more, since a loud echo may hide them for a while.
_LONGEST_RECORD = 30.0


@subroutine
def _evidence(errors: np.ndarray, residuals: np.ndarray, noises: np.ndarray) -> tuple[float, float, float, float]:
    """How far the bands stand out, and the three sums over them."""
    evidence = error = residual = noise = 0.0
    for band in range(len(errors)):
        limit = _OVER_ECHO * residuals[band] + _OVER_NOISE * noises[band]
        if errors[band] > limit:
            evidence += min(np.log(errors[band] / limit), 2.5) / len(errors)
        error, residual, noise = error + errors[band], residual + residuals[band], noise + noises[band]
    return evidence, error, residual, noise


@subroutine
def listen(
    state: Any,
    errors: np.ndarray,
    residuals: np.ndarray,
    noises: np.ndarray,
    echo: float,
    correlation: float,
    verdict: int,
    block_s: float,
) -> bool:
    """Take a frame's powers in each band and the echo estimate's power, and say whether the path has changed."""
    evidence, error, residual, noise = _evidence(errors, residuals, noises)
    if not state.hangover and verdict != NO_ECHO:
        state.left += 0.005 * (max(error - noise, TINY) - state.left)
        state.echo += 0.005 * (echo - state.echo)
    # Bursts of distortion also stand out in some bands. Talk must begin above what the canceller leaves on the whole.
    may_begin = error > noise + residual + 1.4 * echo * state.left / (state.echo + TINY)
    is_talk = evidence > _TO_GO_ON if state.hangover else may_begin and evidence > _TO_BEGIN
    is_correlated = verdict != NO_ECHO and abs(correlation) > _CORRELATED + 0.5 * state.misfit
    state.misfit += 0.015 * min(30 * error / (echo + TINY), 1.0) * (abs(correlation) - state.misfit)
    is_change = verdict == PATH_CHANGE or (is_talk and is_correlated)
    step = -1.0 if is_change else 1.0 if is_talk else -0.05
    state.record = min(max((state.record if state.hangover else 0.0) + step, 0.0), _LONGEST_RECORD)
    if is_change and not state.record:  # A talker who has been heard for a while is not cut off at once.
        state.hangover = 0.0
    elif is_talk:
        state.hangover = _HANGOVER_S + _MORE_S * state.record / _LONGEST_RECORD
    else:
        state.hangover = max(state.hangover - block_s, 0.0)
    return is_change
