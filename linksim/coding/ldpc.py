"""Low-density parity-check codes."""

import hashlib
import importlib.util
import os
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from linksim.coding.belief_propagation import Graph, propagate
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parsed, about
from linksim.core.signals import BITS
from linksim.core.traits import Traits
from linksim.io.alist import MAX_COLUMNS, read_alist
from linksim.io.file_names import names_a_file
from linksim.io.text import file_stamp
from linksim.roles.coder import Decoder, Encoder, as_llrs

_COMMPY_DESIGNS = {"wimax-1440-720": "1440.720.txt", "wimax-960-720": "960.720.a.txt"}


class _Design(NamedTuple):
    graph: Graph
    data: np.ndarray  # The positions of a word's data bits.
    parity: np.ndarray
    to_parity: np.ndarray  # (data, parity)
    digest: str


def _parse_matrix(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        name = os.fspath(value)
        return name if names_a_file(name) or Path(name).exists() else match_name("design", name, _COMMPY_DESIGNS)
    matrix = np.asarray(
        value.toarray() if hasattr(value, "toarray") else value, None if hasattr(value, "shape") else object
    )
    if matrix.ndim != 2 or matrix.shape[1] > MAX_COLUMNS or not np.isin(matrix, (0, 1)).all():
        raise LinksimError(
            f"give zeros and ones, of shape (checks, bits) with at most {MAX_COLUMNS} bits, not {brief(value)}"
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
    return _design_of(read_alist(path))


def _design_of(matrix: np.ndarray) -> _Design:
    """Gauss-Jordan elimination from the last column on, so that the data come first where the matrix allows."""
    rows, pivots = np.packbits(matrix, axis=1), list[int]()
    digest = hashlib.sha256(rows.tobytes()).hexdigest()[:16]
    for column in range(matrix.shape[1] - 1, -1, -1):
        holding = np.flatnonzero(rows[:, column >> 3] & (128 >> (column & 7)))
        if holding.size and (chosen := holding[-1]) >= len(pivots):
            rows[holding[:-1]] ^= rows[chosen]
            rows[[chosen, len(pivots)]] = rows[[len(pivots), chosen]]
            pivots.append(column)
    data = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    if not (data.size and pivots) or matrix.sum(axis=0).max() > 128:
        raise LinksimError(
            "the matrix must leave room for data, and have from 1 to 128 ones in its fullest column; check it"
        )
    to_parity = np.unpackbits(rows[: len(pivots)], axis=1)[:, data].T.astype(np.float32)
    checks, bits = np.nonzero(matrix)
    graph = Graph(np.searchsorted(checks, np.arange(len(matrix) + 1)), bits.copy())
    return _Design(graph, data, np.array(pivots), to_parity, digest)


class LDPC(Encoder, name="ldpc"):
    """The systematic code whose words c satisfy H c = 0 modulo 2. A link appends `ldpc_decoder`.

    Frames hold whole words, so set their bits to the code's `data_bits` to count word errors as frame errors.

    >>> code = ls.LDPC("wimax-960-720")
    >>> code.data_bits, len(code(np.ones(720, int)))
    (720, 960)
    """

    matrix: Annotated[
        Any,
        Parsed(_parse_matrix, f"an alist file, {', '.join(_COMMPY_DESIGNS)}, or an array"),
        about("H. The names are CommPy's designs, with their coded and data bits."),
    ] = "wimax-1440-720"

    def check(self) -> None:
        _ = self._design

    @property
    def _design(self) -> _Design:
        if "_loaded" not in vars(self):
            path = _path_of(self.matrix) if isinstance(self.matrix, str) else None
            self._loaded = _design_of(self.matrix) if path is None else _read_design(path, file_stamp(path))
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
        sums = words.reshape(-1, self.data_bits).astype(np.float32) @ design.to_parity
        coded[..., design.data], coded[..., design.parity] = (
            words,
            sums.astype(np.int32).reshape(*words.shape[:2], -1) & 1,
        )
        return coded


class LDPCDecoder(Decoder, name="ldpc_decoder"):
    """Belief propagation, which stops once all checks hold. LLRs (..., n) become data bits (..., n x code rate).

    A check sends 2 atanh(prod tanh(L / 2)) over its other bits' L for "sum_product", and for "min_sum", `scale` times
    the least |L| with their joint sign. "layered" uses each check's result at once, and needs half the iterations.
    Sum-product clips LLRs at 30; a word that it fails on with many of them clipped gets a second try with min-sum.

    >>> link = ls.Link(ls.LDPC() >> ls.PSK(4), ls.AWGN(), ls.LDPCDecoder("min_sum"), bits=720)
    >>> ls.sweep(link, ebn0_db=3, stop={"max_bits": 1e5})["ldpc_decoder"]["ber"]
    array([0.])
    """

    method: Annotated[Literal["sum_product", "min_sum"], about("How a check combines its bits.")] = "sum_product"
    iterations: Annotated[int, about("The most passes over all checks.", ge=1, le=10_000)] = 50
    schedule: Annotated[Literal["layered", "flooding"], about("When a check's result is used.")] = "layered"
    scale: Annotated[float | None, about("Of min_sum's messages. Default: 0.8.", gt=0, le=1)] = None

    gives = BITS
    undoes = LDPC

    def check(self) -> None:
        if self.scale is not None and self.method != "min_sum":
            raise LinksimError('scale belongs to method = "min_sum"; set that, or remove scale')

    def __nanoseconds__(self) -> float:
        return 5 * self.iterations

    def decode(self, words: np.ndarray) -> np.ndarray:
        design, scale = self.encoder._design, (self.scale or 0.8) * (self.method == "min_sum")
        llrs = as_llrs(words).reshape(-1, words.shape[2])
        return propagate(design.graph, llrs, self.iterations, scale, self.schedule == "layered")[:, design.data]
