"""Quadrature amplitude modulation."""

from typing import Annotated

import numpy as np

from linksim.core.parameters import about
from linksim.modem.modulator import Modulator, check_order
from linksim.modem.pam import gray_levels


class QAM(Modulator, name="qam"):
    """Quadrature amplitude modulation.

    $$
    s = c (a + j b)
    $$

    Here $a$ and $b$ are odd integers, and $c$ gives unit mean energy. The first bits of a symbol choose $a$ and the
    last choose $b$, each as in Gray-coded PAM. Bits (..., symbols x bits per symbol) become complex symbols
    (..., symbols).

    Order 8 is a 4 by 2 rectangle. Orders 32, 128 and 512 are crosses, for which no Gray labelling exists. They are made
    by folding the outer columns of a Gray rectangle onto its top and bottom.

    >>> ls.QAM(16)([0, 0, 0, 0, 1, 1, 0, 1]) * np.sqrt(10)
    array([ 3.+3.j, -1.+1.j])
    """

    order: Annotated[int, about("Number of points M, a power of two.", ge=4, le=1024)] = 16

    def check(self) -> None:
        check_order(self.order)

    def _unscaled_points(self) -> np.ndarray:
        rows = 1 << ((self.order.bit_length() - 1) // 2)
        columns = self.order // rows
        real, imaginary = (grid.ravel() for grid in np.meshgrid(gray_levels(columns), gray_levels(rows), indexing="ij"))
        if columns == rows or self.order == 8:
            return real + 1j * imaginary
        across, up = np.abs(real), np.abs(imaginary)
        folded = np.where(up > rows / 2, across - rows + 1j * (2 * rows - up), 2 * rows - across + 1j * (up + rows))
        quadrant = np.where(across > 1.5 * rows, folded, across + 1j * up)
        return np.sign(real) * quadrant.real + 1j * np.sign(imaginary) * quadrant.imag
