"""From an MMSE DFE's two filters to the filter and the target that suit a trellis best.

With the DFE's filters W and B and its error e, the likelihood of symbols s follows from |W x - B s|^2 - e |s|^2. A
trellis has no place for the last term. So B^H B - e is factored as F^H F, and |V x - F s|^2 with F^H V = B^H W stands
for the whole. With full memory, F is the minimum-phase channel and V the whitened matched filter.
"""

import numpy as np

from equalizers.design import Design, convolution_matrix

_SHARE = 0.999  # Of the spectrum's lowest value, which is the most that can be taken from it.
_MOST_MISFIT = 0.05  # What a filter too short for V may add to the error.


def for_trellis(design: Design, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """V, F with a first tap of 1, and the noise variance that goes with them. None if they cannot be had.

    `design` is biased, and for one channel. `covariance` is that of as many samples as B^H W has taps.
    """
    weights, error = design.weights[0], float(design.errors[0])
    target = np.append(1, -design.feedback_weights[0])
    if (factor := _factor(target, error)) is None:
        return None
    stride = (len(covariance) - len(weights)) // (len(target) - 1)
    matched, matched_factor = (
        np.kron(own[::-1].conj(), np.eye(stride)[0])[: 1 - stride or None] for own in (target, factor)
    )
    wanted, matrix = np.convolve(matched, weights), convolution_matrix(matched_factor[None], len(weights))[0].T
    weighted = matrix.conj().T @ covariance.conj()
    found = np.linalg.lstsq(weighted @ matrix, weighted @ wanted, rcond=1e-15)[0]
    misfit = matrix @ found - wanted
    if np.vdot(misfit, covariance.conj() @ misfit).real > _MOST_MISFIT * error:
        return None
    return found / factor[0], factor / factor[0], error / abs(factor[0]) ** 2


def _factor(target: np.ndarray, error: float) -> np.ndarray | None:
    """The minimum-phase F, with as much of `error` taken out as leaves its spectrum positive."""
    angles = np.append(np.linspace(-np.pi, np.pi, 4096), np.angle(np.roots(target)))
    lowest = float(np.abs(np.polyval(target, np.exp(1j * angles))).min() ** 2)
    lags, memory = np.correlate(target, target, "full"), len(target) - 1
    lags[memory] -= min(error, _SHARE * lowest)
    roots = np.roots(lags)
    factor = np.poly(roots[np.argsort(np.abs(roots))[:memory]])
    factor = factor if np.iscomplexobj(target) else factor.real
    factor = factor * np.sqrt(lags[memory].real) / np.linalg.norm(factor)
    return factor if np.abs(np.correlate(factor, factor, "full") - lags).max() < 0.01 * error else None
