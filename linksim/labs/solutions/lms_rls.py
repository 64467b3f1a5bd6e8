"""For the teacher: solutions to the lab "LMS against RLS"."""

import numpy as np


def lms_update(weights: np.ndarray, inputs: np.ndarray, desired: complex, step: float) -> np.ndarray:
    error = desired - np.sum(weights * inputs)
    return weights + step * error * np.conj(inputs)


def wiener_weights(correlation: np.ndarray, cross_correlation: np.ndarray) -> np.ndarray:
    return np.linalg.solve(correlation, cross_correlation)


def rls_gain(inverse: np.ndarray, inputs: np.ndarray, forgetting: float) -> np.ndarray:
    direction = inverse @ inputs
    return direction / (forgetting + inputs @ direction)
