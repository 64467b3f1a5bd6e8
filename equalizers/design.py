"""Equalizer taps computed from a channel."""

from typing import NamedTuple

import numpy as np

_LEAST_NOISE = 1e-12  # Relative to the channel's energy; keeps a noise-free design solvable.


class Design(NamedTuple):
    """One row or entry for each channel."""

    weights: np.ndarray  # Scaled so that the wanted symbol has gain 1.
    delays: np.ndarray  # Counted from the channel's first tap.
    error_variances: np.ndarray  # Noise and interference at the output.


def convolution_matrix(taps: np.ndarray, length: int) -> np.ndarray:
    """H with x = H s, where x holds `length` samples and s the symbols in them, both newest first."""
    matrix = np.zeros((len(taps), length, length + taps.shape[1] - 1), taps.dtype)
    rows = np.arange(length)[:, None]
    matrix[:, rows, rows + np.arange(taps.shape[1])] = taps[:, None, :]
    return matrix


def design_mmse(taps: np.ndarray, noise_variances: np.ndarray, length: int, delay: int | None) -> Design:
    """The Wiener filter conj((H H^H + variance I)^-1 H[:, delay]) for each row of `taps`, at the best delay if None."""
    matrix = convolution_matrix(taps, length)
    noise = np.maximum(noise_variances, _LEAST_NOISE * np.sum(np.abs(taps) ** 2, axis=1) + 1e-100)
    solutions = np.linalg.solve(matrix @ matrix.conj().mT + noise[:, None, None] * np.eye(length), matrix)
    gains = np.sum(matrix.conj() * solutions, axis=1).real
    # Rounding makes ties between mirror-image delays fall the same way on every machine.
    delays = np.argmax(np.round(gains, 11), axis=1) if delay is None else np.full(len(taps), delay)
    rows = np.arange(len(taps))
    gain = np.maximum(gains[rows, delays], 1e-100)
    return Design(solutions[rows, :, delays].conj() / gain[:, None], delays, np.maximum(1 - gain, 0) / gain)
