"""Wiener filters, linear or with decision feedback, computed from a channel."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_LEAST_NOISE = 1e-10  # Relative to the channel's energy; keeps a noise-free design solvable.


class Design(NamedTuple):
    """One row or entry for each channel. The output is sum weights x + sum feedback_weights (past symbols)."""

    weights: np.ndarray
    feedback_weights: np.ndarray
    delays: np.ndarray  # In samples from the channel's first tap.
    errors: np.ndarray  # The mean square error, with correct past decisions.

    def unbiased(self) -> "Design":
        """Scaled so that the wanted symbol has gain 1; the Wiener filter gives it 1 - error."""
        gains = np.maximum(1 - self.errors, 1e-100)
        return Design(
            self.weights / gains[:, None], self.feedback_weights / gains[:, None], self.delays, self.errors / gains
        )


def convolution_matrix(taps: np.ndarray, length: int) -> np.ndarray:
    """H with x = H s, where x holds `length` samples and s the channel's input in them, both newest first."""
    matrix = np.zeros((len(taps), length, length + taps.shape[1] - 1), taps.dtype)
    rows = np.arange(length)[:, None]
    matrix[:, rows, rows + np.arange(taps.shape[1])] = taps[:, None, :]
    return matrix


def input_covariance(
    matrix: np.ndarray, taps: np.ndarray, noise_variances: np.ndarray, color: np.ndarray | None
) -> np.ndarray:
    """E[x x^H] of the samples in the filter, for each channel."""
    least, white = _LEAST_NOISE * np.sum(np.abs(taps) ** 2, axis=1) + 1e-100, np.eye(matrix.shape[1])
    if color is None:
        noise = np.maximum(noise_variances, least)[:, None, None] * white
    else:
        noise = noise_variances[:, None, None] * color + least[:, None, None] * white
    return matrix @ matrix.conj().mT + noise


def errors_by_delay(
    taps: np.ndarray,
    noise_variances: np.ndarray,
    length: int,
    feedback: int = 0,
    stride: int = 1,
    color: np.ndarray | None = None,
) -> np.ndarray:
    """The least mean square error at every delay: shape (channels, length + taps - 1). Symbols are `stride` apart.

    `color` is the noise's covariance matrix over its variance; None is white noise.
    """
    whole = convolution_matrix(taps, length)
    errors = np.ones((len(taps), whole.shape[2]))
    for phase in range(min(stride, whole.shape[2])):
        matrix = whole[:, :, phase::stride]
        solutions = np.linalg.solve(input_covariance(matrix, taps, noise_variances, color), matrix)
        if not feedback:
            errors[:, phase::stride] -= np.sum(matrix.conj() * solutions, axis=1).real
            continue
        # The covariance of all symbols given the samples; knowing the past ones as well leaves a Schur complement.
        known = min(feedback, matrix.shape[2])
        explained = np.pad(matrix.conj().mT @ solutions, ((0, 0), (0, known), (0, known)))
        windows = sliding_window_view(
            (1 + 1e-12) * np.eye(explained.shape[1]) - explained, (known + 1,) * 2, axis=(1, 2)
        )
        first = np.eye(known + 1, 1)
        for index in range(matrix.shape[2]):
            errors[:, phase + index * stride] = 1 / np.linalg.solve(windows[:, index, index], first)[:, 0, 0].real
    return np.clip(errors, 1e-15, 1)


def design_wiener(
    taps: np.ndarray,
    noise_variances: np.ndarray,
    length: int,
    feedback: int = 0,
    delay: int | None = None,
    stride: int = 1,
    color: np.ndarray | None = None,
) -> Design:
    """conj((H H^H + variance color)^-1 h) for each row of `taps`, at the best delay if `delay` is None.

    h is the wanted symbol's column of H, and the columns of the symbols that are fed back are left out of H.
    """
    if delay is None:
        # Rounding makes ties between mirror-image delays fall the same way on every machine.
        delays = np.argmin(
            np.round(np.log(errors_by_delay(taps, noise_variances, length, feedback, stride, color)), 5), axis=1
        )
    else:
        delays = np.full(len(taps), delay)
    matrix = convolution_matrix(taps, length)
    matrix = np.pad(matrix, ((0, 0), (0, 0), (0, max(delays.max() + stride * feedback + 1 - matrix.shape[2], 0))))
    ages, offsets = np.divmod(np.arange(matrix.shape[2]) - delays[:, None], stride)
    unknown = (offsets == 0) & ((ages <= 0) | (ages > feedback))
    columns = np.take_along_axis(matrix, (delays[:, None] + stride * np.arange(feedback + 1))[:, None], axis=2)
    covariance = input_covariance(matrix * unknown[:, None], taps, noise_variances, color)
    weights = np.linalg.solve(covariance, columns[:, :, :1]).conj().mT
    response = (weights @ columns)[:, 0]
    return Design(weights[:, 0], -response[:, 1:], delays, np.clip(1 - response[:, 0].real, 1e-15, 1))
