"""Phase-shift keying."""

from typing import Annotated

import numpy as np

from linksim.core.parameters import about
from linksim.modem.modulator import Modulator, check_order, gray_order


class PSK(Modulator, name="psk"):
    r"""Phase-shift keying with Gray labels.

    $$
    s_k = e^{j (\theta + 2 \pi k / M)}, \quad k = 0, ..., M - 1
    $$

    Here $M$ is `order`, and $\theta$ is `phase_deg`. The labels run counterclockwise. BPSK is real, and sends 0 as +1.
    QPSK equals 4-QAM: its first bit sets the sign of the real part, so its labels run clockwise. Bits
    (..., symbols x bits per symbol) become symbols (..., symbols).

    >>> ls.PSK(2)([0, 1, 1])
    array([ 1., -1., -1.])
    """

    order: Annotated[int, about("Number of points M, a power of two.", ge=2, le=1024)] = 2
    phase_deg: Annotated[float | None, about("Angle of label 0. Default: 45 for QPSK, else 0.")] = None

    def check(self) -> None:
        check_order(self.order)

    def _unscaled_points(self) -> np.ndarray:
        if self.order == 4:
            points, phase_deg = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]), 45
        else:
            points, phase_deg = np.array([1.0, -1.0]) if self.order == 2 else gray_circle(self.order), 0
        if self.phase_deg is None or self.phase_deg == phase_deg:
            return points
        return points * np.exp(1j * np.radians(self.phase_deg - phase_deg))


def gray_circle(count: int) -> np.ndarray:
    """`count` points on the unit circle from 1 on, arranged by their Gray labels."""
    return gray_order(np.exp(2j * np.pi * np.arange(count) / count))
