"""Separating the symbols that several antennas sent at once."""

from typing import Annotated, Literal

import numpy as np

from linksim.antennas.flat import FlatReceiver, has_prefixes
from linksim.antennas.knowledge import Stretch
from linksim.antennas.searching import search
from linksim.antennas.separating import separate
from linksim.core.errors import LinksimError
from linksim.core.parameters import Declared, about
from linksim.core.signals import LLRS, SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.wire import Wire
from linksim.modem.modulator import is_differential

MAX_SEARCHED_BITS = 16


class _Search(Declared):
    max_log: Annotated[bool, about('For "ml": max-log LLRs, whose signs are the bits of the likeliest vector.')] = False


class MIMODetector(FlatReceiver, _Search, name="mimo_detector"):
    r"""Separate the symbols of several transmit antennas on a flat channel.

    The receive antennas get $y = H x + w$, where $x$ holds one symbol for each transmit antenna, and the noise $w$ has
    the variance $N_0$. "zf" (zero forcing) and "mmse" are linear:

    $$
    \hat{x} = (H^H H + \lambda I)^{-1} H^H y
    $$

    with $\lambda = 0$ and $\lambda = N_0$. "sic" (successive cancellation) takes the stream with the best MMSE
    estimate, cancels its soft symbol from the others, and repeats that. All three give unbiased estimates, and pass
    each one's error variance to the soft demapper. Samples (receive, time) become estimates (transmit, time).

    "ml" (maximum likelihood) tries every $x$, up to $2^{16}$ of them, and gives each bit $b$ the LLR

    $$
    L = \ln \sum_{x: b = 0} e^{-|y - H x|^2 / N_0} - \ln \sum_{x: b = 1} e^{-|y - H x|^2 / N_0}.
    $$

    Samples (receive, time) then become LLRs (time x transmit x bits per symbol,).

    >>> ls.MIMODetector("zf")([[3.0], [1.0]], matrix_taps=[[1.0, 2.0], [0.0, 1.0]]).round(6)
    array([[1.],
           [1.]])
    """

    method: Annotated[Literal["zf", "mmse", "sic", "ml"], about("From the simplest to the best.")] = "mmse"

    def check(self) -> None:
        if self.max_log and self.method != "ml":
            raise LinksimError('max_log applies to method = "ml"; after the others, list demapper with "maxlog"')

    @property
    def gives(self) -> str:
        return LLRS if self.method == "ml" else SAMPLES

    @property
    def rate(self) -> int:
        return self._outputs * self.require("constellation").bits_per_symbol if self.method == "ml" else 1

    def _check_antennas(self, receive: int, transmit: int) -> None:
        if self.method == "zf" and receive < transmit:
            raise LinksimError(
                f"zero forcing needs a receive antenna for each of the {transmit} transmit antennas, but has "
                f'{receive}; add some, or use method = "ml"'
            )
        if self.method != "zf" and not (self._is_trained or self._takes_estimates):
            self.require("noise_variance")
        if self.method in ("sic", "ml") and is_differential(self.require("constellation")):
            raise LinksimError(f'"{self.method}" cannot detect phase steps; use psk, or method = "mmse"')
        if self.method != "ml":
            return
        if (bits := transmit * self.require("constellation").bits_per_symbol) > MAX_SEARCHED_BITS:
            raise LinksimError(
                f'"ml" would try 2^{bits} vectors for each sample, and the limit is 2^{MAX_SEARCHED_BITS}; '
                'use method = "sic", fewer antennas or a smaller constellation'
            )
        if self._outputs > 1 and has_prefixes(wire_at(self)):
            raise LinksimError('cyclic prefixes cannot be dropped from the LLRs of "ml"; use method = "sic", or ofdm')

    def describe(self, wire: Wire) -> Wire:
        output = super().describe(wire)
        if self.method != "ml":
            return output
        return output.retimed(self.rate, 0).but(kind=LLRS, antennas=1, transmit_antennas=1, taps=None, variances=())

    def _detect(self, stretch: Stretch) -> tuple[np.ndarray, ...]:
        if self.method == "ml":
            return (search(*stretch, self._points, not self.max_log),)
        return separate(*stretch, self.method, self._points)

    def __nanoseconds__(self) -> float:
        return 5 * 2.0**self.rate if self.method == "ml" else 0
