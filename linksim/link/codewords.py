"""Counting a block code's wrong codewords, and the pattern of errors that its decoder gets."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from linksim.core.signals import BITS, LLRS
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.link.stage import Stage
from linksim.link.trial import LONGEST_BURST, Histograms
from linksim.roles.coder import Encoder, as_bits


class _Words(NamedTuple):
    """How a frame's bits fall into codewords."""

    in_frame: int  # Each word holds `interleave` codewords.
    bits: int
    symbol_bits: int
    interleave: int
    burst_symbol_bits: int


class _Errors(NamedTuple):
    """Each frame's share."""

    bits: np.ndarray
    histograms: Histograms


class CodewordCounter:
    """Compares what enters and leaves the encoder `front[position]` with what leaves and enters its decoder."""

    def __init__(self, front: list[Stage], position: int, backs: Mapping[str, list[Stage]]) -> None:
        self.position, wire = position, front[position].wire
        code, frame_length = wire.code[-1], front[position - 1].wire.frame_length or 0
        (data_bits, coded_bits), (symbol_bits, interleave) = code.sizes, code.word_layout
        count, unit = max(frame_length // data_bits, 1), _modulated_bits(front[position:]) or symbol_bits
        self._data = _Words(count, min(data_bits, frame_length), symbol_bits, interleave, symbol_bits)
        self._coded = _Words(count, coded_bits, symbol_bits, interleave, unit)
        self.notes = [
            f"A frame holds only {frame_length} of the {data_bits} data bits in a word of {code.label}, and errors in "
            f"the rest are not seen. To count every codeword error, set the frame's bits to a multiple of {data_bits}."
        ] * (2 * frame_length <= data_bits)  # A failed word has many errors, so most of it is enough to show one.
        self.decoders: dict[str, Stage] = {}
        self._seeing_bits = set()  # The other decoders work on samples.
        for name, back in backs.items():
            for before, stage in pairwise([front[-1], *back]):
                if len(stage.wire.code) == len(wire.code) - 1 < len(before.wire.code) and _holds_words(stage):
                    self.decoders[name] = stage
                    if before.wire.code[-1] is code and _holds_words(before) and not getattr(stage.block, "lead", 0):
                        self._seeing_bits.add(name)

    def facts(self, receiver: str) -> dict[str, Any]:
        if receiver not in self.decoders:
            return {}
        coded, sees_bits = self._coded, receiver in self._seeing_bits
        return {
            "frame_codewords": coded.in_frame * coded.interleave,
            "codeword_bits": coded.bits // coded.interleave,
            "burst_symbol_bits": coded.burst_symbol_bits if sees_bits else None,
        }

    def __call__(
        self, receiver: str, data: np.ndarray, coded: np.ndarray, received: np.ndarray, decoded: np.ndarray
    ) -> tuple[np.ndarray, Histograms | None]:
        """Rows (3, frames) of codewords, wrong codewords and wrong bits before decoding; and the histograms."""
        rows = np.zeros((3, len(data)), np.int64)
        rows[0] = self._data.in_frame * self._data.interleave
        rows[1] = rows[0] - _compare(data, decoded, self._data, 1).histograms.wrong_symbols[:, 0]
        if receiver not in self._seeing_bits:
            return rows, None
        words = self._coded
        rows[2], histograms = _compare(coded, received, words, -(-words.bits // (words.symbol_bits * words.interleave)))
        return rows, histograms


def codeword_counter(front: list[Stage], backs: Mapping[str, list[Stage]]) -> CodewordCounter | None:
    """The counter for the outermost block code, if there is one."""
    for position, (before, stage) in enumerate(pairwise(front), start=1):
        if len(stage.wire.code) == len(before.wire.code) + 1 and before.wire.kind == BITS and before.wire.frame_length:
            code = stage.wire.code[-1]
            if isinstance(code, Encoder) and code.word_layout:
                return CodewordCounter(front, position, backs)
    return None


def _holds_words(stage: Stage) -> bool:
    return stage.wire.kind in (BITS, LLRS) and not stage.wire.signal_delay + stage.wire.preamble


def _modulated_bits(stages: list[Stage]) -> int:
    """The bits in a modulator's symbol, if the first stage's bits get there in their own order and number."""
    for stage in stages[1:]:
        if stage.wire.kind != BITS:
            return stage.traits.symbol_bits
        if stage.traits.rearranges or stage.block.rate != 1:
            break
    return 0


def _compare(sent: np.ndarray, received: np.ndarray, words: _Words, most_symbols: int) -> _Errors:
    """Codewords with more wrong symbols than `most_symbols` count as having that many."""
    length, frames = min(words.in_frame * words.bits, sent.shape[1], received.shape[1]), len(sent)
    bits, scratch = np.zeros(frames, np.int64), np.zeros(words.interleave, np.int64)
    wrong, bursts = np.zeros((frames, most_symbols + 1), np.int32), np.zeros((frames, LONGEST_BURST + 1), np.int32)
    left, right = (np.ascontiguousarray(as_bits(signal)) for signal in (sent, received))
    most_wrong, longest = _find_patterns(left, right, length, words, scratch, bits, wrong, bursts)
    wrong, bursts = wrong[:, : most_wrong + 1].copy(), bursts[:, : longest + 1].copy()
    wrong[:, 0] = words.in_frame * words.interleave - wrong[:, 1:].sum(axis=1)
    return _Errors(bits, Histograms(bursts, wrong))


@inlined
def _close_word(wrong_symbols: np.ndarray, histogram: np.ndarray) -> int:
    """Enter a word's codewords in the histogram, and return the most wrong symbols among them."""
    most = 0
    for codeword in range(len(wrong_symbols)):
        histogram[min(wrong_symbols[codeword], len(histogram) - 1)] += 1
        most, wrong_symbols[codeword] = max(most, wrong_symbols[codeword]), 0
    return most


@kernel
def _find_patterns(
    sent: np.ndarray,
    received: np.ndarray,
    length: int,
    words: _Words,
    wrong_symbols: np.ndarray,
    bits: np.ndarray,
    wrong: np.ndarray,
    bursts: np.ndarray,
) -> tuple[int, int]:
    """Returns the most wrong symbols in a codeword, and the longest burst.

    It visits only the wrong bits, so it leaves the count of clean codewords to the caller.
    """
    most_wrong = longest = 0
    for frame in range(len(sent)):
        word_end = symbol_end = burst_end = burst = 0
        for start in range(0, length, 64):
            expected = simd.load_first(sent, (frame, start), length - start)
            marks = simd.lane_bits(expected != simd.load_first(received, (frame, start), length - start))
            bits[frame] += simd.count_ones(marks)
            while marks:
                below = marks - np.uint64(1)
                place = start + simd.count_ones(below & ~marks)
                marks &= below
                if place >= word_end:
                    most_wrong = max(most_wrong, _close_word(wrong_symbols, wrong[frame]))
                    word_end = (place // words.bits + 1) * words.bits
                if place >= symbol_end:
                    symbol = (place - (word_end - words.bits)) // words.symbol_bits
                    wrong_symbols[symbol % words.interleave] += 1
                    symbol_end = min(word_end - words.bits + (symbol + 1) * words.symbol_bits, word_end)
                if place >= burst_end + words.burst_symbol_bits:
                    bursts[frame, min(burst, bursts.shape[1] - 1)] += 1
                    burst, burst_end = 0, place - place % words.burst_symbol_bits
                if place >= burst_end:
                    burst, burst_end = burst + 1, burst_end + words.burst_symbol_bits
                    longest = max(longest, burst)
        most_wrong = max(most_wrong, _close_word(wrong_symbols, wrong[frame]))
        bursts[frame, min(burst, bursts.shape[1] - 1)] += 1
        bursts[frame, 0] = 0
    return most_wrong, longest
