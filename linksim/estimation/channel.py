"""Channel estimation from known symbols."""

from typing import Annotated, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from linksim.core.errors import LinksimError, located
from linksim.core.numbers import parse_numbers
from linksim.core.parameters import Parameter, about
from linksim.core.signals import SAMPLES, as_signal

Method = Literal["least_squares", "correlation"]
_LENGTH = Annotated[int | None, about("", ge=1, le=1024)]


class ChannelEstimator:
    """Fits y[n] = sum_k h[k] training[n - k] over the samples that depend on training symbols alone.

    With `shorten`, BIC picks each stream's number of taps, and the rest are zero. A `training` of shape (transmit,
    symbols) comes from several antennas at once, and their channels are fitted together.
    """

    def __init__(self, training: np.ndarray, length: int, method: str = "least_squares", shorten: bool = False) -> None:
        senders, count = np.atleast_2d(training).shape
        unknowns = f"{length} taps" if senders == 1 else f"{length} taps for each of {senders} transmit antennas"
        if count < (senders + 1) * length:
            raise LinksimError(
                f"estimating {unknowns} takes at least {(senders + 1) * length} training symbols, but there are "
                f"{count}; raise training (in an experiment file, under [frame])"
            )
        if training.size * length > 1 << 24:
            raise LinksimError(f"{count} training symbols for {unknowns} is too much; the product may be 2^24")
        self._method, self._shorten, self._shape = method, shorten, (length, *training.shape[:-1])
        windows = sliding_window_view(training.T, length, axis=0)[..., ::-1]
        self._regressors = np.ascontiguousarray(np.moveaxis(windows, -1, 1).reshape(len(windows), -1))
        # In an orthogonal basis, the fit with n taps is the first n terms of the fit with all.
        self._basis, triangle = np.linalg.qr(self._regressors)
        if np.linalg.cond(triangle) > 1e5:
            raise LinksimError(f"the training symbols vary too little to tell {unknowns} apart; use more of them")
        self._to_taps = np.linalg.inv(triangle).T

    def __call__(self, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The taps (streams, length) or (streams, transmit, length), and the noise variances (streams,).

        `received` has the shape (streams, training symbols).
        """
        (rows, unknowns), length = self._regressors.shape, self._shape[0]
        observed = received[:, length - 1 :]
        terms = observed @ self._basis.conj()
        counts = np.full(len(received), unknowns)
        if self._shorten:
            energies, choices = np.abs(terms) ** 2, np.arange(1, length + 1) * (unknowns // length)
            total = np.sum(np.abs(observed.astype(terms.dtype)) ** 2, axis=1, keepdims=True)
            losses = np.maximum(total - np.cumsum(energies, axis=1)[:, choices - 1], 1e-11 * total + 1e-300)
            counts = choices[np.argmin(rows * np.log(losses) + choices * np.log(rows), axis=1)]
        kept = np.arange(unknowns) < counts[:, None]
        if self._method == "correlation":
            taps = kept * (observed @ self._regressors.conj()) / np.sum(np.abs(self._regressors) ** 2, axis=0)
        else:
            taps = (kept * terms) @ self._to_taps
        variances = np.sum(np.abs(observed - taps @ self._regressors.T) ** 2, axis=1) / (rows - counts)
        return np.moveaxis(taps.reshape(len(taps), *self._shape), 1, -1), variances


def estimate_channel(
    received: ArrayLike, training: ArrayLike, length: int | None = None, method: Method = "least_squares"
) -> np.ndarray:
    r"""Estimate a channel's taps from known training symbols.

    The model for the received samples $r$, the training symbols $s$ and the noise $v$ is

    $$
    r[n] = \sum_k h[k] s[n - k] + v[n].
    $$

    `received` (time,) or (streams, time) begins where the training does. The result is the taps $h$, of shape (taps,)
    or (streams, taps), earliest first.

    The `method` "least_squares" minimises the squared error. "correlation" is as good only if the training has no
    correlation sidelobes, and gives

    $$
    h[k] = \frac{\sum_n r[n] s^*[n - k]}{\sum_n |s[n - k]|^2}.
    $$

    `length` is the number of taps $L$. By default it is the one, up to 32, that minimises the Bayesian information
    criterion $N \log E + L \log N$, for the squared error $E$ over $N$ samples.

    >>> training = ls.PSK(2)(ls.PRBS(7)(127))
    >>> received = ls.AWGN(snr_db=50, seed=1)(ls.FIR("proakis-b")(training))
    >>> ls.estimate_channel(received, training).round(2)
    array([0.41, 0.81, 0.41])
    """
    samples = as_signal(received, SAMPLES, "received")
    with located("training"):
        symbols = parse_numbers(training, limit=10_000_000)[: samples.shape[-1]]
    length = Parameter("length", _LENGTH, None).check(length)
    method = Parameter("method", Method, "").check(method)
    estimator = ChannelEstimator(symbols, length or max(min(32, len(symbols) // 3), 1), method, shorten=length is None)
    taps = estimator(np.atleast_2d(samples)[:, : len(symbols)])[0]
    taps = taps if length else without_trailing_zeros(taps)
    return taps[0] if samples.ndim == 1 else taps


def without_trailing_zeros(taps: np.ndarray) -> np.ndarray:
    """`taps` (..., length), cut after the last that any row has."""
    return taps[..., : np.nonzero(taps)[-1].max(initial=0) + 1]
