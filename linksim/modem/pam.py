"""Pulse amplitude modulation."""

from typing import Annotated

import numpy as np

from linksim.core.parameters import about
from linksim.modem.modulator import Modulator, check_order, gray_order


class PAM(Modulator, name="pam"):
    r"""Pulse amplitude modulation with Gray labels.

    $$
    s_k = (M - 1 - 2 k) \sqrt{3 / (M^2 - 1)}, \quad k = 0, ..., M - 1
    $$

    The $M$ levels are real, and have unit mean energy. The labels start at the top level. Bits
    (..., symbols x bits per symbol) become symbols (..., symbols).

    >>> ls.PAM(4)([0, 0, 0, 1, 1, 1, 1, 0]) * np.sqrt(5)
    array([ 3.,  1., -1., -3.])
    """

    order: Annotated[int, about("Number of levels M, a power of two.", ge=2, le=1024)] = 4

    def check(self) -> None:
        check_order(self.order)

    def _unscaled_points(self) -> np.ndarray:
        return gray_levels(self.order)


def gray_levels(count: int) -> np.ndarray:
    """The odd integers from count - 1 down to 1 - count, arranged by their Gray labels."""
    return gray_order(np.arange(count - 1.0, -count, -2))
