"""For the teacher: solutions to the lab "Diversity and several antennas"."""

import numpy as np


def combine(received: np.ndarray, gains: np.ndarray) -> complex:
    return np.sum(np.conj(gains) * received) / np.sum(np.abs(gains) ** 2)


def alamouti_estimate(received: np.ndarray, gains: np.ndarray) -> complex:
    combined = np.conj(gains[0]) * received[0] + gains[1] * np.conj(received[1])
    return combined / np.sum(np.abs(gains) ** 2)


def matrix_capacity(matrix: np.ndarray, snr: float) -> float:
    receive, transmit = matrix.shape
    product = matrix @ np.conj(matrix).T
    return np.log2(np.linalg.det(np.eye(receive) + snr / transmit * product).real)
