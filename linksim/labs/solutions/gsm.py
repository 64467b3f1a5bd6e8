"""For the teacher: solutions to the lab "A GSM call"."""

import numpy as np


def prediction_error(sample: float, past: np.ndarray, coefficients: np.ndarray) -> float:
    return sample - coefficients @ past


def encode_bit(bit: int, past: np.ndarray) -> tuple[int, int]:
    first = (bit + past[2] + past[3]) % 2
    return first, (first + past[0]) % 2
