"""Small dense matrices: in NumPy, with any leading axes, and inside kernels."""

from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.kernels.jit import subroutine

MOST_STATES = 512


def parse_matrix(value: Any) -> np.ndarray:
    """A number, a row, a matrix, or one matrix for each time."""
    try:
        matrix = np.array(value, ndmin=2)
    except ValueError:
        matrix = np.array(None)
    if matrix.dtype.kind not in "iufc" or matrix.ndim > 3 or not matrix.size or not np.isfinite(matrix).all():
        raise LinksimError(f"give a finite number, a matrix, or an array (time, rows, columns), not {brief(value)}")
    if max(matrix.shape[-2:]) > MOST_STATES:
        raise LinksimError(f"it has shape {matrix.shape}, and the limit is {MOST_STATES} rows and columns")
    return np.ascontiguousarray(matrix, np.result_type(matrix, float))


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + adjoint(matrix)) / 2


def root(covariance: np.ndarray) -> np.ndarray:
    """F with F F^H = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def lagged(values: np.ndarray, lags: range) -> np.ndarray:
    """Columns (time, lags) of the values so many samples ago, with zeros before the start."""
    return np.array([np.pad(values, (lag, 0))[: len(values)] for lag in lags]).reshape(-1, len(values)).T


def measurement_update(predicted: np.ndarray, observation: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """Gain, innovation covariance and filtered covariance, over any leading axes."""
    seen = observation @ predicted
    innovation = seen @ adjoint(observation) + noise
    gain = adjoint(seen / innovation if innovation.shape[-1] == 1 else np.linalg.solve(innovation, seen))
    rest = predicted - gain @ seen  # Joseph's form, in an order that needs no product of two square matrices.
    return gain, innovation, symmetric(rest - (rest @ adjoint(observation) - gain @ noise) @ adjoint(gain))


def held(matrices: np.ndarray, count: int) -> np.ndarray:
    """`count` matrices, of which those beyond the given ones repeat the last."""
    if len(matrices) == 1:
        return np.broadcast_to(matrices, (count, *matrices.shape[1:]))
    return matrices[np.minimum(np.arange(count), len(matrices) - 1)]


@subroutine
def multiply(left: np.ndarray, right: np.ndarray, scale: float, keep: float, output: np.ndarray) -> None:
    """output = keep x output + scale x left right^H."""
    for row in range(len(left)):
        for column in range(len(right)):
            even = odd = left[0, 0] * 0
            for at in range(0, left.shape[1] - 1, 2):
                even += left[row, at] * np.conj(right[column, at])
                odd += left[row, at + 1] * np.conj(right[column, at + 1])
            if left.shape[1] % 2:
                even += left[row, -1] * np.conj(right[column, -1])
            output[row, column] = (keep * output[row, column] if keep else 0) + scale * (even + odd)
