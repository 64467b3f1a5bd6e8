"""Bounded-distance decoding of errors and erasures, for any code whose generator has a run of consecutive roots.

The steps are the syndromes, the Berlekamp-Massey algorithm, Chien's search and Forney's formula. Inside the kernel,
polynomials have their lowest coefficient first, and the symbol at `degree` has the locator base^degree.
"""

from typing import Any

import numpy as np

from linksim.coding.galois import Field
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel, subroutine

FAILED = -1


def find_errors(
    field: Field, first_root: int, roots: int, remainders: np.ndarray, length: int, erased: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to each word (words, length) to get a codeword, and how many symbols that changes (words,).

    The code has so many `roots`, from base^first_root on. `remainders` are those of the words after division by the
    generator, and `erased` (words, length) marks symbols as unknown. A word with no codeword in reach gets zeros, and
    the count `FAILED`.
    """
    errors, counts = np.zeros((len(remainders), length), np.uint16), np.zeros(len(remainders), np.int64)
    marks = np.zeros((len(remainders), 0), bool) if erased is None else np.ascontiguousarray(erased)
    scratch, values = np.empty((4, roots + 1), np.int64), np.empty(length, np.uint16)
    _decode(field, first_root % field.order, remainders, marks, scratch, values, errors, counts)
    return errors, counts


@inlined
def _times(field: Field, left: int, right: int) -> Any:
    return np.int64(simd.item(field.powers, simd.item(field.logarithms, left) + simd.item(field.logarithms, right)))


@inlined
def _inverse(field: Field, element: int) -> Any:
    return np.int64(field.powers[field.order - field.logarithms[element]])


@inlined
def _add_powers(field: Field, exponent: int, step: int, sums: np.ndarray) -> None:
    """Add base^(exponent + i step) to each sums[i]. Both numbers are at most the field's order."""
    for index in range(len(sums)):
        sums[index] ^= simd.item(field.powers, exponent)
        exponent += step
        exponent -= field.order if exponent >= field.order else 0


@subroutine
def _find_syndromes(field: Field, first_root: int, remainder: np.ndarray, syndromes: np.ndarray) -> bool:
    """A word and its remainder agree at the generator's roots. Returns whether the remainder is not zero."""
    syndromes[:] = 0
    is_wrong = False
    for degree in range(len(remainder)):
        coefficient = remainder[len(remainder) - 1 - degree]
        if coefficient:
            is_wrong = True
            _add_powers(field, (field.logarithms[coefficient] + degree * first_root) % field.order, degree, syndromes)
    return is_wrong


@subroutine
def _locate_erasures(field: Field, erased: np.ndarray, locator: np.ndarray) -> int:
    """Start `locator` with a factor for each erasure, as far as it has room. Returns their number."""
    locator[:] = 0
    locator[0], count = 1, 0
    for degree in range(len(erased)):
        if erased[len(erased) - 1 - degree]:
            count += 1
            for index in range(count if count < len(locator) else 0, 0, -1):
                locator[index] ^= _times(field, locator[index - 1], field.powers[degree])
    return count


@subroutine
def _berlekamp_massey(field: Field, syndromes: np.ndarray, erasures: int, locator: np.ndarray, last: np.ndarray) -> int:
    """Extend the erasures' `locator` to the shortest register that gives the syndromes. Returns its length."""
    for index in range(len(locator)):
        last[index] = locator[index]
    length, shift, scale = erasures, 0, 1
    for step in range(erasures, len(syndromes)):
        shift += 1
        discrepancy = 0
        for index in range(min(length, step) + 1):
            discrepancy ^= _times(field, locator[index], syndromes[step - index])
        if not discrepancy:
            continue
        factor, grows = _times(field, discrepancy, scale), 2 * length <= step + erasures
        if grows:
            length = step + 1 + erasures - length
        for index in range(length, -1, -1):  # Downwards, so that `last` is read before it is replaced.
            before = locator[index]
            if index >= shift:
                locator[index] ^= _times(field, factor, last[index - shift])
            if grows:
                last[index] = before
        if grows:
            shift, scale = 0, _inverse(field, discrepancy)
    return length


@subroutine
def _chien_search(field: Field, locator: np.ndarray, values: np.ndarray) -> int:
    """Put the locator's value at base^-degree into values[degree]. Returns the number of roots among them."""
    values[:] = 1
    for index in range(1, len(locator)):
        if locator[index]:
            _add_powers(field, np.int64(field.logarithms[locator[index]]), field.order - index, values)
    roots = 0
    for degree in range(len(values)):
        roots += values[degree] == 0
    return roots


@subroutine
def _forney(field: Field, first_root: int, locator: np.ndarray, evaluator: np.ndarray, degree: int) -> int:
    """The error's value at a root of the locator."""
    point, numerator, derivative = field.powers[field.order - degree], 0, 0
    for index in range(len(locator) - 2, -1, -1):
        numerator = _times(field, numerator, point) ^ evaluator[index]
        derivative = _times(field, derivative, point) ^ (0 if index & 1 else locator[index + 1])
    factor = field.powers[degree * (field.order + 1 - first_root) % field.order]
    return _times(field, _times(field, numerator, factor), _inverse(field, derivative))


@kernel
def _decode(
    field: Field,
    first_root: int,
    remainders: np.ndarray,
    erased: np.ndarray,
    scratch: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    counts: np.ndarray,
) -> None:
    roots = scratch.shape[1] - 1
    syndromes, locator, last, evaluator = scratch[0][:roots], scratch[1], scratch[2], scratch[3]
    for word in range(len(remainders)):
        erasures = _locate_erasures(field, erased[word], locator)
        if erasures > roots:
            counts[word] = FAILED
            continue
        if not _find_syndromes(field, first_root, remainders[word], syndromes):
            continue
        length = _berlekamp_massey(field, syndromes, erasures, locator, last)
        if 2 * length - erasures > roots or _chien_search(field, locator[: length + 1], values) != length:
            counts[word] = FAILED
            continue
        for index in range(length):
            evaluator[index] = 0
            for term in range(index + 1):
                evaluator[index] ^= _times(field, locator[term], syndromes[index - term])
        for degree in range(len(values)):
            if not values[degree]:
                error = _forney(field, first_root, locator[: length + 1], evaluator, degree)
                errors[word, len(values) - 1 - degree] = error
                counts[word] += error != 0
