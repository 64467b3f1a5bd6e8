"""Reed-Solomon codes."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from linksim.coding.reed_solomon_design import Design, design_of
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import about
from linksim.core.signals import BITS
from linksim.core.traits import SOFT, Traits
from linksim.core.wire import Wire
from linksim.roles.coder import Decoder, Encoder, as_bits, as_llrs


class ReedSolomon(Encoder, name="reed_solomon"):
    r"""A Reed-Solomon code, which corrects $(n - k) / 2$ wrong symbols in each codeword.

    $$
    g(x) = \prod_{i=0}^{n-k-1} \left(x - \alpha^{s (b + i)}\right), \qquad
    c(x) = x^{n-k} u(x) + \left(x^{n-k} u(x) \bmod g(x)\right)
    $$

    A symbol is an element of GF($2^m$), where $m$ is `symbol_bits` and $\alpha$ is a root of `field_polynomial`.
    $b$ is `first_root`, and $s$ is `root_step`. The $k$ symbols of the message $u$ are sent first, from the highest
    power of $x$ down, and then the parity. A code with $n < 2^m - 1$ is shortened.

    Bits (..., words x `interleave` x k x m) become bits (..., words x `interleave` x n x m). With `interleave`, the
    symbols belong to that many codewords in turn. A link appends `reed_solomon_decoder` to its receivers.

    A `standard` sets the defaults of all other parameters. With it, a smaller `n` alone shortens its code.

    >>> ls.ReedSolomon(7, 5).encode_symbols([1, 2, 3, 4, 5]).tolist()
    [1, 2, 3, 4, 5, 3, 2]
    >>> ls.ReedSolomon(standard="kp4").sizes
    (5140, 5440)
    """

    n: Annotated[int | None, about("Symbols in a codeword. Default: 255.", ge=2, le=65535)] = None
    k: Annotated[int | None, about("Message symbols in a codeword. Default: 223, if n is 255.", ge=1, le=65534)] = None
    standard: Annotated[
        Literal["kp4", "kr4", "dvb", "ccsds"] | None,
        about("A code by name: (544, 514), (528, 514), (204, 188) or (255, 223)."),
    ] = None
    interleave: Annotated[int, about("Codewords whose symbols are sent in turn.", ge=1, le=64)] = 1
    symbol_bits: Annotated[int | None, about("Bits in a symbol. Default: the fewest for n.", ge=2, le=16)] = None
    field_polynomial: Annotated[
        int | None, about("A primitive polynomial, such as 0x11d for x^8 + x^4 + x^3 + x^2 + 1.", ge=4, le=0x1FFFF)
    ] = None
    first_root: Annotated[int | None, about("The generator's first root, b. Default: 0.", ge=0, le=65535)] = None
    root_step: Annotated[int | None, about("The step s between its roots. Default: 1.", ge=1, le=65534)] = None
    bit_order: Annotated[
        Literal["msb_first", "lsb_first"] | None, about("Of a symbol's bits. Default: lsb_first in KP4 and KR4 alone.")
    ] = None
    dual_basis: Annotated[bool | None, about("Write symbols in the dual basis of CCSDS, as that standard does.")] = None

    def check(self) -> None:
        _ = self._design

    @cached_property
    def _design(self) -> Design:
        return design_of(**{name: value for name, value in self.parameters.items() if name != "interleave"})

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Encoder.traits.but(frame_bits=self.sizes[0])

    @property
    def sizes(self) -> tuple[int, int]:
        bits = self.interleave * self._design.packing.size
        return self._design.k * bits, self._design.n * bits

    @property
    def word_layout(self) -> tuple[int, int]:
        return self._design.packing.size, self.interleave

    def inverse(self) -> list[Block]:
        return [ReedSolomonDecoder()]

    def encode(self, words: np.ndarray) -> np.ndarray:
        design, bits = self._design, words.reshape(-1, words.shape[-1])
        parity = design.divider.parity(self._apart(design.packing.read(bits)))
        coded = np.zeros((len(bits), self.sizes[1]), np.uint8)
        coded[:, : bits.shape[1]] = bits
        design.packing.add(self._in_turn(parity), coded, bits.shape[1])
        return coded.reshape(*words.shape[:-1], -1)

    def encode_symbols(self, messages: ArrayLike) -> np.ndarray:
        """Messages (..., k) of whole numbers become codewords (..., n). They are not interleaved."""
        design = self._design
        elements, shape = self._elements(messages, design.k)
        return design.packing.values[np.hstack([elements, design.divider.parity(elements)])].reshape(*shape, design.n)

    def decode_symbols(self, received: ArrayLike, erased: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Words (..., n) of whole numbers become messages (..., k), and the numbers (...) of corrected symbols.

        `erased` (..., n) is True where a symbol is unknown. A word that cannot be decoded keeps its symbols, and
        counts -1.
        """
        design = self._design
        elements, shape = self._elements(received, design.n)
        if erased is not None:
            erased = np.asarray(erased)
            if erased.dtype != bool or erased.shape not in ((design.n,), (*shape, design.n)):
                raise LinksimError(f"erased needs True or False for each symbol, in the shape {(*shape, design.n)}")
            erased = np.broadcast_to(erased, (*shape, design.n)).reshape(elements.shape).copy()
        errors, counts = design.errors_of(elements, erased)
        return design.packing.values[(elements ^ errors)[:, : design.k]].reshape(*shape, design.k), counts.reshape(
            shape
        )

    def _elements(self, symbols: Any, length: int) -> tuple[np.ndarray, tuple[int, ...]]:
        """A user's symbols as field elements (words, length), and the shape that the words had."""
        highest = self._design.field.order
        try:
            array = np.asarray(symbols)
        except ValueError:
            array = np.zeros(0)
        if array.dtype.kind not in "iu" or array.shape[-1:] != (length,) or ((array < 0) | (array > highest)).any():
            raise LinksimError(f"give words of {length} whole numbers from 0 to {highest}, not {brief(symbols)}")
        return self._design.packing.elements[array.reshape(-1, length)], array.shape[:-1]

    def _apart(self, symbols: np.ndarray) -> np.ndarray:
        """Interleaved symbols (words, length x interleave) as (words x interleave, length)."""
        return (
            symbols.reshape(len(symbols), -1, self.interleave)
            .swapaxes(1, 2)
            .reshape(len(symbols) * self.interleave, -1)
        )

    def _in_turn(self, symbols: np.ndarray) -> np.ndarray:
        """The inverse of `_apart`."""
        length = symbols.shape[1]
        return symbols.reshape(-1, self.interleave, length).swapaxes(1, 2).reshape(-1, length * self.interleave)


