"""Convolutional codes."""

import math
import re
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

import linksim as ls
from linksim.coding.trellis import MAX_OUTPUTS, Trellis, from_polynomials, from_tables, is_catastrophic
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parsed, about
from linksim.kernels import simd
from linksim.kernels.jit import kernel
from linksim.roles.coder import Encoder, WordLength, word_length


def _parse_octal(value: Any) -> str:
    if isinstance(value, int | np.integer) and value > 7:  # 0o15 and 13 are one number, but stand for two codes.
        raise LinksimError(
            f'the number {value} may or may not be meant as octal; put the digits in quotes, as in "133"'
        )
    if isinstance(value, bool) or not (found := re.fullmatch(r"(?:0o)?0*([1-7][0-7]{0,8})", str(value).strip())):
        raise LinksimError(f'{brief(value)} is not octal; write it as textbooks do, such as "133"')
    return found[1]


def _parse_generators(value: Any) -> Any:
    if hasattr(value, "next_state_table"):
        value = {
            "next_states": value.next_state_table.tolist(),
            "outputs": value.output_table.tolist(),
            "output_bits": value.n,
        }
    if isinstance(value, dict):
        from_tables(value)
        return value
    if not isinstance(value, list | tuple | np.ndarray) or not 1 <= len(value) <= MAX_OUTPUTS:
        raise LinksimError(f'give 1 to {MAX_OUTPUTS} octal numbers, such as ["133", "171"], not {brief(value)}')
    return [_parse_octal(item) for item in value]


def _parse_pattern(value: Any) -> list[int]:
    pattern = list(re.sub(r"\s", "", value) if isinstance(value, str) else value) if np.iterable(value) else []
    if len(pattern) > 256 or not {"1"} <= set(map(str, pattern)) <= {"0", "1"}:
        raise LinksimError(
            "give up to 256 ones and zeros, such as [1, 1, 1, 0], reading a matrix column by column, not "
            f"{brief(value)}"
        )
    return list(map(int, pattern))


