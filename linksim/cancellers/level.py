"""Following an echo whose level changes within milliseconds, as limiters and gain controls make it."""

from typing import Any

import numpy as np

from linksim.cancellers.fourier import LANES
from linksim.kernels import simd
from linksim.kernels.jit import inlined, subroutine

LEVEL = np.dtype(
    [(name, float) for name in ("explained", "error", "gain", "blend", "excess", "microphone", "has_begun")]
)
_EMPHASIS = 0.9  # Whitens speech, so that it resembles the echo by chance less often.
_SHARE = 0.12  # The fit counts once it explains this share of the error over seconds, and in full at twice that.


@inlined
def _emphasised(signal: np.ndarray, at: int) -> Any:
    left = len(signal) - at
    return simd.load_first(signal, (at,), left) - _EMPHASIS * simd.load_first(signal, (at - 1,), left)


@subroutine
def _fit(state: Any, microphone: np.ndarray, error: np.ndarray, fast_error: np.ndarray) -> tuple[float, float]:
    """Least squares for the error e on the echo estimate u, and on the difference v between the two filters."""
    uu = uv = vv = ue = ve = ee = simd.filled(error, 0)
    for at in range(1, len(error), LANES):
        e = _emphasised(error, at)
        u, v = _emphasised(microphone, at) - e, e - _emphasised(fast_error, at)
        uu, uv, vv, ue, ve, ee = uu + u * u, uv + u * v, vv + v * v, ue + u * e, ve + v * e, ee + e * e
    ridge, cross = 0.02 * simd.total(ee) + 1e-30, simd.total(uv)
    first, second = 1.001 * simd.total(uu) + ridge, 1.001 * simd.total(vv) + ridge
    state.explained += 0.01 * (simd.total(ue) ** 2 / first + 1e-30 - state.explained)
    state.error += 0.01 * (simd.total(ee) + 1e-28 - state.error)
    scale = min(max(state.explained / (_SHARE * state.error) - 1, 0.0), 1.0) / (first * second - cross * cross)
    return scale * (second * simd.total(ue) - cross * simd.total(ve)), scale * (
        first * simd.total(ve) - cross * simd.total(ue)
    )


@subroutine
def follow_level(
    state: Any, microphone: np.ndarray, error: np.ndarray, fast_error: np.ndarray, is_wanted: bool, output: np.ndarray
) -> None:
    """output = error - gain x echo estimate - blend x (error - fast error), by least squares over one block.

    In a plain room the fit would only distort the near talker, so there it stays off. Where the output would be
    louder than the microphone, or the canceller is not wanted, it is the microphone.
    """
    gain, blend = _fit(state, microphone, error, fast_error)
    left = heard = simd.filled(error, 0)
    for at in range(0, len(output), LANES):
        sound, steady = simd.load(microphone, (at,)), simd.load(error, (at,))
        value = sound - (1 + gain) * (sound - steady) - blend * (steady - simd.load(fast_error, (at,)))
        simd.store(output, (at,), value)
        left, heard = left + value * value, heard + sound * sound
    excess, energy = simd.total(left), simd.total(heard) + 1e-30
    state.excess, state.microphone = 0.8 * state.excess + excess + 1e-30, 0.8 * state.microphone + energy
    if not is_wanted or excess > (1 if state.excess > 1.25 * state.microphone else 8) * energy:
        gain, blend = -1.0, 0.0
        for at in range(0, len(output), LANES):
            simd.store(output, (at,), simd.load(microphone, (at,)))
    if excess > 100 * energy or not state.has_begun:  # No fade for a microphone that has gone dead.
        state.gain, state.blend, state.has_begun = gain, blend, 1
    for time in range(len(output) // 8):  # A short fade from the last block's fit.
        step = (state.gain - gain) * (microphone[time] - error[time]) + (state.blend - blend) * (
            error[time] - fast_error[time]
        )
        output[time] -= (1 - 8 * (time + 1) / len(output)) * step
    state.gain, state.blend = gain, blend
