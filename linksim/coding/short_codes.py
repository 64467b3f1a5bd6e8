"""Repetition and Hamming codes."""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.signals import BITS, LLRS
from linksim.core.traits import SOFT, Traits
from linksim.core.wire import Wire
from linksim.roles.coder import Decoder, Encoder, as_bits, as_llrs

Decisions = Annotated[Literal["soft", "hard"], about("Weigh the bits by their LLRs, or take their signs alone.")]


class Repetition(Encoder, name="repetition"):
    """A repetition code, which sends each bit several times in a row.

    Bits (..., time) become bits (..., time x times). A link appends `repetition_decoder` to its receivers.

    >>> ls.Repetition(3)([1, 0])
    array([1, 1, 1, 0, 0, 0], dtype=uint8)
    """

    times: Annotated[int, about("Copies of each bit.", ge=1, le=1024)] = 3

    @property
    def sizes(self) -> tuple[int, int]:
        return 1, self.times

    def inverse(self) -> list[Block]:
        return [RepetitionDecoder()]

    def encode(self, words: np.ndarray) -> np.ndarray:
        return np.repeat(words, self.times, axis=2)


class RepetitionDecoder(Decoder, name="repetition_decoder"):
    r"""Decode a repetition code by adding the LLRs of each bit's copies.

    $$
    L = \sum_i L_i
    $$

    With hard decisions it adds only the signs of the $L_i$, which is a majority vote. LLRs or bits (..., time x times)
    become LLRs (..., time).

    >>> ls.RepetitionDecoder()([0.5, 0.5, -3.0], code=ls.Repetition(3))
    array([-2.])
    """

    decisions: Decisions = "soft"

    gives = LLRS
    undoes = Repetition

    def decode(self, words: np.ndarray) -> np.ndarray:
        llrs = as_llrs(words)
        return (llrs if self.decisions == "soft" else 2 * np.sign(llrs)).sum(axis=2)


class Hamming(Encoder, name="hamming"):
    r"""A Hamming code, which corrects one error in each word.

    $$
    n = 2^m - 1, \quad k = n - m
    $$

    A word has $k$ data bits, followed by $m$ `parity_bits`. Bits (..., words x k) become bits (..., words x n).

    The columns of the parity-check matrix are binary numbers: first those with several ones in rising order, and then
    those with a single one in falling order.

    >>> ls.Hamming(3)([1, 0, 0, 0])
    array([1, 0, 0, 0, 0, 1, 1], dtype=uint8)
    """

    parity_bits: Annotated[int, about("Parity bits in a word; 3 gives the (7, 4) code.", ge=2, le=10)] = 3

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self._columns) - self.parity_bits, len(self._columns)

    @cached_property
    def _columns(self) -> np.ndarray:
        numbers = np.arange(1, 1 << self.parity_bits, dtype=np.int16)
        return np.append(numbers[np.bitwise_count(numbers) > 1], numbers[np.bitwise_count(numbers) == 1][::-1])

    def _syndromes(self, words: np.ndarray) -> np.ndarray:
        return np.bitwise_xor.reduce(words * self._columns[: words.shape[-1]], axis=-1)[..., None]

    def inverse(self) -> list[Block]:
        return [HammingDecoder()]

    def encode(self, words: np.ndarray) -> np.ndarray:
        return np.concatenate([words, self._syndromes(words) & self._columns[-self.parity_bits :] > 0], axis=-1)


class HammingDecoder(Decoder, name="hamming_decoder"):
    """Decode a Hamming code by its syndrome, or by maximum likelihood.

    With hard decisions it flips the bit that the syndrome points at. With soft decisions it tries every codeword and
    picks the likeliest, for codes up to (15, 11). Bits or LLRs (..., words x coded bits) become bits
    (..., words x data bits).

    >>> ls.HammingDecoder()([1, 0, 1, 0, 0, 1, 1], code=ls.Hamming(3))
    array([1, 0, 0, 0], dtype=uint8)
    """

    decisions: Decisions = "hard"

    gives = BITS
    undoes = Hamming

    @property
    def traits(self) -> Traits:
        return super().traits.but(needs=(SOFT,) if self.decisions == "soft" else ())

    @cached_property
    def _codewords(self) -> np.ndarray:
        if self.encoder.parity_bits > 4:
            raise LinksimError('soft decisions try every codeword, which takes parity_bits of 4 or less; use "hard"')
        length = self.encoder.sizes[0]
        return self.encoder.encode(((np.arange(1 << length)[:, None] >> np.arange(length)) & 1).astype(np.uint8))

    def describe(self, wire: Wire) -> Wire:
        _ = self.decisions == "soft" and self._codewords
        return super().describe(wire)

    def decode(self, words: np.ndarray) -> np.ndarray:
        length = self.encoder.sizes[0]
        if self.decisions == "hard":
            bits = as_bits(words)
            return (bits ^ (self.encoder._syndromes(bits) == self.encoder._columns))[..., :length]
        llrs = as_llrs(words).reshape(-1, words.shape[2])
        ones = self._codewords.T.astype(llrs.dtype)
        best = [np.argmin(llrs[start : start + 1024] @ ones, axis=1) for start in range(0, len(llrs), 1024)]
        return self._codewords[np.concatenate(best), :length]
