"""How much echo the linear canceller leaves in each bin.

The residual's power is a sum of four parts, with weights that each band learns: the Kalman filter's own doubt, the
echo estimate, its slow decay (the tail beyond the taps), and its mean over all bins (distortion). Until the filter has
found an echo, the bound of first_words.py stands in for them.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.cancellers.background import Background, follow_background, is_known, new_background
from linksim.cancellers.bins import TINY, load_bins
from linksim.cancellers.diagnosis import NO_ECHO
from linksim.cancellers.first_words import Bounds, bound_echo, new_bounds, note_far_end, reopen_bounds
from linksim.cancellers.fourier import LANES
from linksim.cancellers.talk import TALK, listen
from linksim.kernels import simd
from linksim.kernels.jit import inlined, subroutine

_DOUBT, _ECHO, _TAIL, _DISTORTION, _NOISE, ERROR, _PLAYED, LEFT = range(8)
# The signals whose frames the spectra hold in turn. From _FAR on, there is one for each loudspeaker.
_OUTPUT, _ESTIMATE, _FILTER_ERROR, WHITE, _FAR = range(5)
_FIRST_WEIGHTS = (1.0, 1.0, 0.1, 0.01)  # Wary, until the canceller has shown what it leaves.
_BANDS = 20
_BOUND_MARGIN = 8.0  # The least ratio of many frames lies well under the echo's mean gain.
_STATE = np.dtype(
    [
        ("presence", float),  # 1 while there is or may be an echo.
        ("activity", float),  # 1 while it sounds.
        ("noise", float),  # The background's power over all bins.
        ("error", float),  # The frame's.
        ("was_proven", float),
    ]
)


class Residual(NamedTuple):
    edges: np.ndarray
    powers: np.ndarray  # In each bin.
    sums: np.ndarray  # Of the powers over each band, the four parts with their weights.
    weights: np.ndarray
    background: Background
    bounds: Bounds
    talk: np.ndarray
    state: np.ndarray
    block_s: float


def new_residual(block: int, sample_rate_hz: float, unit_power: float) -> Residual:
    """`unit_power` is what white noise of variance 1 has in each bin."""
    top_hz, block_s = min(sample_rate_hz / 2, 8000), block / sample_rate_hz
    mel_edges = 700 * (np.geomspace(1.2, 1 + top_hz / 700, _BANDS + 1) - 1) * 2 * block_s
    edges = np.unique([0, *np.round(mel_edges[:-1]).astype(int), block + 1])
    return Residual(
        edges=edges,
        powers=simd.aligned_zeros((LEFT + 1, block + LANES), np.float32),
        sums=np.zeros((LEFT + 1, len(edges) - 1)),
        weights=np.repeat(np.array(_FIRST_WEIGHTS)[:, None], len(edges) - 1, axis=1),
        background=new_background(block, block_s),
        bounds=new_bounds(np.diff(edges), unit_power, block_s),
        talk=np.zeros(1, TALK),
        state=np.zeros(1, _STATE),
        block_s=block_s,
    )


@subroutine
def _measure(residual: Residual, spectra: np.ndarray, misalignments: np.ndarray, frame: int) -> float:
    """Fill `powers` and `sums`. Returns the filter error's correlation with the estimate, in standard deviations."""
    powers, bins, count = residual.powers, residual.powers.shape[1], len(misalignments)
    held_sum = product = spread = simd.filled(powers, 0)
    for at in range(0, bins, LANES):
        (a, b), (c, d) = (
            load_bins(spectra, _OUTPUT * count + frame, at),
            load_bins(spectra, _ESTIMATE * count + frame, at),
        )
        error, echo, played = a * a + b * b + TINY, c * c + d * d + TINY, simd.filled(powers, 0)
        for row in range(_FAR * count + frame, len(spectra), count):
            real, imaginary = load_bins(spectra, row, at)
            played = played + real * real + imaginary * imaginary
        held, noise = (
            simd.maximum(echo, simd.load(powers, (_ECHO, at)) * 0.5),
            simd.load(residual.background.noise, (at,)),
        )
        simd.store(powers, (ERROR, at), error)
        simd.store(powers, (_PLAYED, at), played)
        simd.store(powers, (_NOISE, at), noise + TINY)
        simd.store(powers, (_DOUBT, at), simd.load(misalignments, (frame, at)))
        simd.store(powers, (_ECHO, at), held)
        simd.store(powers, (_TAIL, at), simd.load(powers, (_TAIL, at)) * 0.92 + echo * 0.08)
        a, b = load_bins(spectra, _FILTER_ERROR * count + frame, at)
        error = a * a + b * b + TINY
        weight = 1 / (error + echo + noise * 4)
        product, spread = product + (a * c + b * d) * weight, spread + (error * weight) * (echo * weight)
        held_sum = held_sum + held
    for at in range(0, bins, LANES):
        simd.store(powers, (_DISTORTION, at), simd.filled(powers, simd.total(held_sum) / bins))
    for row in range(LEFT):
        for band in range(len(residual.edges) - 1):
            first, end, power = residual.edges[band], residual.edges[band + 1], simd.filled(powers, 0)
            for at in range(first, end, LANES):
                power = power + simd.load_first(powers, (row, at), end - at)
            residual.sums[row, band] = simd.total(power) * (residual.weights[row, band] if row < _NOISE else 1.0)
    return simd.total(product) / np.sqrt(simd.total(spread) + 1e-3)


