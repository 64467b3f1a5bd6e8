"""For the teacher: solutions to the lab "Modulation and noise"."""

import numpy as np


def noise_variance(ebn0_db: float, bits_per_symbol: int) -> float:
    return 1 / (bits_per_symbol * 10 ** (ebn0_db / 10))


def decide(sample: complex, points: np.ndarray) -> int:
    return int(np.argmin(np.abs(sample - points)))


def bpsk_ber(ebn0_db: float) -> float:
    from math import erfc

    return erfc(np.sqrt(10 ** (ebn0_db / 10))) / 2
