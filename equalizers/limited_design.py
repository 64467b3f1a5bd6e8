"""The MMSE DFE whose feedback taps are limited or given."""

from functools import partial
from typing import Annotated, Any

import numpy as np

from equalizers.design import Design, convolution_matrix, design_wiener, errors_by_delay, input_covariance
from equalizers.prepared import MAX_CHANNEL_LENGTH
from linksim.core.numbers import parse_reals
from linksim.core.parameters import Parsed, about
from linksim.core.wire import strongest_run

TapLimit = Annotated[
    Any,
    Parsed(partial(parse_reals, low=0, high=1e6, limit=1024), "a number, or a list whose last entry goes on"),
    about("The largest magnitude of each feedback tap, relative to the cursor. Default: none."),
]
_LEFT_OUT = 1e-7  # Of the energy, at each end of a response.


def limits_of(tap_limit: np.ndarray | None, count: int) -> np.ndarray:
    """One limit for each of `count` taps."""
    return np.full(count, np.inf) if tap_limit is None else np.pad(tap_limit, (0, count), "edge")[:count]


def modelled_span(taps: np.ndarray, main: int) -> tuple[int, int]:
    """The first and one past the last of the taps that matter at any SNR, as far as a model has room for them."""
    powers = np.abs(taps) ** 2
    first, last = np.searchsorted(np.cumsum(powers) / powers.sum(), [_LEFT_OUT, 1 - _LEFT_OUT])
    if last - first >= MAX_CHANNEL_LENGTH:
        first = np.clip(strongest_run(powers, MAX_CHANNEL_LENGTH), main - MAX_CHANNEL_LENGTH + 1, main)
        last = first + MAX_CHANNEL_LENGTH - 1
    return min(int(first), main), max(int(last), main) + 1


def design_within(
    taps: np.ndarray,
    noise_variances: np.ndarray,
    length: int,
    lowest: np.ndarray,
    highest: np.ndarray,
    delay: int | None,
    color: np.ndarray | None,
) -> Design:
    """The unbiased design of least error that subtracts postcursors between `lowest` and `highest`.

    The bounds hold for the real and the imaginary part, except that a tap whose bounds are equal is that real number.
    """
    if np.isinf(highest).all():
        return design_wiener(taps, noise_variances, length, len(highest), delay, color=color).unbiased()
    matrices = convolution_matrix(taps, length)
    covariances = input_covariance(matrices, taps, noise_variances, color)
    if delay is None:
        biased = errors_by_delay(taps, noise_variances, length, len(highest), color=color)
        floors = biased / np.maximum(1 - biased, 1e-100)
    else:
        floors = np.tile(np.where(np.arange(matrices.shape[2]) == delay, 0, np.inf), (len(taps), 1))
    rows = [_best(*own, lowest, highest) for own in zip(matrices, covariances, floors, strict=True)]
    return Design(*map(np.array, zip(*rows, strict=True)))


def _best(
    matrix: np.ndarray, covariance: np.ndarray, floors: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int, float]:
    """One channel's design. `floors` are the errors with no bounds, so few delays need to be tried."""
    count, matrix = len(highest), np.pad(matrix, ((0, 0), (0, len(highest))))
    solutions = np.linalg.solve(covariance, matrix)
    best = np.zeros(len(matrix), matrix.dtype), np.zeros(count, matrix.dtype), 0, np.inf
    for delay in np.argsort(floors, kind="stable"):
        if floors[delay] >= best[3]:
            break
        own = solutions[:, delay : delay + count + 1]
        explained = matrix[:, delay : delay + count + 1].conj().T @ own
        cursor, crossed = max(explained[0, 0].real, 1e-100), explained[1:, 0]
        # With the forward filter at its best for each choice, the error is a quadratic in the feedback taps.
        curvature = (1 + 1e-12) * np.eye(count) - explained[1:, 1:] + np.outer(crossed, crossed.conj()) / cursor
        fed = _least_within(curvature, crossed / cursor, lowest, highest)
        error = 1 / cursor - 1 + np.vdot(fed, curvature @ fed - 2 * crossed / cursor).real
        if error < best[3]:
            weights = own[:, 1:] @ fed + own[:, 0] * (1 - np.vdot(crossed, fed)) / cursor
            best = weights.conj(), -fed.conj(), int(delay), max(float(error), 1e-15)
    return best


def _least_within(curvature: np.ndarray, slope: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The b within the bounds that minimises b^H curvature b - 2 Re(b^H slope)."""
    if np.iscomplexobj(curvature):
        real = np.block([[curvature.real, -curvature.imag], [curvature.imag, curvature.real]])
        bounds = (np.append(own, np.where(lowest == highest, 0, own)) for own in (lowest, highest))
        parts = _least_within(real, np.append(slope.real, slope.imag), *bounds)
        return parts[: len(slope)] + 1j * parts[len(slope) :]
    is_free = lowest < highest
    values = np.where(is_free, 0.0, lowest)
    if is_free.any():
        from scipy.optimize import lsq_linear  # Slow to import.

        gains, axes = np.linalg.eigh(curvature[is_free][:, is_free])
        roots = np.sqrt(np.maximum(gains, 1e-13))
        target = axes.T @ (slope - curvature @ values)[is_free] / roots
        values[is_free] = lsq_linear((axes * roots).T, target, (lowest[is_free], highest[is_free]), "bvls", 1e-14).x
    return values
