"""The decoders of convolutional codes."""

from typing import Annotated

import numpy as np

from linksim.coding import viterbi_16_bits
from linksim.coding.convolutional import Convolutional
from linksim.coding.forward_backward import check_size, forward_backward
from linksim.coding.scaling import at_usual_scale
from linksim.coding.short_codes import Decisions
from linksim.coding.trellis import Trellis
from linksim.coding.viterbi import LANES, Viterbi
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.signals import BITS, LLRS
from linksim.core.streaming import stream_count
from linksim.core.traits import SOFT, Traits
from linksim.core.wire import Wire
from linksim.roles.coder import Decoder, as_llrs

_WORD_BLOCK = 4096  # Shorter words are traced back once, from their end.
_STREAM_BLOCK = 256


class ViterbiDecoder(Decoder, name="viterbi_decoder"):
    r"""The maximum-likelihood decoder of a convolutional code.

    $$
    \min_c \sum_n c[n] L[n]
    $$

    It returns the information bits of the codeword $c$ that minimises this sum over the LLRs $L$. With hard decisions,
    that is the nearest codeword in Hamming distance. LLRs or bits (..., time) become bits (..., time x code rate).

    A terminated word is traced back from its end. A stream is decided with a lag of `depth` steps or more, and so may
    be a word of over 4096 steps. In words of 128 steps or more, the LLRs are rounded to 1/256 of their mean magnitude,
    which changes no error rate. They are not rounded if they span too wide a range.

    >>> code = ls.Convolutional(["7", "5"])
    >>> ls.ViterbiDecoder().run([1, 1, 0, 0, 1, 1, 0, 0], code=code)
    array([1, 0], dtype=uint8)
    """

    decisions: Decisions = "soft"
    depth: Annotated[
        int | None,
        about("Traceback depth in steps. Default: 8 constraint lengths, more if punctured.", ge=1, le=4096),
    ] = None

    gives = BITS
    undoes = Convolutional

    @property
    def traits(self) -> Traits:
        return super().traits.but(needs=(SOFT,) if self.decisions == "soft" else (), optimal=True)

    def backlog(self, length: int) -> int:
        waiting = 0 if self.encoder._has_words else _STREAM_BLOCK + (self.depth or 0)
        return super().backlog(length) + int(waiting / self.rate)

    def __nanoseconds__(self) -> float:
        return len(self.encoder._trellis.next_states) * (0.1 if self.encoder._trellis.butterflies else 10)

    def describe(self, wire: Wire) -> Wire:
        if not self.encoder._trellis.butterflies:
            require_words(self.encoder, "a trellis with several inputs")
        return super().describe(wire)

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        code, depth = self.encoder, self.depth or self.encoder._depth
        if not code._trellis.butterflies:
            require_words(code, "a trellis with several inputs")
        elif code._has_words:
            self._searches = [Viterbi(code._trellis, min(len(code._word[1]), _WORD_BLOCK), depth)]
        else:
            self._searches = [Viterbi(code._trellis, _STREAM_BLOCK, depth) for _ in range(0, streams, LANES)]

    def decode(self, words: np.ndarray) -> np.ndarray:
        code, llrs = self.encoder, as_llrs(words)
        llrs = code._unpunctured(llrs if self.decisions == "soft" else np.sign(llrs))
        rows = llrs.reshape(-1, llrs.shape[2] * (1 if code._has_words else llrs.shape[1]))
        if not code._trellis.butterflies:
            rows = at_usual_scale(rows).astype(np.float32)
            scaled = rows / (np.abs(rows).mean(axis=1, keepdims=True) + 1e-30)
            return (forward_backward(code._trellis, scaled, best_only=True)[0][:, : code.sizes[0]] < 0).view(np.uint8)
        if code._has_words:
            return self._decode_words(rows)
        rows = _in_single(rows)
        groups = [rows[first : first + LANES] for first in range(0, len(rows), LANES)]
        nothing = np.zeros((LANES, 0), np.uint8)
        return np.vstack(
            [np.hstack([nothing[: len(g)], *search(g)]) for search, g in zip(self._searches, groups, strict=True)]
        )

    def _decode_words(self, rows: np.ndarray) -> np.ndarray:
        code, size = self.encoder, self.encoder.sizes[0]
        if rounds_llrs(self):
            decided, is_wide = viterbi_16_bits.decode_words(code._trellis, _in_single(rows))
        else:
            decided, is_wide = np.empty((len(rows), size), np.uint8), np.ones(len(rows), bool)
        wide, (search,) = np.flatnonzero(is_wide), self._searches
        scaled = _in_single(at_usual_scale(rows[wide]))
        for first in range(0, len(wide), LANES):
            group = wide[first : first + LANES]
            search.restart()
            pieces = [*search(scaled[first : first + LANES]), search.finish(len(group), False)]
            decided[group, :size] = (np.hstack(pieces) if pieces[1:] else pieces[0])[:, :size]
        return decided[:, :size]

    def flush(self) -> np.ndarray:
        if self.encoder._has_words:
            return super().flush()
        return np.vstack([search.finish(LANES, from_best=True) for search in self._searches])[: stream_count(self)]

    def output_length(self, length: int) -> int:
        return int(length * self.rate)


