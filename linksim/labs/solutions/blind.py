"""For the teacher: solutions to the lab "Blind equalization"."""

import numpy as np


def dispersion_constant(points: np.ndarray) -> float:
    return np.mean(np.abs(points) ** 4) / np.mean(np.abs(points) ** 2)


def cma_error(output: complex, constant: float) -> complex:
    return output * (constant - np.abs(output) ** 2)
