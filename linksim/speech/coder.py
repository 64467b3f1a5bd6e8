"""Base of the speech coders, and the one block that decodes them all."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.signals import BITS, SAMPLES, as_signal
from linksim.core.wire import Wire
from linksim.roles.coder import Decoder, Encoder, as_bits

SAMPLE_RATE_HZ = 8000
Machine = Callable[[np.ndarray], np.ndarray]  # From frames (streams, frames, samples) to their fields, or back.


class SpeechCoder(Encoder):
    """Turns frames of 8 kHz speech into whole numbers, the fields, and sends each with its highest bit first."""

    takes = SAMPLES
    gives = BITS
    ports = ()  # type: tuple[str, ...]
    _frame_samples: ClassVar[int] = 1

    @property
    def _widths(self) -> np.ndarray:
        raise NotImplementedError

    def _analyzer(self, streams: int) -> Machine:
        raise NotImplementedError

    def _synthesizer(self, streams: int) -> Machine:
        raise NotImplementedError

    @property
    def sizes(self) -> tuple[int, int]:
        return self._frame_samples, int(self._widths.sum())

    @property
    def bit_rate_hz(self) -> float:
        """Bits in one second."""
        return float(SAMPLE_RATE_HZ * self.rate)

    def convert_input(self, signal: Any) -> Any:
        shape: tuple[int, ...] = getattr(signal, "shape", ())
        if len(shape) == 2 and 0 < shape[1] <= 8 and shape[0] > 1000:
            raise LinksimError(f"speech of shape {shape} has time on its first axis; use mean(axis=1), or transpose it")
        return signal / 32768 if getattr(signal, "dtype", None) == np.int16 else signal

    def describe(self, wire: Wire) -> Wire:
        return super().describe(wire).but(kind=BITS, bits_per_sample=None)

    def inverse(self) -> list[Block]:
        return [SpeechDecoder()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise LinksimError(
                f"{self.label} takes speech, but got complex samples; put it first, before any modulator"
            )
        super().start(streams, dtype)
        self._analyze = self._analyzer(streams)

    def process(self, signal: np.ndarray) -> np.ndarray:
        if signal.size and max(signal.max(), -signal.min()) > 16:
            raise LinksimError(
                f"{self.label} takes samples within +-1, or int16, but got {np.abs(signal).max():g}; scale them"
            )
        return super().process(signal).astype(np.uint8, copy=False)

    def encode(self, words: np.ndarray) -> np.ndarray:
        return self._pack(self._analyze(words))

    @property
    def _shifts(self) -> np.ndarray:
        """Of each bit, within its field."""
        return (np.repeat(np.cumsum(self._widths), self._widths) - 1 - np.arange(self._widths.sum())).astype(np.uint8)

    def _fields_of(self, bits: Any) -> np.ndarray:
        """The fields (..., frames, fields) in a user's `bits`."""
        bits, size = as_signal(bits, BITS, "bits"), self.sizes[1]
        if bits.shape[-1] % size:
            raise LinksimError(f"a frame has {size} bits, but there are {bits.shape[-1]}; give whole frames")
        return self._unpack(bits.reshape(*bits.shape[:-1], bits.shape[-1] // size, size))

    def _pack(self, fields: np.ndarray) -> np.ndarray:
        return (np.repeat(fields.astype(np.uint8), self._widths, axis=-1) >> self._shifts) & 1

    def _unpack(self, bits: np.ndarray) -> np.ndarray:
        return np.add.reduceat(bits << self._shifts, np.cumsum(self._widths) - self._widths, axis=-1, dtype=np.uint8)


class SpeechDecoder(Decoder, name="speech_decoder"):
    r"""Turn bits back into speech, for any of the speech coders.

    It undoes the transmitter's coder; outside a link, pass that as `code`. Bits (..., frames x bits per frame) become
    samples (..., time) at 8 kHz, within $\pm 1$.

    >>> (ls.G711("a") >> ls.SpeechDecoder())([0.5, -0.01]).round(3)
    array([ 0.516, -0.01 ])
    """

    takes = BITS
    gives = SAMPLES
    undoes = SpeechCoder

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._synthesize = self.encoder._synthesizer(streams)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return super().process(signal).astype(float, copy=False)

    def decode(self, words: np.ndarray) -> np.ndarray:
        return self._synthesize(self.encoder._unpack(as_bits(words)))


def to_integers(samples: np.ndarray) -> np.ndarray:
    """16-bit values."""
    return np.clip(np.rint(samples * 32768), -32768, 32767).astype(np.int16, order="C")
