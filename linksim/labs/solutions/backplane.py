"""For the teacher: solutions to the lab "Open an eye on a backplane"."""

import numpy as np


def worst_eye_height(cursors: np.ndarray, dfe_taps: int, levels: int) -> float:
    main = np.argmax(cursors)
    remaining = np.append(cursors[:main], cursors[main + 1 + dfe_taps :])
    return 2 * (cursors[main] / (levels - 1) - np.abs(remaining).sum())


def precode(symbols: np.ndarray) -> list[int]:
    sent, previous = [], 0
    for symbol in symbols:
        previous = (symbol - previous) % 4
        sent.append(previous)
    return sent


def codeword_error_ratio(ber: float, symbol_bits: int, n: int, t: int) -> float:
    from math import comb

    p = 1 - (1 - ber) ** symbol_bits
    return sum(comb(n, i) * p**i * (1 - p) ** (n - i) for i in range(t + 1, n + 1))
