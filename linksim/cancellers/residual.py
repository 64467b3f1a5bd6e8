"""How much echo the linear canceller leaves, whether the near end talks, and so how much of each bin to remove.

The residual's power is a sum of four parts, with weights that each band learns: the Kalman filter's own doubt, the
echo estimate, its slow decay (the tail beyond the taps), and its mean over all bins (distortion). The near end talks
when several bands rise far above that. Then a Wiener gain removes the residual alone. Otherwise all is turned down to a
steady background, 17 dB under the room's noise.
"""

from typing import NamedTuple

import numpy as np

from linksim.cancellers.bins import TINY, load_bins, store_bins
from linksim.cancellers.diagnosis import NO_ECHO, PATH_CHANGE
from linksim.cancellers.fourier import LANES
from linksim.kernels import simd
from linksim.kernels.jit import kernel, subroutine

_DOUBT, _ECHO, _TAIL, _DISTORTION, _NOISE, _ERROR, _SMOOTH, _PASSED = range(8)
_FIRST_WEIGHTS = (1.0, 1.0, 0.1, 0.01)  # Wary, until the canceller has shown what it leaves.
_BANDS = 20
_HANGOVER_S = 0.32
_BACKGROUND = 0.02
_STATE = np.dtype([(name, float) for name in ("frames", "hangover", "activity", "left", "echo")])


class Residual(NamedTuple):
    edges: np.ndarray
    powers: np.ndarray  # In each bin.
    sums: np.ndarray  # Of the first six powers over each band, the four parts with their weights.
    weights: np.ndarray
    bin_weights: np.ndarray
    state: np.ndarray
    block_s: float


def new_residual(block: int, sample_rate_hz: float) -> Residual:
    top_hz = min(sample_rate_hz / 2, 8000)
    mel_edges = 700 * (np.geomspace(1.2, 1 + top_hz / 700, _BANDS + 1) - 1) * 2 * block / sample_rate_hz
    edges = np.unique([0, *np.round(mel_edges[:-1]).astype(int), block + 1])
    weights = np.repeat(np.array(_FIRST_WEIGHTS)[:, None], len(edges) - 1, axis=1)
    powers, bin_weights = (simd.aligned_zeros((rows, block + LANES), np.float32) for rows in (8, 4))
    sums = np.zeros((6, len(edges) - 1))
    return Residual(edges, powers, sums, weights, bin_weights, np.zeros(1, _STATE), block / sample_rate_hz)


@subroutine
def _measure(
    residual: Residual, errors: np.ndarray, echoes: np.ndarray, misalignments: np.ndarray, frame: int
) -> float:
    """Fill `powers` and `sums`, and return the echo estimate's power."""
    powers, state, bins = residual.powers, residual.state[0], residual.powers.shape[1]
    state.frames += 1
    share, rise = max(0.2, 1 / state.frames), 1 + 0.31 * residual.block_s if state.frames > 5 else 1e30
    echo_sum = held_sum = simd.filled(powers, 0)
    for at in range(0, bins, LANES):
        (a, b), (c, d) = load_bins(errors, frame, at), load_bins(echoes, frame, at)
        error, echo = a * a + b * b + TINY, c * c + d * d + TINY
        smooth = simd.load(powers, (_SMOOTH, at)) * (1 - share) + error * share
        held = simd.maximum(echo, simd.load(powers, (_ECHO, at)) * 0.5)
        simd.store(powers, (_ERROR, at), error)
        simd.store(powers, (_SMOOTH, at), smooth)
        # The least power of late is about half the mean.
        simd.store(powers, (_NOISE, at), simd.minimum((simd.load(powers, (_NOISE, at)) + 1e-14) * rise, smooth * 2))
        simd.store(powers, (_DOUBT, at), simd.load(misalignments, (frame, at)))
        simd.store(powers, (_ECHO, at), held)
        simd.store(powers, (_TAIL, at), simd.load(powers, (_TAIL, at)) * 0.92 + echo * 0.08)
        echo_sum, held_sum = echo_sum + echo, held_sum + held
    for at in range(0, bins, LANES):
        simd.store(powers, (_DISTORTION, at), simd.filled(powers, simd.total(held_sum) / bins))
    for row in range(6):
        for band in range(len(residual.edges) - 1):
            first, end, power = residual.edges[band], residual.edges[band + 1], simd.filled(powers, 0)
            for at in range(first, end, LANES):
                power = power + simd.load_first(powers, (row, at), end - at)
            residual.sums[row, band] = simd.total(power) * (residual.weights[row, band] if row < _NOISE else 1.0)
    return simd.total(echo_sum)


