"""Measures of a constellation's shape."""

import numpy as np


def least_distance(points: np.ndarray) -> float:
    """The distance between the two nearest points."""
    return float(np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)].min())


def symmetry(points: np.ndarray) -> int:
    """The number of rotations that map the constellation onto itself: what no blind receiver can tell apart."""
    order = 1
    while order < len(points):
        turned = points * np.exp(1j * np.pi / order)
        if np.abs(turned[:, None] - points).min(axis=1).max() > 1e-6:
            break
        order *= 2
    return order