def _in_single(llrs: np.ndarray) -> np.ndarray:
    """What overflows becomes infinite, which both searches take for a certain bit or too wide a range."""
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(llrs, np.float32)


def rounds_llrs(decoder: Block) -> bool:
    """Whether it is a Viterbi decoder that tries its words in 16 bits. A chosen depth still holds for long words."""
    if not isinstance(decoder, ViterbiDecoder):
        return False
    code = decoder.encoder
    if not code._has_words or (decoder.depth and len(code._word[1]) > _WORD_BLOCK):
        return False
    return viterbi_16_bits.suits(code._trellis, len(code._word[1]))


class BCJRDecoder(Decoder, name="bcjr_decoder"):
    r"""The MAP decoder of a terminated convolutional code, with soft output.

    $$
    L(u) = \ln \frac{P(u = 0 | r)}{P(u = 1 | r)}
    $$

    Here $u$ is an information bit, and $r$ stands for all received LLRs of its word. Those are clipped at $\pm 40$.
    LLRs (..., time) become LLRs (..., time x code rate).

    >>> ls.BCJRDecoder().run([1.0, 2.0, 0.5, 0.0, 1.0, 1.0], code=ls.Convolutional(["7", "5"]))
    array([5.5])
    """

    gives = LLRS
    undoes = Convolutional

    @property
    def traits(self) -> Traits:
        return super().traits.but(optimal=True)

    def __nanoseconds__(self) -> float:
        return 10 * len(self.encoder._trellis.next_states)

    def describe(self, wire: Wire) -> Wire:
        require_words(self.encoder, self.label)
        return super().describe(wire)

    def start(self, streams: int, dtype: np.dtype) -> None:
        require_words(self.encoder, self.label)
        super().start(streams, dtype)

    def decode(self, words: np.ndarray) -> np.ndarray:
        return soft_decode(self.encoder, as_llrs(words))[0].astype(as_llrs(words).dtype)


def soft_decode(code: Convolutional, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From LLRs (streams, words, sent bits): those of the input bits, and extrinsic ones for the sent bits."""
    llrs = code._unpunctured(words)
    inputs, outputs = forward_backward(code._trellis, llrs.reshape(-1, llrs.shape[2]))
    sent = outputs.compress(code._word[1].ravel(), axis=1)
    return inputs[:, : code.sizes[0]].reshape(*words.shape[:2], -1), sent.reshape(words.shape)


def word_layout(code: Convolutional) -> tuple[Trellis, np.ndarray]:
    """The trellis, and which of each step's outputs are sent: (steps, outputs)."""
    return code._trellis, code._word[1]


def require_words(code: Convolutional, user: str) -> None:
    if not code._has_words:
        raise LinksimError(f"{user} needs terminated words; give the code a length, and leave terminated on")
    check_size(code._trellis, len(code._word[1]))