class Convolutional(Encoder, name="convolutional"):
    """A convolutional encoder, optionally recursive and punctured.

    $$
    c_i(D) = u(D) g_i(D) / f(D)
    $$

    Here $u$ is the input, $c_i$ is output $i$, $g_i$ is `generators[i]`, and $f$ is `feedback`, or 1 without it. The
    arithmetic is modulo 2. Polynomials are octal, and their highest bit multiplies the current input, as in MATLAB. The
    outputs of one step are sent one after another.

    A terminated word ends with tail bits that empty the register, and these count in the code rate. Called outside a
    link with no `length`, the encoder streams. A link appends `viterbi_decoder` to its receivers. Bits (..., time)
    become coded bits (..., time / code rate).

    >>> ls.Convolutional(["7", "5"]).run([1, 0])
    array([1, 1, 1, 0, 1, 1, 0, 0], dtype=uint8)
    >>> ls.Convolutional(["7", "5"], feedback="7", puncture=[1, 1, 1, 0])([1, 0, 0, 0])
    array([1, 1, 0, 0, 1, 0], dtype=uint8)
    """

    generators: Annotated[
        Any,
        Parsed(_parse_generators, 'a list such as ["133", "171"], or a CommPy Trellis'),
        about("The generator polynomials in octal, one for each output."),
    ] = ("133", "171")
    feedback: Annotated[
        Any,
        Parsed(_parse_octal, "an octal number"),
        about("The feedback polynomial of a recursive code. A generator equal to it is systematic."),
    ] = None
    puncture: Annotated[
        Any,
        Parsed(_parse_pattern, "a list of ones and zeros"),
        about("The puncturing pattern, repeated along the output; 0 drops a bit."),
    ] = None
    terminated: Annotated[bool, about("End each word in state 0. Otherwise the code streams, with no words.")] = True
    length: WordLength = None

    def check(self) -> None:
        if self.feedback and isinstance(self.generators, dict):
            raise LinksimError("a trellis holds its own feedback; remove feedback")
        if self.length and not self.terminated:
            raise LinksimError("a code that streams has no words; remove length, or terminated = false")
        if is_catastrophic(self._trellis, self._kept):
            raise LinksimError(
                "this code is catastrophic: a few wrong bits can make all later ones wrong. "
                f"Check the generators, which are octal{', and the puncturing' * bool(self.puncture)}"
            )
        _ = self._trellis.ending

    @cached_property
    def _trellis(self) -> Trellis:
        if isinstance(self.generators, dict):
            return from_tables(self.generators)
        return from_polynomials([int(text, 8) for text in self.generators], self.feedback and int(self.feedback, 8))

    @cached_property
    def _kept(self) -> np.ndarray:
        """One period of the puncturing: (steps, outputs)."""
        pattern, outputs = np.array(self.puncture or [1], bool), self._trellis.output_bits
        return np.resize(pattern, math.lcm(len(pattern), outputs)).reshape(-1, outputs)

    @property
    def _has_words(self) -> bool:
        return self.terminated and bool(self.length or self.told.frame_length)

    @property
    def _depth(self) -> int:
        """Steps after which survivors have merged; the more is punctured, the later."""
        return math.ceil(8 * (self._trellis.ending[1] + 1) * (self._kept.size / self._kept.sum()) ** 2)

    @property
    def run_out(self) -> int:
        return 0 if self._has_words else self._depth * self._trellis.input_bits

    @cached_property
    def _word(self) -> tuple[int, np.ndarray]:
        """A word's input bits, and which of its outputs are sent: (steps, outputs)."""
        inputs = self._trellis.input_bits
        if not self._has_words:
            return len(self._kept) * inputs, self._kept
        steps = -(-word_length(self, self.length) // inputs)
        return steps * inputs, np.resize(self._kept, (steps + self._trellis.ending[1], self._kept.shape[1]))

    @cached_property
    def sizes(self) -> tuple[int, int]:
        return self._word[0], int(self._word[1].sum())

    @property
    def word_layout(self) -> tuple[int, int] | None:
        """A word that is the whole frame is counted among the frames already."""
        return super().word_layout if self.length else None

    def input_length(self, outputs: int) -> int:
        totals = np.cumsum(np.resize(self._kept.sum(axis=1), outputs + 1))
        return (int(np.searchsorted(totals, outputs)) + 1 - self._trellis.ending[1]) * self._trellis.input_bits

    def inverse(self) -> list[Block]:
        return [ls.ViterbiDecoder()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._states = np.zeros(streams, np.int64)

    def encode(self, words: np.ndarray) -> np.ndarray:
        trellis, kept = self._trellis, self._word[1]
        rows = np.ascontiguousarray(words).reshape(-1, words.shape[2] * (1 if self._has_words else words.shape[1]))
        steps = len(kept) if self._has_words else rows.shape[1] // trellis.input_bits
        coded = np.empty((len(rows), steps * trellis.output_bits), np.uint8)
        states = np.zeros(len(rows), np.int64) if self._has_words else self._states
        if self._has_words and not self.feedback and not isinstance(self.generators, dict):
            memory = len(trellis.next_states).bit_length() - 1
            masks = np.array([int(text, 8) for text in self.generators])
            _convolve(
                np.pad(rows, ((0, 0), (memory, steps - rows.shape[1]))), masks, np.empty((2, steps), np.uint8), coded
            )
        else:
            _encode(
                rows, trellis.next_states, trellis.outputs, trellis.ending[0], trellis.input_bits, steps, states, coded
            )
        coded = coded.reshape(*words.shape[:2], kept.size)
        return coded.compress(kept.ravel(), axis=2) if self.puncture else coded

    def _unpunctured(self, llrs: np.ndarray) -> np.ndarray:
        """(..., sent bits) become (..., all of a word's outputs), with 0 for those that were dropped."""
        if not self.puncture:
            return llrs
        full = np.zeros((*llrs.shape[:-1], self._word[1].size), llrs.dtype)
        full[..., np.flatnonzero(self._word[1])] = llrs
        return full


@kernel
def _encode(
    rows: np.ndarray,
    next_states: np.ndarray,
    outputs: np.ndarray,
    ending: np.ndarray,
    inputs: int,
    steps: int,
    states: np.ndarray,
    coded: np.ndarray,
) -> None:
    width, given = coded.shape[1] // steps, rows.shape[1] // inputs
    for row in range(len(rows)):
        state = states[row]
        for step in range(steps):
            choice = simd.item(ending, state) if step >= given else 0
            for place in range(inputs if step < given else 0):
                choice = 2 * choice + simd.item(rows, row * rows.shape[1] + step * inputs + place)
            output, state = (
                simd.item(outputs, (state << inputs) + choice),
                simd.item(next_states, (state << inputs) + choice),
            )
            for place in range(width):
                coded[row, np.uint64(step * width + place)] = (output >> (width - 1 - place)) & 1
        states[row] = state


@kernel
def _convolve(padded: np.ndarray, masks: np.ndarray, sums: np.ndarray, coded: np.ndarray) -> None:
    """Without feedback no step waits for another, so whole vectors of them go at once. Rows start with the memory."""
    steps, count = sums.shape[1], len(masks)
    for row in range(len(padded)):
        line = coded[row]
        for output, mask in enumerate(masks):
            own = sums[output & 1]
            for at in range(0, steps, simd.width(padded)):
                total = simd.filled(padded, 0)
                for place in range(padded.shape[1] - steps + 1):
                    if mask >> place & 1:
                        total = total ^ simd.load_first(padded, (row, at + place), steps - at)
                simd.store_first(own, (at,), total, steps - at)
            for step in range(steps if count != 2 else 0):
                line[np.uint64(step * count + output)] = own[step]
        first, second = sums[0], sums[1]
        for step in range(steps if count == 2 else 0):
            line[np.uint64(2 * step)], line[np.uint64(2 * step + 1)] = first[step], second[step]


class Structure(NamedTuple):
    """What the theory of a convolutional code works from."""

    trellis: Trellis
    kept: np.ndarray  # One period of the puncturing.
    depth: int
    has_words: bool


def structure_of(code: Any) -> Structure | None:
    """None for another kind of code."""
    return (
        Structure(code._trellis, code._kept, code._depth, code._has_words) if isinstance(code, Convolutional) else None
    )