@subroutine
def _expect(residual: Residual, is_proven: bool) -> None:
    """Fill the rows LEFT with the echo that the error is expected to hold."""
    sums, powers, state = residual.sums, residual.powers, residual.state[0]
    note_far_end(residual.bounds, sums[_PLAYED])
    if state.was_proven and not is_proven:
        reopen_bounds(residual.bounds)
    state.was_proven, is_wary = is_proven, not is_proven and bound_echo(residual.bounds, sums[ERROR], sums[LEFT])
    state.presence = 1.0 if is_proven or is_wary else max(state.presence - residual.block_s / 0.3, 0.0)
    for band in range(sums.shape[1]):
        first, end, flat = residual.edges[band], residual.edges[band + 1], 0.0
        if is_proven:
            sums[LEFT, band] = sums[_DOUBT, band] + sums[_ECHO, band] + sums[_TAIL, band] + sums[_DISTORTION, band]
        else:
            sums[LEFT, band] = sums[LEFT, band] * _BOUND_MARGIN if is_wary else 0.0
            flat = sums[LEFT, band] / (end - first)
        for at in range(first, end, LANES):
            left = simd.filled(powers, flat)
            for row in range(_NOISE if is_proven else 0):
                left = simd.fma(simd.load_first(powers, (row, at), end - at), residual.weights[row, band], left)
            simd.store_first(powers, (LEFT, at), left, end - at)


@subroutine
def _learn(residual: Residual, is_change: bool) -> None:
    """Move the weights towards what the error shows, but only slowly upwards while the near end talks."""
    sums, weights, rise = residual.sums, residual.weights, 0.005 if residual.talk[0].hangover else 0.1
    for band in range(sums.shape[1]):
        whole = sums[_NOISE, band] + sums[LEFT, band]
        excess = min(sums[ERROR, band] / whole, 3.0) - 1
        step = (rise if excess > 0 else 0.05) * excess / whole
        for row in range(_NOISE):
            lowest = 0.3 * _FIRST_WEIGHTS[row] if is_change and row <= _ECHO else 1e-6
            weights[row, band] = min(max(weights[row, band] * (1 + step * sums[row, band]), lowest), 30.0)


@subroutine
def follow_residual(
    residual: Residual, spectra: np.ndarray, misalignments: np.ndarray, frame: int, verdict: int
) -> None:
    """Take one frame."""
    sums, state, talk, is_proven = residual.sums, residual.state[0], residual.talk[0], verdict != NO_ECHO
    correlation = _measure(residual, spectra, misalignments, frame)
    _expect(residual, is_proven)
    echo = residual.powers[_DISTORTION, 0] * residual.powers.shape[1]
    expected = state.noise = state.error = 0.0
    for band in range(sums.shape[1]):
        expected, state.noise = expected + sums[LEFT, band], state.noise + sums[_NOISE, band]
        state.error += sums[ERROR, band]
    is_active = expected + (echo if is_proven else 0.0) > 0.05 * state.noise
    state.activity = 1.0 if is_active else max(state.activity - residual.block_s / 0.5, 0.0)
    if is_known(residual.background):
        is_change = listen(talk, sums[ERROR], sums[LEFT], sums[_NOISE], echo, correlation, verdict, residual.block_s)
        if is_proven:
            _learn(residual, is_change)
    follow_background(residual.background, residual.powers[ERROR], residual.powers[LEFT], talk.hangover > 0)


@inlined
def unwanted(residual: Residual, at: int) -> Any:
    """The power to remove while the near end talks. A filter that never fits well leaves bursts, so it gets more."""
    powers, distrust = residual.powers, max(residual.talk[0].misfit - 3, 0.0)
    echo = simd.load(powers, (_ECHO, at)) + simd.load(powers, (_TAIL, at)) + simd.load(powers, (_DISTORTION, at)) * 0.5
    return simd.load(powers, (LEFT, at)) * 0.7 + echo * distrust + TINY
