"""On-off keying."""

from typing import Annotated, Any, Literal

import numpy as np

from linksim.core.block import Block
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import SYMBOLS, UNIT_GAIN, Traits
from linksim.core.wire import Wire
from linksim.modem.modulator import Modulator


class OOK(Modulator, name="ook"):
    r"""On-off keying, which sends a carrier for a 1 and nothing for a 0.

    $$
    s = \sqrt{2} b, \quad P_b = \frac{1}{2} e^{-\gamma / 2} + \frac{1}{2} (1 - Q_1(2 \sqrt{\gamma}, \sqrt{\gamma}))
    $$

    Here $b$ is the bit, $\gamma$ is the mean $E_b / N_0$, and $Q_1$ is Marcum's function. The bit error rate $P_b$ is
    that of a noncoherent receiver, which compares the envelope with half the amplitude. A coherent receiver has
    $Q(\sqrt{\gamma})$. Bits (..., time) become symbols (..., time).

    >>> abs(ls.OOK()([1, 0, 1])).round(2)
    array([1.41, 0.  , 1.41])
    """

    detection: Annotated[
        Literal["noncoherent", "coherent"], about("Whether the receiver uses the carrier's phase.")
    ] = "noncoherent"

    def _unscaled_points(self) -> np.ndarray:
        return np.array([0, 1], float if self.detection == "coherent" else complex)

    def inverse(self) -> list[Block]:
        return super().inverse() if self.detection == "coherent" else [Envelope(), *super().inverse()]


class Envelope(Role):
    """Takes each sample's magnitude."""

    takes = SAMPLES
    traits = Traits(needs=(SYMBOLS, UNIT_GAIN))

    def describe(self, wire: Wire) -> Wire:
        return wire.but(taps=None)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return np.abs(signal).astype(signal.dtype)


def is_noncoherent(modulator: Any) -> bool:
    """Whether a modulator's receiver ignores the carrier's phase."""
    return getattr(modulator, "detection", None) == "noncoherent"
