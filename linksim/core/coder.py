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
from linksim.core.parameters import about
from linksim.core.signals import ANY, BITS, LLRS, SAMPLES, as_signal
from linksim.core.wire import Wire

WordLength = Annotated[int | None, about("Input bits in one word. Default: the whole frame.", ge=1, le=1 << 26)]
_HARD_LLR = 2.0  # What a bit is worth, for a decoder that is given bits.


class Encoder(Block):
    """Turns words of `_sizes[0]` inputs into words of `_sizes[1]` outputs."""

    takes = BITS
    _ports: ClassVar[tuple[str, ...]] = ("frame_length",)
    _ends_frames = True
    _takes_energy = True  # What it adds counts in Eb.

    @property
    def _sizes(self) -> tuple[int, int]:
        raise NotImplementedError

    def _encode(self, words: np.ndarray) -> np.ndarray:
        """(streams, words, inputs) become (streams, words, outputs)."""
        raise NotImplementedError

    @property
    def _run_out(self) -> int:
        """Further input that it takes for a frame's last bit to get through the decoder."""
        return 0

    def _length_for(self, outputs: int) -> int:
        """The frame that becomes so many outputs, where one word is the whole frame."""
        return outputs

    def _word_length(self, own: int | None) -> int:
        if not (own or self.told.frame_length):
            raise LinksimError(
                f"{self.label} does not know how long a word is; give it length, or use run for one word"
            )
        return own or self.require("frame_length")

    @property
    def rate(self) -> Fraction:
        return Fraction(self._sizes[1], self._sizes[0])

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        self.reset().tell(**facts)
        # A twin, so that this signal's length does not stay behind as the length of all words.
        return Block.run(self.replace() if "frame_length" in self.ports else self, signal)

    def _output_length(self, length: int) -> int:
        return -(-(length + self._run_out) // self._sizes[0]) * self._sizes[1]

    def _backlog(self, length: int) -> int:
        return self._sizes[0] - 1 + self._run_out

    def describe(self, wire: Wire) -> Wire:
        if wire.signal_delay + wire.preamble:
            raise LinksimError(f"the bits reach {self.label} late, so its words would not line up; remove the delay")
        share = (wire.bits_per_sample or Fraction(1)) / (self.rate if self._takes_energy else 1)
        length = wire.frame_length and self._output_length(wire.frame_length)
        return wire.but(code=(*wire.code, self), bits_per_sample=share, frame_length=length)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._words = Groups(self._sizes[0])

    def process(self, signal: np.ndarray) -> np.ndarray:
        words = self._words(signal)
        return self._encode(words).reshape(len(signal), -1) if words.size else signal[:, :0]

    def _whole_frames(self, *arrays: np.ndarray) -> Any:
        frames = arrays[0]
        if not self._streams:
            self._begin(len(frames), frames.dtype)
        missing = self._output_length(frames.shape[1]) // self._sizes[1] * self._sizes[0] - frames.shape[1]
        return self._step(np.concatenate([frames, self.random.bits(missing)], axis=1) if missing else frames)

    def _flush(self) -> np.ndarray:
        missing = self._run_out + -(self._words.waiting + self._run_out) % self._sizes[0]
        return self._step(np.zeros((self._streams, missing), self._dtype))


class Decoder(Block):
    """Undoes the last encoder on the wire. It takes LLRs or bits."""

    _ports: ClassVar[tuple[str, ...]] = ("code",)
    _undoes: ClassVar[Any]  # The encoder's class.
    _ends_frames = True
    _is_soft = True  # It does better with LLRs.

    def _decode(self, words: np.ndarray) -> np.ndarray:
        """(streams, words, the encoder's outputs) become (streams, words, its inputs)."""
        raise NotImplementedError

    @cached_property
    def _code(self) -> Any:
        if not self.told.code or not isinstance(self.told.code[-1], self._undoes):
            found = f", but the code to undo here is {self.told.code[-1].label}" if self.told.code else ""
            raise LinksimError(
                f"{self.label} needs its encoder{found}; put that in the transmitter, or on its own, call it with "
                "code=..."
            )
        return self.told.code[-1]

    @property
    def _lead(self) -> int:
        """The input that comes before its first word."""
        return 0

    @property
    def rate(self) -> Fraction:
        return 1 / Fraction(self._code.rate)

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        code, worker = self.reset().tell(**facts)._code, self
        count = as_signal(signal, self.takes, f"the input of {self.label}").shape[-1]
        if "frame_length" in code.ports and "frame_length" not in code._given and getattr(code, "length", 0) is None:
            code = code.replace().tell(frame_length=max(code._length_for(count), 1))
            worker = self.replace().tell(code=(*self.told.code[:-1], code) if self.told.code[1:] else code)
        if self.takes != SAMPLES and not code._run_out and count % code._sizes[1]:
            raise LinksimError(
                f"a word of {code.label} has {code._sizes[1]} values, but {self.label} got {count}; give whole words"
            )
        output = Block.run(worker, signal)
        self._adopt(worker)
        return output

    def _adopt(self, worker: Any) -> None:
        """Take over what a user may ask about, from the twin that has done a `run`."""

    def _from_user(self, signal: Any) -> Any:
        is_float = isinstance(signal, np.ndarray) and signal.dtype.kind == "f" and signal.size >= 16
        if is_float and self.takes in (ANY, LLRS) and self.gives != ANY and set(signal.flat[:256].tolist()) == {0, 1}:
            raise LinksimError(
                f"{self.label} takes floating-point numbers as LLRs, but these look like bits; use astype(int)"
            )
        return signal

    def _output_length(self, length: int) -> int:
        return max(int(length * self.rate) - self._code._run_out, 0)

    def _backlog(self, length: int) -> int:
        return self._lead + self._code._sizes[1] - 1 + int(self._code._run_out / self.rate)

    def describe(self, wire: Wire) -> Wire:
        if wire.kind == SAMPLES:
            raise LinksimError(f"{self.label} takes bits or LLRs, but samples arrive here; put a demapper before it")
        if wire.signal_delay + wire.preamble:
            raise LinksimError(f"the bits reach {self.label} late; put deframe before it")
        before = self._code._wire
        output = wire.but(
            code=self.told.code[:-1], bits_per_sample=before.bits_per_sample, frame_length=before.frame_length
        )
        return output if self.gives == ANY else output.but(kind=self.gives)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._words = Groups(self._code._sizes[1])

    def process(self, signal: np.ndarray) -> np.ndarray:
        words = self._words(signal)
        if words.size:
            return self._decode(words).reshape(len(signal), -1)
        nothing = signal[:, :0]
        return {BITS: as_bits(nothing), LLRS: as_llrs(nothing)}.get(self.gives, nothing)

    def _whole_frames(self, *arrays: np.ndarray) -> Any:
        length = self._code._wire.frame_length
        output = self._step(arrays[0][:, : length and self._lead + self._code._output_length(length)])
        rest = self._flush()
        return (np.concatenate([output, rest], axis=1) if rest.size else output)[:, :length]

    def _flush(self) -> np.ndarray:
        return self._step(np.zeros((self._streams, 0), self._dtype))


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
