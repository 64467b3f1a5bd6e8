"""Interleavers. They work on bits, LLRs or samples alike."""

from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.random import RandomStreams, derive_seed
from linksim.core.signals import ANY, SAMPLES
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.roles.coder import Decoder, Encoder, WordLength, word_length


class Interleaver(Encoder):
    takes = ANY
    traits = Encoder.traits.but(rearranges=True)

    def describe(self, wire: Wire) -> Wire:
        if wire.kind == SAMPLES and wire.transmitter:
            raise LinksimError(f"in a link, {self.label} works on bits; put it before the modulator")
        return super().describe(wire)

    def inverse(self) -> list[Block]:
        return [Deinterleaver()]


class Permutation(Interleaver):
    @cached_property
    def order(self) -> np.ndarray:
        """Output i of a word is its input order[i]."""
        raise NotImplementedError

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.order), len(self.order)

    def encode(self, words: np.ndarray) -> np.ndarray:
        return words.take(self.order, axis=-1)

    def _restore(self, words: np.ndarray) -> np.ndarray:
        return words.take(self._inverse_order, axis=-1)

    @cached_property
    def _inverse_order(self) -> np.ndarray:
        return np.argsort(self.order)


class BlockInterleaver(Permutation, name="block_interleaver"):
    """Write each word into a table by rows, and read it out by columns.

    Neighbouring bits end up `rows` apart, so a burst of errors is spread out. Values (..., words x length) keep their
    shape.

    >>> ls.BlockInterleaver(2, 3)(np.arange(6))
    array([0, 3, 1, 4, 2, 5])
    """

    rows: Annotated[int, about("Rows of the table.", ge=1, le=4096)] = 16
    columns: Annotated[int | None, about("Columns. Default: enough for the whole frame.", ge=1, le=1 << 14)] = None

    @property
    def length(self) -> int | None:
        """Of a word, if the frame does not set it."""
        return self.columns and self.rows * self.columns

    @cached_property
    def order(self) -> np.ndarray:
        if not (self.columns or self.told.frame_length):
            raise LinksimError(
                "block_interleaver does not know how long a word is; give it columns, or use run for one word"
            )
        length = word_length(self, self.length)
        table = np.arange(-(-length // self.rows) * self.rows).reshape(self.rows, -1).T.ravel()
        return table[table < length]


class RandomInterleaver(Permutation, name="random_interleaver"):
    """Shuffle each word by one fixed pseudo-random permutation.

    Every word, stream and frame uses the same permutation. Values (..., words x length) keep their shape.

    >>> shuffled = ls.RandomInterleaver(6)(np.arange(6))
    >>> shuffled.tolist() != sorted(shuffled) == [0, 1, 2, 3, 4, 5]
    True
    """

    length: WordLength = None
    sequence: Annotated[int, about("Which permutation.", ge=0)] = 0

    @cached_property
    def order(self) -> np.ndarray:
        keys = RandomStreams(derive_seed("interleaver", self.sequence), 1).uniform(word_length(self, self.length))
        return np.argsort(keys[0], kind="stable")


class ConvolutionalInterleaver(Interleaver, name="convolutional_interleaver"):
    r"""Forney's convolutional interleaver.

    $$
    y[n] = x[n - (n \bmod B) B S]
    $$

    The inputs go to $B$ `branches` in turn. Branch $i$ is a delay line of $i S$ cells, where $S$ is `step`, and starts
    filled with zeros. Together with its deinterleaver it delays by $B (B - 1) S$ inputs, half as much as a block
    interleaver would. Values (..., time) keep their shape, if the time is a multiple of $B$.

    With `symbol_bits`, that many inputs move together as one. DVB's outer interleaver has `symbol_bits = 8`.

    >>> ls.ConvolutionalInterleaver(2, 1)([1, 2, 3, 4, 5, 6])
    array([1, 0, 3, 2, 5, 4])
    """

    branches: Annotated[int, about("Number of delay lines.", ge=1, le=256)] = 12
    step: Annotated[int, about("Cells by which each branch is longer than the one before.", ge=1, le=256)] = 17
    symbol_bits: Annotated[int, about("Bits that stay together in a cell.", ge=1, le=16)] = 1

    @property
    def sizes(self) -> tuple[int, int]:
        return self.branches * self.symbol_bits, self.branches * self.symbol_bits

    @property
    def run_out(self) -> int:
        return self.sizes[0] * (self.branches - 1) * self.step

    @property
    def _delays(self) -> np.ndarray:
        """Of each input of a word, in words."""
        return np.repeat(np.arange(self.branches) * self.step, self.symbol_bits)

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._lines = _DelayLines(self._delays, 0)

    def encode(self, words: np.ndarray) -> np.ndarray:
        return self._lines(words)


class _DelayLines:
    """Delays column i of (streams, words, columns) by delays[i] words, and drops the first `skip` words."""

    def __init__(self, delays: np.ndarray, skip: int) -> None:
        self._delays, self._to_skip = delays, skip
        self._past: np.ndarray | None = None

    def __call__(self, words: np.ndarray) -> np.ndarray:
        longest, count = int(self._delays.max()), words.shape[1]
        past = np.zeros((len(words), longest, words.shape[2]), words.dtype) if self._past is None else self._past
        joined, skipped = np.concatenate([past, words], axis=1), min(self._to_skip, count)
        self._past, self._to_skip = joined[:, count:], self._to_skip - skipped
        return joined[:, np.arange(skipped, count)[:, None] + longest - self._delays, np.arange(words.shape[2])]


class Deinterleaver(Decoder, name="deinterleaver"):
    """Undo the transmitter's interleaver.

    It takes bits, LLRs or samples (..., time), and gives the same values in their original order.

    >>> (ls.RandomInterleaver() >> ls.Deinterleaver()).run([1.0, 2.0, 3.0, 4.0])
    array([1., 2., 3., 4.])
    """

    undoes = Interleaver
    traits = Traits(place="receiver", in_words=True)
    gives = ANY

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        if isinstance(code := self.encoder, ConvolutionalInterleaver):
            self._lines = _DelayLines(code._delays[::-1], code.run_out // code.sizes[0])

    def decode(self, words: np.ndarray) -> np.ndarray:
        return self.encoder._restore(words) if isinstance(self.encoder, Permutation) else self._lines(words)
