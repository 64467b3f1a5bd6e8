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
    """Send each bit `times` times in a row.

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
    """Add the LLRs of each bit's copies, or with hard decisions, count their votes. It gives LLRs.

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
    """The (2^m - 1, 2^m - 1 - m) Hamming code, with m parity bits after the data. It corrects one error in a word.

    The check matrix's columns are the numbers with several ones, rising, and then those with a single one, falling.

    >>> ls.Hamming(3)([1, 0, 0, 0])
    array([1, 0, 0, 0, 0, 1, 1], dtype=uint8)
    """

    parity_bits: Annotated[int, about("m; 3 gives the (7, 4) code.", ge=2, le=10)] = 3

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
    """Flip the bit that the syndrome points at; or with soft decisions, pick the likeliest codeword, up to (15, 11).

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
