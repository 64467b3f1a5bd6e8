"""The standard Reed-Solomon codes, and the tables that a code's parameters lead to."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linksim.coding.algebraic_decoder import find_errors
from linksim.coding.division import Divider
from linksim.coding.galois import PRIMITIVE_POLYNOMIALS, Field, dual_coordinates, field_of, polynomial_with_roots
from linksim.coding.symbol_packing import Packing
from linksim.core.errors import LinksimError

MAX_PARITY = 4096  # Symbols. The decoder's work grows with their square.
_CCSDS_POLYNOMIAL, _CCSDS_BASIS = 0x187, 117  # Its basis is dual to the powers of alpha^117.


class _Choices(NamedTuple):
    n: int = 255
    k: int = 223
    field_polynomial: int | None = None
    first_root: int = 0
    root_step: int = 1
    bit_order: str = "msb_first"
    dual_basis: bool = False


_STANDARDS = {
    "kp4": _Choices(544, 514, 0x409, bit_order="lsb_first"),  # IEEE 802.3, clause 91.
    "kr4": _Choices(528, 514, 0x409, bit_order="lsb_first"),
    "dvb": _Choices(204, 188, 0x11D),  # ETSI EN 300 744.
    "ccsds": _Choices(255, 223, _CCSDS_POLYNOMIAL, first_root=112, root_step=11, dual_basis=True),  # CCSDS 131.0-B.
}


class Design(NamedTuple):
    n: int
    k: int
    first_root: int
    field: Field
    divider: Divider
    packing: Packing

    def errors_of(self, words: np.ndarray, erased: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """What `find_errors` gives for `words` (words, n) of field elements."""
        return find_errors(self.field, self.first_root, self.n - self.k, self.divider.remainders(words), self.n, erased)


@lru_cache(maxsize=16)
def design_of(standard: str | None, symbol_bits: int | None, **parameters: Any) -> Design:
    """The code that a block's parameters describe. For None it takes the standard's value, or the usual one."""
    usual = _STANDARDS[standard] if standard else _Choices()
    chosen = usual._replace(**{name: value for name, value in parameters.items() if value is not None})
    n, k = chosen.n, chosen.k
    if parameters["k"] is None and n != usual.n:
        if not standard:
            raise LinksimError(f"n = {n} needs k, the number of message symbols; give that too")
        k = n - (usual.n - usual.k)
    if not 0 < k < n:
        raise LinksimError(f"k must lie from 1 to n - 1, but n = {n} and k = {k}; give both in symbols, n first")
    if n - k > MAX_PARITY:
        raise LinksimError(f"n - k = {n - k} is over the limit of {MAX_PARITY} parity symbols; raise k")
    polynomial = _polynomial(chosen, symbol_bits)
    field = field_of(polynomial, chosen.root_step)
    if chosen.dual_basis and polynomial != _CCSDS_POLYNOMIAL:
        raise LinksimError("the dual basis belongs to the field of CCSDS; give standard = 'ccsds', or turn it off")
    values = np.arange(field.order + 1, dtype=np.uint16)
    if chosen.dual_basis:
        values = dual_coordinates(field_of(polynomial), _CCSDS_BASIS)
    divider = Divider(field, polynomial_with_roots(field, chosen.first_root + np.arange(n - k)))
    return Design(n, k, chosen.first_root, field, divider, Packing(values, chosen.bit_order == "lsb_first"))


def _polynomial(chosen: _Choices, symbol_bits: int | None) -> int:
    polynomial = chosen.field_polynomial or PRIMITIVE_POLYNOMIALS[symbol_bits or chosen.n.bit_length()]
    degree = polynomial.bit_length() - 1
    if symbol_bits not in (None, degree):
        raise LinksimError(
            f"the field's polynomial {polynomial:#x} has the degree {degree}, but symbol_bits is {symbol_bits}; give "
            "a field_polynomial with its highest term, or leave out symbol_bits"
        )
    if chosen.n >= 1 << degree:
        raise LinksimError(
            f"a codeword has at most {(1 << degree) - 1} symbols of {degree} bits, but n = {chosen.n}; lower n, or "
            "take a larger field"
        )
    return polynomial
