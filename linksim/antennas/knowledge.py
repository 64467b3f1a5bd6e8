"""What a combiner or detector knows of a flat matrix channel: the true matrices, or estimates from known symbols."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy.special import j0

from linksim.core.errors import LinksimError
from linksim.core.wire import Wire
from linksim.modem.offset import offset_waveform

_NEIGHBOURS = 3  # Bursts on each side whose known symbols enter an estimate.


class Stretch(NamedTuple):
    """Some samples with their channel. Matrices and noise may have length 1 along streams and time."""

    received: np.ndarray  # (streams, receive, time)
    matrices: np.ndarray  # (streams, receive, transmit, time)
    noise: np.ndarray  # (streams, time): the variance of all that the matrices do not explain.


def interference_share(wire: Wire) -> float:
    """The share of the signal's mean power that lies outside the main tap."""
    powers = wire.delay_profile if wire.response.tap_powers is None else wire.response.tap_powers
    if powers is None:
        return 0.0
    main, stride = wire.signal_delay, 2 if offset_waveform(wire) else 1  # MSK's neighbours lie on the other axis.
    return max(float((powers[main % stride :: stride].sum() - powers[main:][:1].sum()) / powers.sum()), 0.0)


def known_runs(wire: Wire) -> np.ndarray:
    """The first sample and the end of each run of known symbols: (runs, 2)."""
    if wire.known_symbols is None:
        return wire.signal_delay + np.array([[0, len(cast(np.ndarray, wire.training))]])
    edges = np.diff(np.isfinite(wire.known_symbols), prepend=False, append=False)
    return wire.signal_delay + np.flatnonzero(edges).reshape(-1, 2)


class TrainedChannel:
    """Fits a matrix to each run of known symbols, and takes the Wiener estimate from the nearest runs at each sample.

    It holds samples back until the runs that they need have arrived. `noise` is measured if it is None.
    """

    def __init__(self, wire: Wire, training: np.ndarray, noise: float | None, is_stepped: bool) -> None:
        self._runs, self._noise, self._power = known_runs(wire), noise, wire.power
        self._doppler = 0.0 if is_stepped else wire.doppler or 0.0
        self._neighbours = 0 if is_stepped else _NEIGHBOURS
        self._known = {int(length): training[:, :length] for length in np.unique(np.diff(self._runs))}
        for length, known in self._known.items():
            if np.linalg.matrix_rank(known) < len(known) or (noise is None and length == len(known)):
                raise LinksimError(
                    f"these {length} known symbols cannot show the channels of {len(known)} transmit antenna(s); "
                    f"training and pilots of {4 * len(known)} or more symbols, given as a count, are orthogonal"
                )
        self._inverses = {length: np.linalg.pinv(known) for length, known in self._known.items()}
        self._fits: list[np.ndarray] = []
        self._errors: list[float] = []  # Of each fit's entries, for noise of variance 1.
        self._held: np.ndarray | None = None
        self._position = self._burst = 0  # Of the first sample that is held.

    def __call__(self, signal: np.ndarray) -> Iterator[Stretch]:
        held = signal if self._held is None else np.concatenate([self._held, signal], axis=2)
        for first, end in self._runs[len(self._fits) :] - self._position:
            if end > held.shape[2]:
                break
            self._fit(held[..., first:end])
        while held.size and len(self._fits) >= min(self._burst + self._neighbours + 1, len(self._runs)):
            is_last = self._burst == len(self._runs) - 1
            left = np.inf if is_last else self._runs[self._burst + 1, 0] - self._position
            count = int(min(left, held.shape[2]))
            yield self._estimate(held[..., :count])
            held, self._position, self._burst = held[..., count:], self._position + count, self._burst + (count == left)
        self._held = held.copy()

    def _fit(self, received: np.ndarray) -> None:
        known, inverse = self._known[received.shape[2]], self._inverses[received.shape[2]]
        if not self._fits:
            residuals = np.sum(np.abs(received - received @ inverse @ known) ** 2, axis=2).mean(axis=1, keepdims=True)
            measured = residuals / max(known.shape[1] - len(known), 1)
            self._variances = measured if self._noise is None else np.full((1, 1), self._noise)
        self._fits.append(received @ inverse)
        self._errors.append(float(np.sum(np.abs(inverse) ** 2)) / len(known))

    def _estimate(self, received: np.ndarray) -> Stretch:
        near = slice(max(self._burst - self._neighbours, 0), self._burst + self._neighbours + 1)
        fits, centres = np.stack(self._fits[near], axis=-1), self._runs[near].mean(axis=1, keepdims=True) - 0.5
        times = self._position + np.arange(received.shape[2] if self._doppler else 1)
        errors = np.array(self._errors[near]) * fits.shape[2]
        # A recording has a scale of its own, so the mean power says nothing about it.
        shares = errors * 1e-2 if self._noise is None else errors * self._noise / self._power
        among, towards = (j0(2 * np.pi * self._doppler * (centres - other)) for other in (centres.T, times))
        weights = np.linalg.solve(among + np.diag(shares + 1e-9), towards)
        missed = 1 - np.sum(weights * (2 * towards - among @ weights), axis=0)
        power = self._power
        if self._noise is None:
            power = np.mean(np.abs(fits) ** 2, axis=(1, 2, 3))[:, None] * fits.shape[2]
        noise = self._variances * (1 + errors @ weights**2) + power * np.maximum(missed, 0)
        dtype = np.result_type(received, np.complex64 if np.iscomplexobj(fits) else np.float32)
        return Stretch(received, fits.astype(dtype) @ weights.astype(dtype), noise)
