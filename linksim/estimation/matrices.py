"""Small dense matrices: in NumPy, with any leading axes, and inside kernels."""

from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.core.jit import subroutine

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


@subroutine
def sweep(matrix: np.ndarray, count: int, least: float) -> None:
    """Gauss-Jordan on the first `count` pivots of a positive matrix, in place; all of them give its inverse.

    On a Gram matrix of regressors and a target, the last column becomes the coefficients and then the squared error.
    Regressors that add less than `least` are left out.
    """
    for pivot in range(count):
        scale = 1 / matrix[pivot, pivot].real if matrix[pivot, pivot].real > least else 0.0
        matrix[pivot, pivot] = 1
        for column in range(len(matrix)):
            matrix[pivot, column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
