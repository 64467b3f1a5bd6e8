"""The max-log forward-backward detector for symbols +-1 on taps that drift, with 16 bursts in the lanes of a vector.

A branch's number holds its symbols, the newest in the lowest bit, with 1 for -1. Less its highest bit it is the state
that it enters, and shifted right the state that it leaves.
"""

from typing import Any

import numpy as np

from linksim.gsm.tables import BURST_BITS
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros

_LANES = 16
_CERTAIN = 1e3


def soft_symbols(
    rows: np.ndarray, taps: np.ndarray, drifts: np.ndarray, noise: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """LLRs (bursts, 148). What comes before and after a burst is taken to be unknown symbols."""
    scale, length, steps = (noise[:, None] ** -0.5).astype(np.float32), max(taps.shape[1], 2), rows.shape[1]
    states, samples = 1 << (length - 1), _in_lanes(rows * scale, steps)
    taps, drifts = _in_lanes(taps * scale, length), _in_lanes(drifts * scale, length)
    llrs = np.empty((len(samples), steps, _LANES), np.float32)
    scratch = tuple(aligned_zeros((count, _LANES), np.float32) for count in (steps * states, 2 * states, 4 * states))
    _run(samples, taps, drifts, np.pad(_CERTAIN * known, (0, steps - BURST_BITS)), scratch, llrs)
    return llrs.mT.copy().reshape(-1, steps)[: len(rows), :BURST_BITS]


def _in_lanes(values: np.ndarray, width: int) -> np.ndarray:
    """Complex (bursts, n) become (groups, width, real or imaginary, lanes), filled up with zeros."""
    padded = np.zeros((len(values) + -len(values) % _LANES, width), np.complex64)
    padded[: len(values), : values.shape[1]] = values
    return np.ascontiguousarray(padded.view(np.float32).reshape(-1, _LANES, width, 2).transpose(0, 2, 3, 1))


@inlined
def _set_errors(
    samples: np.ndarray, taps: np.ndarray, drifts: np.ndarray, group: int, step: int, errors: np.ndarray
) -> None:
    """The sample less what each branch would give: the branches double with each tap."""
    for part in range(2):
        simd.store_nth(errors, part, simd.load(samples, (group, step, part, 0)))
        for lag in range(taps.shape[1]):
            tap = simd.fma(
                simd.load(drifts, (group, lag, part, 0)),
                step / (BURST_BITS / 2) - 1,
                simd.load(taps, (group, lag, part, 0)),
            )
            for branch in range(1 << lag):
                error = simd.load_nth(errors, 2 * branch + part)
                simd.store_nth(errors, 2 * branch + part, error - tap)
                simd.store_nth(errors, 2 * (branch + (1 << lag)) + part, error + tap)


@inlined
def _extended(errors: np.ndarray, branch: int, metric: Any) -> Any:
    real, imaginary = simd.load_nth(errors, 2 * branch), simd.load_nth(errors, 2 * branch + 1)
    return simd.fma(real, real, simd.fma(imaginary, imaginary, metric))


@kernel
def _run(
    samples: np.ndarray, taps: np.ndarray, drifts: np.ndarray, priors: np.ndarray, scratch: tuple, llrs: np.ndarray
) -> None:
    (forward, backward, errors), steps = scratch, samples.shape[1]
    states, nothing = len(backward) // 2, simd.filled(llrs, 0)
    for group in range(len(samples)):
        for state in range(states):
            simd.store_nth(backward, (steps & 1) * states + state, nothing)
        for step in range(steps - 1):
            _set_errors(samples, taps, drifts, group, step, errors)
            for state in range(states):
                cost = max(priors[step] if state & 1 else -priors[step], 0.0)
                low = _extended(errors, state, simd.load_nth(forward, step * states + (state >> 1)))
                high = _extended(
                    errors, state + states, simd.load_nth(forward, step * states + ((state + states) >> 1))
                )
                simd.store_nth(forward, (step + 1) * states + state, simd.minimum(low, high) + cost)
        for step in range(steps - 1, -1, -1):
            _set_errors(samples, taps, drifts, group, step, errors)
            later, best_zero = ((step + 1) & 1) * states, simd.filled(llrs, np.inf)
            best_one = best_zero
            for state in range(states):
                onward, before = later + (2 * state & (states - 1)), simd.load_nth(forward, step * states + state)
                zero = _extended(errors, 2 * state, simd.load_nth(backward, onward)) + max(-priors[step], 0.0)
                one = _extended(errors, 2 * state + 1, simd.load_nth(backward, onward + 1)) + max(priors[step], 0.0)
                simd.store_nth(backward, states - later + state, simd.minimum(zero, one))
                best_zero, best_one = simd.minimum(best_zero, zero + before), simd.minimum(best_one, one + before)
            simd.store(llrs, (group, step, 0), best_one - best_zero)
