"""Dividing many words by one generator polynomial. The remainder is a cyclic code's parity, and its check."""

import numpy as np

from linksim.coding.galois import Field, multiply
from linksim.kernels import simd
from linksim.kernels.jit import kernel

_WORDS_IN_TURN = 16  # A step reads what the last one wrote, which stalls unless other words come between.


class Divider:
    """Long division by the monic `generator`. All polynomials have their highest coefficient first."""

    def __init__(self, field: Field, generator: np.ndarray) -> None:
        self.degree = len(generator) - 1
        # A symbol's multiple of the generator is the sum of those of its two bytes, which keeps the table small.
        factors = np.append(np.arange(256), np.arange(256) << 8) & field.order
        self._multiples = simd.aligned_zeros((512, simd.padded_length(self.degree, np.uint16)), np.uint16)
        self._multiples[:, : self.degree] = multiply(field, factors[:, None], generator[1:])

    def parity(self, messages: np.ndarray) -> np.ndarray:
        """The remainders (words, degree) of `messages` (words, length), each times x^degree."""
        remainders = np.empty((len(messages), self.degree), np.uint16)
        scratch = np.empty((_WORDS_IN_TURN, messages.shape[1] + self._multiples.shape[1]), np.uint16)
        _divide(np.ascontiguousarray(messages), self._multiples, scratch, remainders)
        return remainders

    def remainders(self, words: np.ndarray) -> np.ndarray:
        """The remainders (words, degree) of `words` (words, length). A codeword's is zero."""
        return self.parity(words[:, : -self.degree]) ^ words[:, -self.degree :]


@kernel
def _divide(messages: np.ndarray, multiples: np.ndarray, scratch: np.ndarray, remainders: np.ndarray) -> None:
    length, width, pitch = messages.shape[1], multiples.shape[1], scratch.shape[1]
    like = simd.filled(scratch, 0)
    for first in range(0, len(messages), len(scratch)):
        count = min(len(scratch), len(messages) - first)
        for word in range(count):
            for index in range(length):
                scratch[word, index] = messages[first + word, index]
            for index in range(width):
                simd.put(scratch, word * pitch + length + index, np.uint16(0))
        for index in range(length):
            for lane in range(0, width, simd.width(scratch)):
                for word in range(count):
                    place = word * pitch + index
                    leading = np.int64(simd.item(scratch, place))
                    low = simd.fetch(multiples, (leading & 255) * width + lane, like)
                    high = simd.fetch(multiples, (256 + (leading >> 8)) * width + lane, like)
                    simd.put(scratch, place + 1 + lane, simd.fetch(scratch, place + 1 + lane, like) ^ low ^ high)
        for word in range(count):
            for index in range(remainders.shape[1]):
                remainders[first + word, index] = scratch[word, length + index]
