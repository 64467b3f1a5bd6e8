"""For the teacher: solutions to the lab "Echo and noise cancelling"."""

import numpy as np


def erle_db(microphone: np.ndarray, output: np.ndarray) -> float:
    return 10 * np.log10(np.mean(microphone**2) / np.mean(output**2))


def nlms_update(weights: np.ndarray, inputs: np.ndarray, desired: float, step: float) -> np.ndarray:
    error = desired - weights @ inputs
    return weights + step * error * inputs / (inputs @ inputs + 1e-10)


def is_double_talk(microphone: float, far: np.ndarray, ratio: float) -> bool:
    return abs(microphone) > ratio * np.abs(far).max()
