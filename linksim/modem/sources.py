"""Bit sources. Call one with a count, or with a shape (streams, count)."""

from typing import Annotated

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.random import Seed, derive_seed
from linksim.core.streaming import seed_of
from linksim.kernels.jit import kernel
from linksim.roles.source import Source

# The lower exponent m of the primitive trinomial x^order + x^m + 1.
PRBS_EXPONENTS = {5: 3, 6: 5, 7: 6, 9: 5, 10: 7, 11: 9, 15: 14, 20: 3, 23: 18, 29: 27, 31: 28}


class RandomBits(Source, name="random_bits"):
    """Independent, equally likely bits, the default source of a link.

    Call it with a count to get bits (time,), or with a shape (streams, time). The bits are uint8.

    >>> ls.RandomBits(seed=1)((2, 1000)).shape
    (2, 1000)
    """

    seed: Seed = None

    def process(self, count: np.ndarray) -> np.ndarray:
        return self.random.bits(count.shape[1])


class PRBS(Source, name="prbs"):
    r"""A pseudo-random binary sequence of maximal length.

    $$
    b[n] = b[n - N] \oplus b[n - m]
    $$

    Here $N$ is `order`, and the period is $2^N - 1$. The polynomials $x^N + x^m + 1$ are the usual ones of test
    equipment: $m$ is 6 for order 7, 5 for 9, 9 for 11, 14 for 15, 3 for 20, 18 for 23, and 28 for 31. The output is not
    inverted.

    Call it with a count to get bits (time,), or with a shape (streams, time). Stream 0 starts from a register of ones.
    All other streams, and so all other frames of a sweep, start elsewhere in the sequence.

    >>> ls.PRBS(7)(14)
    array([0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 1], dtype=uint8)
    """

    order: Annotated[int, about("Length of the register: 5, 6, 7, 9, 10, 11, 15, 20, 23, 29 or 31.")] = 15

    def check(self) -> None:
        if self.order not in PRBS_EXPONENTS:
            raise LinksimError(f"order must be one of {', '.join(map(str, PRBS_EXPONENTS))}, not {self.order}")

    def start(self, streams: int, dtype: np.dtype) -> None:
        period = 2**self.order - 1
        numbers = range(seed_of(self)[1], seed_of(self)[1] + streams)
        self._registers = np.array([derive_seed(n) % period + 1 if n else period for n in numbers], np.int64)

    def process(self, count: np.ndarray) -> np.ndarray:
        bits = np.empty(count.shape, np.uint8)
        _shift(self._registers, self.order, PRBS_EXPONENTS[self.order], bits)
        return bits


@kernel
def _shift(registers: np.ndarray, order: int, exponent: int, bits: np.ndarray) -> None:
    for stream in range(bits.shape[0]):
        register = registers[stream]
        for time in range(bits.shape[1]):
            bit = ((register >> (order - 1)) ^ (register >> (exponent - 1))) & 1
            register = ((register << 1) | bit) & ((1 << order) - 1)
            bits[stream, time] = bit
        registers[stream] = register
