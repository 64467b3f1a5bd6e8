"""Differential phase-shift keying."""

from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import SYMBOLS, Traits
from linksim.core.wire import Wire
from linksim.modem.modulator import Modulator, check_order
from linksim.modem.psk import gray_circle


class DPSK(Modulator, name="dpsk"):
    r"""Differential phase-shift keying.

    $$
    s[n] = s[n - 1] e^{j 2 \pi k / M}, \quad s[0] = 1
    $$

    The bits choose the step $k$ by a Gray code, and $M$ is `order`. The reference symbol $s[0]$ is sent first. The
    output is complex even for $M = 2$, because the receiver does not know the carrier phase. Bits
    (..., symbols x bits per symbol) become symbols (..., 1 + symbols).

    >>> ls.DPSK(2)([1, 0, 1]).real.round()
    array([ 1., -1., -1.,  1.])
    """

    order: Annotated[int, about("Number of phase steps M, a power of two.", ge=2, le=1024)] = 2

    delay = 1

    def check(self) -> None:
        check_order(self.order)

    def _unscaled_points(self) -> np.ndarray:
        return gray_circle(self.order)

    def describe(self, wire: Wire) -> Wire:
        mapped = super().describe(wire)
        return mapped.but(preamble=mapped.preamble + 1)

    def inverse(self) -> list[Block]:
        return [DifferentialDetector(), *super().inverse()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._position: np.ndarray | None = None

    def process(self, bits: np.ndarray) -> np.ndarray:
        # Adding whole steps, rather than multiplying phasors, keeps rounding errors from piling up.
        turns = super().process(bits)
        if not turns.size:
            return turns
        steps = np.rint(np.angle(turns) * (self.order / (2 * np.pi))).astype(np.int32)
        first = self._position is None
        before = np.zeros((len(bits), 1), np.int32) if self._position is None else self._position
        positions = np.cumsum(np.concatenate([before, steps], axis=1), axis=1, dtype=np.int32) & (self.order - 1)
        self._position = positions[:, -1:].copy()
        circle = np.exp(2j * np.pi * np.arange(self.order) / self.order).astype(turns.dtype)
        return circle[positions if first else positions[:, 1:]]


class DifferentialDetector(Role, name="differential_detector"):
    r"""Detect DPSK by comparing each sample's phase with that of the one before.

    $$
    z[n] = y[n] y^*[n - 1], \quad y[-1] = 0
    $$

    A soft demapper after it treats the noise in $z$ as Gaussian, which is a good approximation above about 5 dB.
    Samples (..., time) keep their shape.

    >>> ls.DifferentialDetector()([1j, -1j, -1j]).real
    array([ 0., -1.,  1.])
    """

    takes = SAMPLES
    traits = Traits(needs=(SYMBOLS,))

    def describe(self, wire: Wire) -> Wire:
        noise = wire.noise_variance
        return wire.but(taps=None, power=wire.power**2, noise_variance=noise and 2 * noise + noise**2 / wire.power)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._previous = np.zeros((streams, 1), dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._previous, signal], axis=1)
        self._previous = joined[:, -1:].copy()
        return signal * joined[:, :-1].conj()
