"""For the teacher: solutions to the lab "Pulses, eyes and interference"."""

import numpy as np


def raised_cosine(time: float, rolloff: float) -> float:
    return np.sinc(time) * np.cos(np.pi * rolloff * time) / (1 - (2 * rolloff * time) ** 2)


def matched_filter(pulse: np.ndarray) -> np.ndarray:
    return np.conj(pulse[::-1])


def eye_opening(samples: np.ndarray) -> float:
    main = np.abs(samples).max()
    return 1 - (np.abs(samples).sum() - main) / main
