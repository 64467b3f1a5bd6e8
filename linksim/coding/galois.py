"""The finite fields GF(2^m), as tables of powers and logarithms.

An element is a whole number whose bit i is the coefficient of alpha^i. Adding is exclusive or.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.errors import LinksimError

# A primitive polynomial of each degree, with as few terms as there can be.
PRIMITIVE_POLYNOMIALS = dict(
    enumerate(
        (0x7, 0xB, 0x13, 0x25, 0x43, 0x89, 0x11D, 0x211, 0x409, 0x805, 0x1053, 0x201B, 0x4443, 0x8003, 0x1100B), start=2
    )
)


class Field(NamedTuple):
    """The tables of a field, to the base of one primitive element.

    The logarithm of zero is twice the `order`, and the powers from there on are zero. So a product needs no test.
    """

    order: int  # The number of nonzero elements.
    powers: np.ndarray
    logarithms: np.ndarray


@lru_cache(maxsize=8)
def field_of(polynomial: int, step: int = 1) -> Field:
    """The field in which alpha is a root of `polynomial`, with alpha^step as the base of its tables."""
    degree = polynomial.bit_length() - 1
    order, elements = (1 << degree) - 1, [1]
    for _ in range(order):
        doubled = elements[-1] << 1
        elements.append(doubled ^ polynomial if doubled > order else doubled)
    if elements.pop() != 1 or len(set(elements)) != order:
        usual = PRIMITIVE_POLYNOMIALS[degree]
        raise LinksimError(f"the polynomial {polynomial:#x} is not primitive; give one that is, such as {usual:#x}")
    if math.gcd(step, order) != 1:
        raise LinksimError(f"a step of {step} between roots repeats them; give one with no factor of {order}")
    cycle = np.array(elements, np.uint16)[np.arange(order) * step % order]
    logarithms = np.full(order + 1, 2 * order, np.int32)
    logarithms[cycle] = np.arange(order)
    return Field(order, np.concatenate([cycle, cycle, np.zeros(2 * order + 1, np.uint16)]), logarithms)


def multiply(field: Field, left: ArrayLike, right: ArrayLike) -> np.ndarray:
    """The products of two arrays of elements, which broadcast."""
    return field.powers[field.logarithms[np.asarray(left)] + field.logarithms[np.asarray(right)]]


def polynomial_with_roots(field: Field, exponents: ArrayLike) -> np.ndarray:
    """The monic polynomial whose roots are these powers of the base, highest coefficient first."""
    roots = field.powers[np.asarray(exponents) % field.order]
    coefficients = np.zeros(len(roots) + 1, np.uint16)
    coefficients[0] = 1
    for degree, root in enumerate(roots, start=1):
        coefficients[1 : degree + 1] ^= multiply(field, coefficients[:degree], root)
    return coefficients


def dual_coordinates(field: Field, exponent: int) -> np.ndarray:
    """Every element in the basis that is dual to 1, b, b^2, ..., where b is the base to the power `exponent`.

    Coordinate j of u is the trace of u b^j. Coordinate 0 is the highest bit.
    """
    degree, elements = field.order.bit_length(), np.arange(field.order + 1, dtype=np.uint16)
    traces, conjugates = np.zeros_like(elements), elements
    for _ in range(degree):
        traces, conjugates = traces ^ conjugates, multiply(field, conjugates, conjugates)
    basis = field.powers[exponent * np.arange(degree) % field.order]
    return (traces[multiply(field, elements[:, None], basis)] @ (1 << np.arange(degree)[::-1])).astype(np.uint16)
