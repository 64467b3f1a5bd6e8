"""Low-density parity-check codes."""

import hashlib
import importlib.util
import os
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from linksim.coding.belief_propagation import Graph, propagate
from linksim.coding.sparse_encoding import Schedule, eliminate, encode, schedule_for
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parsed, about
from linksim.core.signals import BITS
from linksim.core.traits import Traits
from linksim.io.alist import read_alist
from linksim.io.file_names import names_a_file
from linksim.io.text import file_stamp
from linksim.roles.coder import Decoder, Encoder, as_llrs

MAX_DENSE_COLUMNS = 16384  # Of a matrix that is given as an array, or needs elimination.
_COMMPY_DESIGNS = {"wimax-1440-720": "1440.720.txt", "wimax-960-720": "960.720.a.txt"}


class _Design(NamedTuple):
    graph: Graph
    data: np.ndarray  # The positions of a word's data bits.
    parity: np.ndarray
    schedule: Schedule
    digest: str


def _parse_matrix(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        name = os.fspath(value)
        return name if names_a_file(name) or Path(name).exists() else match_name("design", name, _COMMPY_DESIGNS)
    matrix = np.asarray(
        value.toarray() if hasattr(value, "toarray") else value, None if hasattr(value, "shape") else object
    )
    if matrix.ndim != 2 or matrix.shape[1] > MAX_DENSE_COLUMNS or not np.isin(matrix, (0, 1)).all():
        raise LinksimError(
            f"give zeros and ones, of shape (checks, bits) with at most {MAX_DENSE_COLUMNS} bits, not {brief(value)}"
        )
    return matrix.astype(np.uint8)


def _path_of(name: str) -> Path:
    if name not in _COMMPY_DESIGNS:
        return Path(name)
    found = importlib.util.find_spec("commpy")  # Importing it would take a second.
    path = (
        Path(found.origin if found and found.origin else "").parent
        / "channelcoding/designs/ldpc/wimax"
        / _COMMPY_DESIGNS[name]
    )
    if not path.exists():
        raise LinksimError(f"{name} comes with CommPy; uninstall any package named commpy, and install scikit-commpy")
    return path


@lru_cache(maxsize=4)
def _read_design(path: Path, stamp: Any) -> _Design:
    return _design_of(*read_alist(path))


def _design_of(shape: tuple[int, int], checks: np.ndarray, bits: np.ndarray) -> _Design:
    """The matrix has its ones at `checks` and `bits`, row by row. The data come first where it allows."""
    (count, length), graph = shape, Graph(np.searchsorted(checks, np.arange(shape[0] + 1)), bits.copy())
    refusal = "the matrix must leave room for data, and have from 1 to 128 ones in its fullest column; check it"
    if not 0 < np.bincount(bits, minlength=1).max() <= 128:
        raise LinksimError(refusal)
    stored = np.concatenate(graph).astype("<i8") if length > MAX_DENSE_COLUMNS else _packed(shape, checks, bits)
    digest, parity = hashlib.sha256(stored.tobytes()).hexdigest()[:16], np.arange(max(length - count, 0), length)
    if count >= length or not (schedule := schedule_for(graph, length, parity)):
        if length > MAX_DENSE_COLUMNS:
            raise LinksimError(
                f"in a code of over {MAX_DENSE_COLUMNS} bits, the checks must fix the last bits and be nearly "
                "triangular in them, as in the standards' codes; reorder the columns, or use a shorter code"
            )
        parity = np.array(eliminate(stored, range(length - 1, -1, -1))[1])
        schedule = schedule_for(graph, length, parity, any_size=True)
    if not (schedule and (data := np.delete(np.arange(length), parity)).size):
        raise LinksimError(refusal)
    return _Design(graph, data, parity, schedule, digest)


def _packed(shape: tuple[int, int], checks: np.ndarray, bits: np.ndarray) -> np.ndarray:
    rows = np.zeros((shape[0], -(-shape[1] // 8)), np.uint8)
    np.bitwise_or.at(rows, (checks, bits >> 3), (128 >> (bits & 7)).astype(np.uint8))
    return rows


class LDPC(Encoder, name="ldpc"):
    """A systematic encoder for a low-density parity-check code.

    $$
    H c = 0
    $$

    Every codeword $c$ satisfies this modulo 2, where $H$ is the parity-check `matrix`. Bits (..., words x data bits)
    become bits (..., words x coded bits). A link appends `ldpc_decoder` to its receivers.

    A frame holds whole words. To make the frame error rate the word error rate, set the link's `bits` to the code's
    `data_bits`.

    >>> code = ls.LDPC("wimax-960-720")
    >>> code.data_bits, len(code(np.ones(720, int)))
    (720, 960)
    """

    matrix: Annotated[
        Any,
        Parsed(_parse_matrix, f"an alist file, {', '.join(_COMMPY_DESIGNS)}, or an array"),
        about("The parity-check matrix. The names are CommPy's designs, with their coded and data bits."),
    ] = "wimax-1440-720"

    def check(self) -> None:
        _ = self._design

    @property
    def _design(self) -> _Design:
        if "_loaded" not in vars(self):
            path = _path_of(self.matrix) if isinstance(self.matrix, str) else None
            self._loaded = (
                _read_design(path, file_stamp(path)) if path else _design_of(self.matrix.shape, *self.matrix.nonzero())
            )
        return self._loaded

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Encoder.traits.but(frame_bits=self.data_bits, data_digest=self._design.digest)

    @property
    def data_bits(self) -> int:
        """In one word."""
        return len(self._design.data)

    @cached_property
    def sizes(self) -> tuple[int, int]:
        return self.data_bits, self.data_bits + len(self._design.parity)

    def inverse(self) -> list[Block]:
        return [LDPCDecoder()]

    def encode(self, words: np.ndarray) -> np.ndarray:
        design, coded = self._design, np.empty((*words.shape[:2], self.sizes[1]), np.uint8)
        encode(design.schedule, design.data, words.reshape(-1, self.data_bits), coded.reshape(-1, self.sizes[1]))
        return coded


class LDPCDecoder(Decoder, name="ldpc_decoder"):
    r"""Decode an LDPC code by belief propagation.

    With "sum_product", a check node sends each of its bits the message

    $$
    m = 2 \tanh^{-1}(\prod_i \tanh(L_i / 2))
    $$

    where $L_i$ are the LLRs from its other bits. With "min_sum" it sends `scale` times the least $|L_i|$, with the
    product of their signs. The "layered" schedule uses each check's result at once, and needs half the iterations of
    "flooding". Decoding stops once all checks hold. LLRs (..., time) become data bits (..., time x code rate).

    It works in 16-bit integers unless a word's LLRs do not fit. Min-sum scales them to their median, and sum-product
    uses steps of 0.006. Sum-product clips LLRs at 30; if it fails on a word with many clipped LLRs, min-sum gets a
    second try.

    >>> link = ls.Link(ls.LDPC() >> ls.PSK(4), ls.AWGN(), ls.LDPCDecoder("min_sum"), bits=720)
    >>> ls.sweep(link, ebn0_db=3, stop={"max_bits": 1e5})["ldpc_decoder"]["ber"]
    array([0.])
    """

    method: Annotated[Literal["sum_product", "min_sum"], about("How a check combines its bits.")] = "sum_product"
    iterations: Annotated[int, about("The most passes over all checks.", ge=1, le=10_000)] = 50
    schedule: Annotated[Literal["layered", "flooding"], about("When a check's result is used.")] = "layered"
    scale: Annotated[float | None, about("Factor on min_sum's messages. Default: 0.8.", gt=0, le=1)] = None

    gives = BITS
    undoes = LDPC

    def check(self) -> None:
        if self.scale is not None and self.method != "min_sum":
            raise LinksimError('scale belongs to method = "min_sum"; set that, or remove scale')

    def __nanoseconds__(self) -> float:
        layered = 0.6 if self.method == "min_sum" else 1
        return (layered if self.schedule == "layered" else 2) * self.iterations

    def decode(self, words: np.ndarray) -> np.ndarray:
        design, scale = self.encoder._design, (self.scale or 0.8) * (self.method == "min_sum")
        llrs = as_llrs(words).reshape(-1, words.shape[2])
        decided = propagate(design.graph, llrs, self.iterations, scale, self.schedule == "layered")
        comes_first = design.data[-1] < len(design.data)
        return decided[:, : len(design.data)] if comes_first else decided[:, design.data]
