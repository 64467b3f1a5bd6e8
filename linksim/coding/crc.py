"""Cyclic redundancy checks."""

import re
from typing import Annotated, Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parsed, about
from linksim.core.signals import BITS
from linksim.core.streaming import as_called, stream_count
from linksim.core.traits import Traits
from linksim.kernels.jit import kernel
from linksim.roles.coder import Decoder, Encoder, WordLength, as_bits, word_length

POLYNOMIALS = {"crc8": 0x107, "crc16": 0x11021, "crc24": 0x1864CFB, "crc32": 0x104C11DB7}


def _parse_polynomial(value: Any) -> str:
    if isinstance(value, str) and not re.fullmatch(r"0x[0-9a-f]+|0b[01]+", value.lower()):
        return match_name("polynomial", value, POLYNOMIALS)
    number = int(value, 0) if isinstance(value, str) else value
    if not isinstance(number, int) or not 3 <= number < 1 << 62 or not number & 1:
        raise LinksimError(f"give all its terms, the highest and 1 included, such as 0x11021; got {brief(value)}")
    return hex(number)


class CRC(Encoder, name="crc"):
    r"""Append a cyclic redundancy check to each word.

    $$
    r(D) = u(D) D^n \bmod g(D)
    $$

    Here $u$ is the word, and $g$ is the `polynomial`, of degree $n$. The remainder $r$ is sent highest bit first. Bits
    (..., words x length) become bits (..., words x (length + n)). A link appends `crc_checker` to its receivers.

    "crc16" is CCITT's polynomial, "crc24" is LTE's first, and "crc32" is Ethernet's. With `preset` and `inverted`, and
    bytes sent lowest bit first, the checks are those of HDLC and Ethernet.

    >>> ls.CRC(0b1011).run([1, 1, 0, 1])
    array([1, 1, 0, 1, 0, 0, 1], dtype=uint8)
    """

    polynomial: Annotated[
        Any, Parsed(_parse_polynomial, f"{', '.join(POLYNOMIALS)}, or a number such as 0x11021"), about("The divisor.")
    ] = "crc16"
    length: WordLength = None
    preset: Annotated[bool, about("Start the register from ones.")] = False
    inverted: Annotated[bool, about("Invert the remainder.")] = False

    @property
    def _divisor(self) -> int:
        return POLYNOMIALS.get(self.polynomial) or int(self.polynomial, 0)

    @property
    def sizes(self) -> tuple[int, int]:
        length = word_length(self, self.length)
        return length, length + self._divisor.bit_length() - 1

    @property
    def word_layout(self) -> None:
        return None

    def input_length(self, outputs: int) -> int:
        return outputs - self._divisor.bit_length() + 1

    def inverse(self) -> list[Block]:
        return [CRCChecker()]

    def encode(self, words: np.ndarray) -> np.ndarray:
        rows, degree = np.ascontiguousarray(words).reshape(-1, words.shape[2]), self._divisor.bit_length() - 1
        checks = np.empty((len(rows), degree), np.uint8)
        _divide(rows, self._divisor, ((1 << degree) - 1) * self.preset, checks)
        return np.concatenate([words, (checks ^ self.inverted).reshape(*words.shape[:2], degree)], axis=2)


class CRCChecker(Decoder, name="crc_checker"):
    """Check each word's CRC, and drop the check bits.

    Afterwards, `passed` says for each word of the last call whether its check was right. Bits or LLRs (..., words x
    (length + check bits)) become bits (..., words x length).

    >>> checker = ls.CRCChecker().tell(code=ls.CRC(0b1011, length=4))
    >>> checker([1, 1, 0, 1, 0, 0, 1, 1, 1, 1, 1, 0, 0, 1]), checker.passed
    (array([1, 1, 0, 1, 1, 1, 1, 1], dtype=uint8), array([ True, False]))
    """

    gives = BITS
    undoes = CRC
    traits = Traits(place="receiver", in_words=True)

    @property
    def passed(self) -> np.ndarray:
        """Shape (words,) or (streams, words)."""
        return as_called(self, vars(self).get("_passed", np.zeros((stream_count(self) or 1, 0), bool)))

    def process(self, signal: np.ndarray) -> np.ndarray:
        self._passed = np.zeros((len(signal), 0), bool)
        return super().process(signal)

    def flush(self) -> np.ndarray:
        return np.zeros((stream_count(self), 0), np.uint8)

    def decode(self, words: np.ndarray) -> np.ndarray:
        bits = as_bits(words)
        data = bits[..., : self.encoder.sizes[0]]
        self._passed = (self.encoder.encode(data) == bits).all(axis=2)
        return data


@kernel
def _divide(rows: np.ndarray, divisor: int, start: int, checks: np.ndarray) -> None:
    degree = checks.shape[1]
    for row in range(len(rows)):
        register = start
        for bit in rows[row]:
            register = (register << 1) ^ (np.int64(bit) << degree)
            register ^= divisor * (register >> degree)
        for place in range(degree):
            checks[row, place] = (register >> (degree - 1 - place)) & 1
