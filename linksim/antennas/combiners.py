"""Receive diversity: one estimate from what several antennas receive of the same symbol."""

from typing import Annotated, Literal

import numpy as np

from linksim.antennas.flat import FlatReceiver
from linksim.antennas.knowledge import Stretch
from linksim.antennas.separating import separate
from linksim.core.errors import LinksimError
from linksim.core.parameters import about

_TINY = 1e-30


def _combined(stretch: Stretch, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum with `weights` (streams, receive, time), which must bring the antennas into phase, at unit gain."""
    factors = 1 / (np.sum((weights * stretch.matrices[:, :, 0]).real, axis=1) + _TINY)
    weights = weights * factors[:, None]
    estimates = np.sum(weights * stretch.received, axis=1, keepdims=True)
    rise = np.where(factors < 0.5 / _TINY, np.sum(weights.real**2 + weights.imag**2, axis=1), 1 / _TINY)
    variances = (rise * stretch.noise.astype(rise.dtype))[:, None]
    return estimates, np.broadcast_to(variances, estimates.shape)


class MRC(FlatReceiver, name="mrc"):
    r"""Maximal-ratio combining: add the receive antennas with the weights that give the highest SNR.

    $$
    \hat{s} = \frac{\sum_r h_r^* y_r}{\sum_r |h_r|^2}, \qquad v = \frac{N_0}{\sum_r |h_r|^2}
    $$

    Antenna $r$ receives $y_r = h_r s + w_r$, where the noise $w_r$ has the variance $N_0$. The error variance $v$ goes
    to the soft demapper.

    After `alamouti` in the transmitter it is Alamouti's combiner, and sums over both samples of a pair too. If the
    channel changes within a pair, it separates the two symbols by MMSE.

    Samples (receive, time) become estimates (time,). The channel must be flat, or OFDM must make it so.

    >>> ls.MRC()([[1.0, -1.0], [2.0, -2.0]], matrix_taps=[[1.0], [2.0]]).round(6)
    array([ 1., -1.])
    """

    def _check_antennas(self, receive: int, transmit: int) -> None:
        if self._outputs > 1:
            raise LinksimError(f"mrc cannot separate the symbols of {transmit} transmit antennas; use mimo_detector")

    def _detect(self, stretch: Stretch) -> tuple[np.ndarray, ...]:
        if self._is_paired:
            return separate(*stretch, "mmse", self._points)
        return _combined(stretch, stretch.matrices[:, :, 0].conj())


class DiversityCombiner(FlatReceiver, name="diversity_combiner"):
    r"""Selection or equal-gain combining, the two simpler rivals of `mrc`.

    $$
    \hat{s} = \frac{\sum_r c_r y_r}{\sum_r c_r h_r}, \qquad v = \frac{N_0 \sum_r |c_r|^2}{|\sum_r c_r h_r|^2}
    $$

    Antenna $r$ receives $y_r = h_r s + w_r$, where the noise $w_r$ has the variance $N_0$. "selection" has $c_r = 0$
    for all antennas but the one with the largest $|h_r|$, chosen anew for each symbol. "equal_gain" has
    $c_r = h_r^* / |h_r|$. The error variance $v$ goes to the soft demapper.

    Samples (receive, time) become estimates (time,). There must be one transmit antenna, and a flat channel or OFDM.

    >>> ls.DiversityCombiner("selection")([[9.0, 9.0], [2.0, -2.0]], matrix_taps=[[1.0], [2.0]]).round(6)
    array([ 1., -1.])
    """

    method: Annotated[Literal["selection", "equal_gain"], about("The strongest antenna, or all of them in phase.")] = (
        "selection"
    )

    def _check_antennas(self, receive: int, transmit: int) -> None:
        if transmit > 1:
            remedy = "mrc" if self._is_paired else "mimo_detector"
            raise LinksimError(f"{self.method} combining needs one transmit antenna, not {transmit}; use {remedy}")

    def _detect(self, stretch: Stretch) -> tuple[np.ndarray, ...]:
        gains = stretch.matrices[:, :, 0]
        sizes = np.abs(gains)
        if self.method == "equal_gain":
            return _combined(stretch, gains.conj() / (sizes + _TINY))
        return _combined(stretch, gains.conj() * (np.arange(gains.shape[1])[:, None] == sizes.argmax(axis=1)[:, None]))
