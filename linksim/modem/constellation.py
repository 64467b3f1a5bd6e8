"""A constellation of the user's own."""

from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.geometry import least_distance
from linksim.core.numbers import NUMBERS, parse_numbers
from linksim.core.parameters import Parsed, about
from linksim.modem.modulator import Modulator


def _parse_points(value: Any) -> np.ndarray:
    return parse_numbers(value.constellation if hasattr(value, "num_bits_symbol") else value, limit=1024)


def _parse_labels(value: Any) -> np.ndarray:
    labels = parse_numbers(value, limit=1024)
    if np.iscomplexobj(labels) or sorted(labels) != list(range(len(labels))):
        raise LinksimError(f"give each of the labels 0 to {len(labels) - 1} once")
    return labels.astype(int)


class Constellation(Modulator, name="constellation"):
    """A modulator with your own constellation points, or those of a CommPy modem.

    The number of points is a power of two, up to 1024. They are scaled to unit mean energy. `symbols[i]` is sent for
    the bits of `labels[i]`, most significant bit first. By default the labels count up from 0. Bits
    (..., symbols x bits per symbol) become symbols (..., symbols).

    >>> ls.Constellation([1, 1j, -1, -1j], labels=[0, 1, 3, 2])([1, 1, 0, 1])
    array([-1.+0.j,  0.+1.j])
    """

    symbols: Annotated[Any, Parsed(_parse_points, NUMBERS), about("The points, at any scale.")]
    labels: Annotated[Any, Parsed(_parse_labels, "a list of whole numbers"), about("The label of each point.")] = None

    def check(self) -> None:
        count = len(self.symbols)
        if count < 2 or count & (count - 1):
            raise LinksimError(f"symbols has {count} point(s); give 2, 4, 8 or another power of two")
        if self.labels is not None and len(self.labels) != count:
            raise LinksimError(f"there are {count} symbols but {len(self.labels)} labels; give one label for each")
        if least_distance(self.symbols) < 1e-5 * np.abs(self.symbols).max():
            raise LinksimError("two of the symbols coincide, so no receiver could tell them apart; move one")

    def _unscaled_points(self) -> np.ndarray:
        return self.symbols if self.labels is None else self.symbols[np.argsort(self.labels)]