class ReedSolomonDecoder(Decoder, name="reed_solomon_decoder"):
    r"""Decode a Reed-Solomon code by the Berlekamp-Massey algorithm, with erasures if you ask for them.

    A codeword with $e$ wrong symbols and $f$ erased ones is corrected if

    $$
    2 e + f \le n - k.
    $$

    Otherwise its message passes as it was received, unless another codeword lies that near. Bits or LLRs
    (..., words x coded bits) become bits (..., words x data bits).

    With an `erasure_threshold`, it erases each symbol that has a bit with an LLR of that size or less. If there are
    more than `max_erasures` in a codeword, it erases the least reliable.

    >>> code = ls.ReedSolomon(7, 5)
    >>> llrs = 1.0 - 2.0 * code.run(np.ones(15, int))
    >>> llrs[:6] = 0  # Two symbols are lost.
    >>> bool(ls.ReedSolomonDecoder(erasure_threshold=0).run(llrs, code=code).all())
    True
    """

    erasure_threshold: Annotated[
        float | None, about("Erase symbols with an LLR of this size or less. Default: hard decisions.", ge=0)
    ] = None
    max_erasures: Annotated[int | None, about("The most in a codeword. Default: n - k.", ge=0, le=65534)] = None

    gives = BITS
    undoes = ReedSolomon

    def check(self) -> None:
        if self.max_erasures is not None and self.erasure_threshold is None:
            raise LinksimError("max_erasures limits what erasure_threshold erases; give that too")

    @property
    def traits(self) -> Traits:
        return super().traits.but(needs=() if self.erasure_threshold is None else (SOFT,))

    def describe(self, wire: Wire) -> Wire:
        if (self.max_erasures or 0) > (parity := self.encoder._design.divider.degree):
            raise LinksimError(f"this code can fill in only n - k = {parity} erasures; lower max_erasures")
        return super().describe(wire)

    def decode(self, words: np.ndarray) -> np.ndarray:
        code, rows = self.encoder, words.reshape(-1, words.shape[-1])
        design, bits = code._design, as_bits(rows)
        errors, _ = design.errors_of(code._apart(design.packing.read(bits)), self._erased(rows))
        data = bits[:, : code.sizes[0]].copy()
        design.packing.add(code._in_turn(errors[:, : design.k]), data)
        return data.reshape(*words.shape[:-1], -1)

    def _erased(self, rows: np.ndarray) -> np.ndarray | None:
        if self.erasure_threshold is None:
            return None
        if rows.dtype.kind not in "fc":
            raise LinksimError(
                f"{self.label} finds erasures from LLRs, but gets bits; put a block that gives LLRs before it, such "
                "as bcjr_decoder, or leave out erasure_threshold"
            )
        design, sizes = self.encoder._design, np.abs(as_llrs(rows))
        size = design.packing.size
        reliabilities = self.encoder._apart(np.minimum.reduce([sizes[:, bit::size] for bit in range(size)]))
        erased = reliabilities <= self.erasure_threshold
        most = design.divider.degree if self.max_erasures is None else self.max_erasures
        crowded = np.flatnonzero(erased.sum(axis=1) > most)
        erased[crowded[:, None], np.argsort(reliabilities[crowded], axis=1, kind="stable")[:, most:]] = False
        return erased