@subroutine
def _listen(residual: Residual, echo: float, verdict: int) -> None:
    """Decide whether the near end talks, and learn the weights, slowly upwards if it does."""
    sums, weights, state, bands = residual.sums, residual.weights, residual.state[0], residual.sums.shape[1]
    held = residual.powers[_DISTORTION, 0] * residual.powers.shape[1]
    evidence = error = noise = expected = 0.0
    for band in range(bands):
        part = sums[_DOUBT, band] + sums[_ECHO, band] + sums[_TAIL, band] + sums[_DISTORTION, band]
        if sums[_ERROR, band] > 8 * (part + sums[_NOISE, band]):
            evidence += min(np.log(sums[_ERROR, band] / (8 * (part + sums[_NOISE, band]))), 2.5) / bands
        error, noise, expected = error + sums[_ERROR, band], noise + sums[_NOISE, band], expected + part
    if not state.hangover and verdict != NO_ECHO:
        state.left += 0.005 * (max(error - noise, TINY) - state.left)
        state.echo += 0.005 * (echo - state.echo)
    # Bursts of distortion also stand out in some bands. Talk must begin above what the canceller leaves on the whole.
    may_begin = error > noise + 3 * (expected + held * state.left / (state.echo + TINY))
    is_talk = evidence > 0.12 and (may_begin or state.hangover > 0)
    state.hangover = (
        0 if verdict == PATH_CHANGE else 1 if is_talk else max(state.hangover - residual.block_s / _HANGOVER_S, 0)
    )
    state.activity = 1 if held > 0.05 * noise else max(state.activity - residual.block_s / 2, 0)
    for band in range(bands):
        whole = (
            sums[_NOISE, band] + sums[_DOUBT, band] + sums[_ECHO, band] + sums[_TAIL, band] + sums[_DISTORTION, band]
        )
        excess = min(sums[_ERROR, band] / whole, 3.0) - 1
        step = 0.0 if verdict == NO_ECHO else (0.005 if state.hangover and excess > 0 else 0.05) * excess / whole
        for row in range(4):
            lowest = 0.3 * _FIRST_WEIGHTS[row] if verdict == PATH_CHANGE and row <= _ECHO else 1e-6
            weights[row, band] = min(max(weights[row, band] * (1 + step * sums[row, band]), lowest), 30.0)
            for at in range(residual.edges[band], residual.edges[band + 1], LANES):
                weight = simd.filled(residual.powers, weights[row, band])
                simd.store_first(residual.bin_weights, (row, at), weight, residual.edges[band + 1] - at)


@kernel
def weigh_frames(
    residual: Residual, errors: np.ndarray, echoes: np.ndarray, misalignments: np.ndarray, verdicts: np.ndarray
) -> None:
    """Turn the spectra of the errors into those of what is to be removed from them."""
    powers, state = residual.powers, residual.state[0]
    for frame in range(len(errors)):
        _listen(residual, _measure(residual, errors, echoes, misalignments, frame), verdicts[frame])
        talk, depth = min(2 * state.hangover, 1.0), min(2 * state.activity, 1.0)
        for at in range(0, powers.shape[1], LANES):
            left, error = simd.filled(powers, TINY), simd.load(powers, (_ERROR, at))
            for row in range(4):
                left = simd.fma(simd.load(residual.bin_weights, (row, at)), simd.load(powers, (row, at)), left)
            near = simd.load(powers, (_PASSED, at)) * 0.5 + simd.maximum(error - 1.2 * left, 0) * 0.5
            wiener = simd.maximum(near / (near + 1.2 * left), 0.03)
            simd.store(powers, (_PASSED, at), wiener * wiener * error + TINY)
            quiet = simd.sqrt(simd.minimum(simd.load(powers, (_NOISE, at)), error) * _BACKGROUND / error)
            gain = wiener * talk + simd.minimum(1 - (1 - quiet) * depth, wiener) * (1 - talk)
            removed = (1 - gain) * (depth if verdicts[frame] != NO_ECHO else 0.0)
            real, imaginary = load_bins(errors, frame, at)
            store_bins(errors, frame, at, real * removed, imaginary * removed)
