"""Bases of the blocks that encode a stream in words, and of those that undo them.

An encoder puts itself on the wire's stack of codes, and its decoder takes it off again. Decoders take out their own
delay. In a sweep, an encoder fills the frame up to whole words, and its decoder gives back exactly the frame.
"""

from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.parameters import about, is_shipped
from linksim.core.role import Role
from linksim.core.signals import ANY, BITS, LLRS, SAMPLES, as_signal
from linksim.core.streaming import adopt_state, feed, feed_silence, given_facts, start_streams, stream_count, wire_at
from linksim.core.traits import SOFT, Traits
from linksim.core.wire import Wire

WordLength = Annotated[int | None, about("Input bits in one word. Default: the whole frame.", ge=1, le=1 << 26)]
_HARD_LLR = 2.0  # What a bit is worth, for a decoder that is given bits.


class Encoder(Role):
    """The base class of encoders for error-correcting codes.

    A subclass sets `sizes = (k, n)` and defines `encode`, which turns words (streams, words, k) into words
    (streams, words, n). Its `inverse` returns a list with the decoder.

    The code rate $R = k / n$ counts in Eb/N0. A frame may have any length, since the last word is filled up.

    >>> class Twice(ls.Encoder):
    ...     sizes = (1, 2)
    ...     def encode(self, words):
    ...         return np.repeat(words, 2, axis=-1)
    >>> Twice().run([1, 0])
    array([1, 1, 0, 0], dtype=uint8)
    """

    takes = BITS
    ports = ("frame_length",)  # type: tuple[str, ...]
    traits = Traits(place="transmitter", in_words=True)

    @property
    def sizes(self) -> tuple[int, int]:
        """The inputs and the outputs of one word."""
        raise LinksimError(f"{self.label} does not say how long its words are; give the class sizes = (k, n)")

    def encode(self, words: np.ndarray) -> np.ndarray:
        """(streams, words, inputs) become (streams, words, outputs)."""
        raise LinksimError(f"{self.label} has no encode method; define encode(self, words)")

    @property
    def run_out(self) -> int:
        """Further input that it takes for a frame's last bit to get through the decoder."""
        return 0

    @property
    def word_layout(self) -> tuple[int, int] | None:
        """The bits in a code symbol, and the number of codewords whose symbols take turns in one word.

        A sweep counts codeword errors by it. It is None if this is no block code that corrects errors.
        """
        return (1, 1) if self.sizes[1] > self.sizes[0] and not self.run_out else None

    def input_length(self, outputs: int) -> int:
        """The frame that becomes so many outputs, where one word is the whole frame."""
        return outputs

    @property
    def rate(self) -> Fraction:
        return Fraction(self.sizes[1], self.sizes[0])

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        self.reset().tell(**facts)
        # A twin, so that this signal's length does not stay behind as the length of all words.
        return Role.run(self.replace() if "frame_length" in self.ports else self, signal)

    def output_length(self, length: int) -> int:
        return -(-(length + self.run_out) // self.sizes[0]) * self.sizes[1]

    def backlog(self, length: int) -> int:
        return self.sizes[0] - 1 + self.run_out

    def describe(self, wire: Wire) -> Wire:
        if wire.signal_delay + wire.preamble:
            raise LinksimError(f"the bits reach {self.label} late, so its words would not line up; remove the delay")
        share = (wire.bits_per_sample or Fraction(1)) / self.rate * self.traits.overhead
        length = wire.frame_length and self.output_length(wire.frame_length)
        return wire.but(code=(*wire.code, self), bits_per_sample=share, frame_length=length)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._words = Groups(self.sizes[0])

    def process(self, signal: np.ndarray) -> np.ndarray:
        words = self._words(signal)
        return _joined(self, self.encode(words), words, self.sizes[1]) if words.size else signal[:, :0]

    def process_frames(self, *arrays: np.ndarray) -> Any:
        frames = arrays[0]
        if not stream_count(self):
            start_streams(self, len(frames), frames.dtype)
        missing = self.output_length(frames.shape[1]) // self.sizes[1] * self.sizes[0] - frames.shape[1]
        return feed(self, np.concatenate([frames, self.random.bits(missing)], axis=1) if missing else frames)

    def flush(self) -> np.ndarray:
        missing = self.run_out + -(waiting_inputs(self) + self.run_out) % self.sizes[0]
        return feed_silence(self, missing)


class Decoder(Role):
    r"""The base class of decoders for error-correcting codes.

    A subclass defines `decode`, which turns words (streams, words, n) into words (streams, words, k). `self.encoder` is
    the encoder that it undoes; of concatenated codes, that is the innermost one not yet decoded.

    The input is LLRs, $\log(P(0) / P(1))$, or bits if the class sets `takes = "bits"`. The output is bits, unless it
    sets `gives = "llrs"`.

    >>> class Adder(ls.Decoder):
    ...     undoes = ls.Repetition
    ...     def decode(self, words):
    ...         return words.sum(axis=-1, keepdims=True) < 0
    >>> Adder().run([1.0, -3.0, 1.5], code=ls.Repetition(3))
    array([1], dtype=uint8)
    """

    ports = ("code",)  # type: tuple[str, ...]
    gives = BITS
    undoes: ClassVar[Any] = None  # The encoder's class. By default, any whose `inverse` holds this class, or nothing.

    @property
    def traits(self) -> Traits:
        return Traits(place="receiver", needs=() if self.takes == BITS else (SOFT,), in_words=True)

    def decode(self, words: np.ndarray) -> np.ndarray:
        """(streams, words, the encoder's outputs) become (streams, words, its inputs)."""
        raise LinksimError(f"{self.label} has no decode method; define decode(self, words)")

    @cached_property
    def encoder(self) -> Any:
        """The encoder that it undoes."""
        if not self.told.code or not decodes(self, self.told.code[-1]):
            found = f", but the code to undo here is {self.told.code[-1].label}" if self.told.code else ""
            if self.told.code and not is_shipped(self):
                found += f" (if it decodes that, set undoes = {type(self.told.code[-1]).__name__} in its class)"
            raise LinksimError(
                f"{self.label} needs its encoder{found}; put that in the transmitter, or on its own, call it with "
                "code=..."
            )
        return self.told.code[-1]

    @property
    def lead(self) -> int:
        """The input that comes before its first word."""
        return 0

    @property
    def rate(self) -> Fraction:
        return 1 / Fraction(self.encoder.rate)

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        code, worker = self.reset().tell(**facts).encoder, self
        count = as_signal(signal, self.takes, f"the input of {self.label}").shape[-1]
        if (
            "frame_length" in code.ports
            and "frame_length" not in given_facts(code)
            and getattr(code, "length", 0) is None
        ):
            code = code.replace().tell(frame_length=max(code.input_length(count), 1))
            worker = self.replace().tell(code=(*self.told.code[:-1], code) if self.told.code[1:] else code)
        if self.takes != SAMPLES and not code.run_out and count % code.sizes[1]:
            raise LinksimError(
                f"a word of {code.label} has {code.sizes[1]} values, but {self.label} got {count}; give whole words"
            )
        output = Role.run(worker, signal)
        adopt_state(self, worker)  # A user may ask about it, as with a CRC's verdicts.
        return output

    def convert_input(self, signal: Any) -> Any:
        is_float = isinstance(signal, np.ndarray) and signal.dtype.kind == "f" and signal.size >= 16
        if is_float and self.takes in (ANY, LLRS) and self.gives != ANY and set(signal.flat[:256].tolist()) == {0, 1}:
            raise LinksimError(
                f"{self.label} takes floating-point numbers as LLRs, but these look like bits; use astype(int)"
            )
        return signal

    def output_length(self, length: int) -> int:
        return max(int(length * self.rate) - self.encoder.run_out, 0)

    def backlog(self, length: int) -> int:
        return self.lead + self.encoder.sizes[1] - 1 + int(self.encoder.run_out / self.rate)

    def describe(self, wire: Wire) -> Wire:
        if wire.kind == SAMPLES:
            raise LinksimError(f"{self.label} takes bits or LLRs, but samples arrive here; put a demapper before it")
        if wire.signal_delay + wire.preamble:
            raise LinksimError(f"the bits reach {self.label} late; put deframe before it")
        before = wire_at(self.encoder)
        output = wire.but(
            code=self.told.code[:-1], bits_per_sample=before.bits_per_sample, frame_length=before.frame_length
        )
        return output if self.gives == ANY else output.but(kind=self.gives)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._words = Groups(self.encoder.sizes[1], skip=self.lead)

    def process(self, signal: np.ndarray) -> np.ndarray:
        words = self._words(signal)
        if words.size:
            return _joined(self, self.decode(words), words, self.encoder.sizes[0])
        nothing = signal[:, :0]
        return {BITS: as_bits(nothing), LLRS: as_llrs(nothing)}.get(self.gives, nothing)

    def process_frames(self, *arrays: np.ndarray) -> Any:
        length = wire_at(self.encoder).frame_length
        output = feed(self, arrays[0][:, : length and self.lead + self.encoder.output_length(length)])
        rest = self.flush()
        return (np.concatenate([output, rest], axis=1) if rest.size else output)[:, :length]

    def flush(self) -> np.ndarray:
        return feed_silence(self, 0)


def decodes(decoder: Decoder, encoder: Block) -> bool:
    """Whether `decoder` is one for `encoder`."""
    if decoder.undoes is not None:
        return isinstance(encoder, decoder.undoes)
    inverse = encoder.inverse()
    return not inverse or any(isinstance(decoder, type(block)) for block in inverse)


def waiting_inputs(coder: Encoder | Decoder) -> int:
    """Those that fill no word yet."""
    return coder._words.waiting


def _joined(coder: Block, output: Any, words: np.ndarray, size: int) -> np.ndarray:
    """The words that `coder` made of `words`, as streams again."""
    if not is_shipped(coder) and (
        np.ndim(output) < 2
        or np.shape(output)[-1] not in (size, size * words.shape[1])
        or np.size(output) % (size * len(words))
    ):
        raise LinksimError(
            f"{coder.label} got words of shape {words.shape} and returned {np.shape(output)}; "
            f"return (streams, words, {size})"
        )
    return np.reshape(output, (len(words), -1))


def as_llrs(values: np.ndarray) -> np.ndarray:
    """LLRs as they are, and bits, which are whole numbers, as LLRs of one size."""
    if values.dtype.kind in "fc":
        return values.real
    if values.size and not 0 <= values.min() <= values.max() <= 1:
        raise LinksimError("whole numbers are taken as bits, 0 or 1; give LLRs as floating-point numbers")
    return np.float32(_HARD_LLR) * (1 - 2 * values.astype(np.float32))


def as_bits(values: np.ndarray) -> np.ndarray:
    """Bits as they are, and LLRs decided."""
    return values if values.dtype == np.uint8 else (as_llrs(values) < 0).view(np.uint8)


def word_length(encoder: Encoder, own: int | None) -> int:
    if not (own or encoder.told.frame_length):
        raise LinksimError(f"{encoder.label} does not know how long a word is; give it length, or use run for one word")
    return own or encoder.require("frame_length")
