"""Wiener filters with several inputs and outputs, linear or with decision feedback, computed from a matrix channel."""

from typing import NamedTuple

import numpy as np

from equalizers.design import convolution_matrix, input_covariance


class MatrixDesign(NamedTuple):
    """The first axis is the channel. Each output is unbiased, and all outputs of a channel have one delay."""

    weights: np.ndarray  # (channels, outputs, inputs, taps)
    feedback_weights: np.ndarray  # (channels, outputs, outputs, taps)
    delays: np.ndarray  # In samples from the channel's first tap.
    errors: np.ndarray  # (channels, outputs): the mean square error, with correct past decisions.


def design_matrix_wiener(
    taps: np.ndarray,
    noise_variances: np.ndarray,
    length: int,
    feedback: int = 0,
    delay: int | None = None,
    color: np.ndarray | None = None,
) -> MatrixDesign:
    """As `design_wiener`, for `taps` (channels, receive, transmit, taps). The antennas' noises are independent."""
    channels, inputs, outputs, _ = taps.shape
    pairs = convolution_matrix(taps.reshape(-1, taps.shape[3]), length).reshape(*taps.shape[:3], length, -1)
    delay_count = pairs.shape[4]
    # A row is an input and an age of its samples. A column is an age of the symbols, and a transmit antenna.
    matrix = pairs.transpose(0, 1, 3, 4, 2).reshape(channels, inputs * length, -1)
    matrix = np.pad(matrix, ((0, 0), (0, 0), (0, feedback * outputs)))
    noise = taps.reshape(channels, -1), noise_variances, None if color is None else np.kron(np.eye(inputs), color)
    if delay is None:
        delays = _best_delays(matrix, input_covariance(matrix, *noise), outputs, feedback, delay_count)
    else:
        delays = np.full(channels, delay)
    ages = np.arange(matrix.shape[2]) // outputs - delays[:, None]
    covariance = input_covariance(matrix * ((ages <= 0) | (ages > feedback))[:, None], *noise)
    used = outputs * delays[:, None] + np.arange(outputs * (feedback + 1))
    columns = np.take_along_axis(matrix, used[:, None], axis=2)
    weights = np.linalg.solve(covariance, columns[:, :, :outputs]).conj().mT
    response = weights @ columns
    gains = np.clip(np.diagonal(response, axis1=1, axis2=2).real, 1e-100, 1 - 1e-15)
    return MatrixDesign(
        (weights / gains[..., None]).reshape(channels, outputs, inputs, length),
        (-response[..., outputs:] / gains[..., None]).reshape(channels, outputs, feedback, outputs).mT,
        delays,
        (1 - gains) / gains,
    )


def _best_delays(matrix: np.ndarray, covariance: np.ndarray, outputs: int, feedback: int, count: int) -> np.ndarray:
    """For each channel, the delay at which the outputs' squared errors have the least sum."""
    # The covariance of all symbols given the samples; knowing the past ones as well leaves a Schur complement.
    doubt = (1 + 1e-12) * np.eye(matrix.shape[2]) - matrix.conj().mT @ np.linalg.solve(covariance, matrix)
    errors = np.empty((len(matrix), count))
    for delay in range(count):
        now = slice(delay * outputs, (delay + 1) * outputs)
        past = slice(now.stop, now.stop + feedback * outputs)
        left = doubt[:, now, now] - doubt[:, now, past] @ np.linalg.solve(doubt[:, past, past], doubt[:, past, now])
        errors[:, delay] = np.trace(left, axis1=1, axis2=2).real
    # Rounding makes ties between mirror-image delays fall the same way on every machine.
    return np.argmin(np.round(np.log(np.maximum(errors, 1e-15)), 5), axis=1)
