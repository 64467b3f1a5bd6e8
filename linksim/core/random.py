"""Random streams that depend on a seed and a stream number alone, never on chunking, batching or workers."""

import hashlib
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np

from linksim.core import philox
from linksim.core.antennas import folded
from linksim.core.parameters import about
from linksim.core.philox import GROUP

Seed = Annotated[
    int | None, about("Fixes its random numbers outside a sweep; without it each new block differs.", ge=0)
]


@lru_cache(maxsize=4096, typed=True)
def derive_seed(*parts: object) -> int:
    """A 64-bit seed that is unrelated to the seed of any other `parts`."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest(), "little")


class RandomStreams:
    """The random numbers of one block: a row for each stream, which goes on from call to call.

    A block finds its own in `self.random`. Row i is stream `first_stream + i`; in a sweep that is the frame number.

    >>> from linksim.core.random import RandomStreams
    >>> batch = RandomStreams(seed=1, streams=3).normal(5)
    >>> alone = RandomStreams(seed=1, streams=1, first_stream=2).normal(5)
    >>> batch.shape, bool((batch[2] == alone[0]).all())
    ((3, 5), True)
    """

    def __init__(self, seed: int, streams: int, first_stream: int = 0) -> None:
        self._key = np.uint64(seed)
        self._streams = streams
        self._first_stream = first_stream
        self._drawn = [0, 0, 0]

    def normal(self, count: int) -> np.ndarray:
        """Gaussian samples of mean 0 and variance 1, in single precision: shape (streams, count)."""
        return self.add_noise(np.zeros((self._streams, count), np.float32), 1.0)

    def complex_normal(self, count: int) -> np.ndarray:
        """Circular Gaussian samples of mean 0 and power 1, in single precision: shape (streams, count)."""
        return self.add_noise(np.zeros((self._streams, count), np.complex64), 0.5**0.5)

    def uniform(self, count: int) -> np.ndarray:
        """Samples between 0 and 1, ends excluded: shape (streams, count)."""
        return (self._words(philox.UNIFORM, self._advance(philox.UNIFORM, count), count) + 0.5) * 2.0**-32

    def bits(self, count: int) -> np.ndarray:
        """Fair bits as uint8: shape (streams, count)."""
        first_word, skip = divmod(self._advance(philox.BITS, count), 32)
        words = self._words(philox.BITS, first_word, (skip + count + 31) // 32)
        return np.unpackbits(words.view(np.uint8), axis=1, count=skip + count)[:, skip:]

    def add_noise(self, signal: np.ndarray, deviation: float) -> np.ndarray:
        """`signal` (streams, time) plus Gaussian noise of standard deviation `deviation` in each real dimension."""
        parts = np.ascontiguousarray(signal).view(signal.real.dtype)
        if parts.dtype != np.float32:
            return (parts + np.float64(deviation) * self.normal(parts.shape[1])).view(signal.dtype)
        group, skip = divmod(self._advance(philox.NORMAL, parts.shape[1]), GROUP)
        if skip:
            parts = np.concatenate([np.zeros((len(parts), skip), np.float32), parts], axis=1)
        output = np.empty_like(parts)
        philox.add_normal(parts, output, float(deviation), self._key, self._first_stream, group)
        return np.ascontiguousarray(output[:, skip:]).view(signal.dtype)

    @property
    def common(self) -> "RandomStreams":
        """Numbers that all antennas of a stream share, as they share one oscillator."""
        return self

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """One NumPy generator for each stream, for any other distribution."""
        first = self._first_stream
        return [np.random.default_rng([int(self._key), stream]) for stream in range(first, first + self._streams)]

    def _advance(self, kind: int, count: int) -> int:
        position = self._drawn[kind]
        self._drawn[kind] += count
        return position

    def _words(self, kind: int, position: int, count: int) -> np.ndarray:
        group, skip = divmod(position, GROUP)
        words = np.empty((self._streams, -(-(skip + count) // GROUP) * GROUP), np.uint32)
        philox.fill_words(words, self._key, self._first_stream, kind, group)
        return words[:, skip : skip + count]


class AntennaStreams(RandomStreams):
    """The random numbers of a block that sees each antenna as one more stream. Antenna 0 has those of the stream."""

    def __init__(self, seeds: list[int], streams: int, first_stream: int) -> None:
        super().__init__(seeds[0], streams * len(seeds), first_stream)
        self._antennas = [RandomStreams(seed, streams, first_stream) for seed in seeds]

    def add_noise(self, signal: np.ndarray, deviation: float) -> np.ndarray:
        count = len(self._antennas)
        return folded(np.stack([own.add_noise(signal[i::count], deviation) for i, own in enumerate(self._antennas)], 1))

    @cached_property
    def common(self) -> RandomStreams:
        count = len(self._antennas)
        return AntennaStreams([int(self._key)] * count, self._streams // count, self._first_stream)

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        return [one for stream in zip(*(own.generators for own in self._antennas), strict=True) for one in stream]

    def _words(self, kind: int, position: int, count: int) -> np.ndarray:
        return folded(np.stack([own._words(kind, position, count) for own in self._antennas], axis=1))
