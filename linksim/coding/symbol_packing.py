"""Between a stream's bits and a code's symbols."""

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import kernel


class Packing:
    """`values[u]` is the number that stands for the field element u, and must be linear in u's bits."""

    def __init__(self, values: np.ndarray, is_lowest_first: bool) -> None:
        self.size = (len(values) - 1).bit_length()
        self.values, self.elements = values, np.argsort(values).astype(np.uint16)
        # A pattern holds a symbol's bits as they are sent, with the first one lowest.
        places = np.arange(self.size)
        reversed_values = (values[:, None] >> places & 1) @ (1 << places[::-1])
        self._patterns = (values if is_lowest_first else reversed_values).astype(np.uint16)
        self._elements_of_patterns = np.argsort(self._patterns).astype(np.uint16)

    def read(self, bits: np.ndarray) -> np.ndarray:
        """Bits (rows, symbols x size) as field elements (rows, symbols)."""
        elements = np.empty((len(bits), bits.shape[1] // self.size), np.uint16)
        _read(np.ascontiguousarray(bits).reshape(-1), self.size, self._elements_of_patterns, elements.reshape(-1))
        return elements

    def add(self, elements: np.ndarray, bits: np.ndarray, start: int = 0) -> None:
        """Add `elements` (rows, symbols) to the contiguous `bits`, from the column `start` on. Zeros cost little."""
        _add(np.ascontiguousarray(elements), self.size, self._patterns, bits, start)


@kernel
def _read(bits: np.ndarray, size: int, table: np.ndarray, elements: np.ndarray) -> None:
    together, mask = 64 // size, np.uint64((1 << size) - 1)
    for first in range(0, len(elements), together):
        packed = np.uint64(0)
        if first * size + 64 <= len(bits):
            packed = simd.lane_bits(simd.load(bits, (first * size,)) != 0)
        else:
            for index in range(len(bits) - first * size):
                packed |= np.uint64(bits[first * size + index] != 0) << np.uint64(index)
        for index in range(first, min(first + together, len(elements))):
            simd.put(elements, index, table[packed & mask])
            packed >>= np.uint64(size)


@kernel
def _add(elements: np.ndarray, size: int, patterns: np.ndarray, bits: np.ndarray, start: int) -> None:
    for row in range(len(elements)):
        for index in range(elements.shape[1]):
            if elements[row, index]:
                pattern = patterns[elements[row, index]]
                for place in range(size):
                    bits[row, start + index * size + place] ^= (pattern >> place) & 1
