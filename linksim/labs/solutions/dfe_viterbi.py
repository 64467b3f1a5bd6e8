"""For the teacher: solutions to the lab "Decision feedback and the Viterbi algorithm"."""

import numpy as np


def dfe_decision(sample: float, taps: np.ndarray, past: np.ndarray) -> int:
    cleaned = sample - taps[1:] @ past
    return 1 if cleaned >= 0 else -1


def branch_metric(sample: complex, taps: np.ndarray, symbols: np.ndarray) -> float:
    return np.abs(sample - taps @ symbols) ** 2


def add_compare_select(path_metrics: np.ndarray, branch_metrics: np.ndarray) -> tuple[float, int]:
    totals = path_metrics + branch_metrics
    survivor = int(np.argmin(totals))
    return totals[survivor], survivor
