"""Equalizing bursts, each from its own training. Sample n of a row is sum_k taps[k] symbols[n - k], of symbols +-1."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from equalizers.design import design_wiener
from linksim.core.filtering import StreamingFilter
from linksim.gsm.soft_trellis import soft_symbols
from linksim.gsm.tables import BURST_BITS

Method = Literal["bcjr", "mlse", "dfe", "linear", "none"]
LONGEST_CHANNEL = 7
_FILTER_TAPS = 13
_DRIFT = 0.06  # The variance of a tap's change over half a burst, relative to its power: 250 km/h at 900 MHz.


class Equalized(NamedTuple):
    llrs: np.ndarray  # (bursts, 148)
    taps: np.ndarray  # (bursts, taps), in the burst's middle.
    drifts: np.ndarray  # Their change over half a burst.
    noise: np.ndarray  # (bursts,)


def training_regressors(known: np.ndarray, length: int) -> tuple[slice, np.ndarray]:
    """The samples that depend on the training alone, and the symbols under the taps there."""
    places = np.flatnonzero(known[3:-3]) + 3
    return slice(places[0] + length - 1, places[-1] + 1), sliding_window_view(known[places], length)[:, ::-1]


def equalize(rows: np.ndarray, known: np.ndarray, method: str) -> Equalized:
    """`rows` is (bursts, 148 + taps - 1), and `known` the symbols that are known, with 0 for the others."""
    level = np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True, dtype=float)) + 1e-30
    rows, length = rows.astype(np.complex64) * (1 / level).astype(np.float32), rows.shape[1] - BURST_BITS + 1
    part, regressors = training_regressors(known, length)
    known_part = rows[:, None, part].astype(complex)  # A product for each burst rounds alike in any batch.
    taps = (known_part @ np.linalg.pinv(regressors).T)[:, 0]
    errors = np.sum(np.abs(known_part - taps[:, None] @ regressors.T) ** 2, axis=(1, 2))
    # The fit's own error acts as noise on the rest of the burst.
    noise = errors / (len(regressors) - length) * (1 + length / len(regressors)) + 1e-5
    drifts = np.zeros_like(taps)
    if method in ("bcjr", "mlse"):
        taps, drifts, noise = _refit(rows, np.tanh(soft_symbols(rows, taps, drifts, noise, known) / 2), taps, noise)
        llrs = soft_symbols(rows, taps, drifts, noise, known)
        llrs = llrs if method == "bcjr" else 4 * np.sign(llrs)
    elif method == "none":
        bursts, main = np.arange(len(rows))[:, None], np.argmax(np.abs(taps), axis=1)[:, None]
        samples, gains = rows[bursts, main + np.arange(BURST_BITS)], taps[bursts, main]
        llrs = 4 * (samples * gains.conj()).real / (np.maximum(1 - np.abs(gains) ** 2, noise[:, None]))
    else:
        llrs = _filtered(rows, taps, noise, known, (length - 1) * (method == "dfe"))
    return Equalized(llrs, taps * level, drifts * level, noise * level[:, 0] ** 2)


def _refit(rows: np.ndarray, means: np.ndarray, taps: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """One step of expectation-maximisation, for the taps and their drift, from the symbols' `means`."""
    length = taps.shape[1]
    times = (np.arange(length - 1, BURST_BITS) / (BURST_BITS / 2) - 1).astype(np.float32)
    # One product of these rows with themselves gives the normal equations, and what their solution leaves over.
    table = np.empty((len(rows), 2 * length + 2, len(times)), np.float32)
    table[:, :length] = sliding_window_view(means, len(times), axis=1)[:, ::-1]
    np.multiply(table[:, :length], times, out=table[:, length:-2])
    table[:, -2], table[:, -1] = rows[:, length - 1 : BURST_BITS].real, rows[:, length - 1 : BURST_BITS].imag
    products, doubt = (table @ table.mT).astype(float), np.sum(1 - means**2, axis=1)[:, None]
    gram, moments, energy = products[:, :-2, :-2], products[:, :-2, -2:], products[:, -2, -2] + products[:, -1, -1]
    ridge = np.hstack([doubt + 1e-3 + 0 * taps.real, doubt / 3 + noise[:, None] / (_DRIFT * np.abs(taps) ** 2 + 1e-3)])
    solution = np.linalg.solve(gram + ridge[:, None] * np.eye(2 * length), moments)
    taps, drifts = np.split(solution.view(complex)[..., 0], 2, axis=1)
    errors = np.maximum(energy + np.sum(solution * (gram @ solution - 2 * moments), axis=(1, 2)), 0)
    errors += doubt[:, 0] * np.sum(np.abs(taps) ** 2, axis=1)
    return taps, drifts, errors / (len(times) - 2 * length) + 1e-5


def _filtered(rows: np.ndarray, taps: np.ndarray, noise: np.ndarray, known: np.ndarray, feedback: int) -> np.ndarray:
    delay = _FILTER_TAPS - 1 if feedback else (_FILTER_TAPS + taps.shape[1]) // 2 - 1
    design = design_wiener(taps, noise, _FILTER_TAPS, feedback, delay).unbiased()
    padded = np.pad(rows, ((0, 0), (0, delay))).astype(complex)
    estimates = StreamingFilter(design.weights, len(rows), padded.dtype)(padded)[
        :, delay : delay + BURST_BITS
    ].real.copy()
    weights, decided = design.feedback_weights.real[:, ::-1], np.ones((len(rows), feedback + BURST_BITS))
    for time in range(BURST_BITS if feedback else 0):
        estimates[:, time] += np.sum(weights * decided[:, time : time + feedback], axis=1)
        decided[:, time + feedback] = known[time] or np.copysign(1, estimates[:, time])
    return 4 * estimates / design.errors[:, None]
