"""Solving small systems inside kernels."""

import numpy as np

from linksim.kernels.jit import subroutine


@subroutine
def eliminate(matrix: np.ndarray, count: int, least: float) -> None:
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
