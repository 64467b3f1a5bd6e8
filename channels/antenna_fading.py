"""Fading between several antennas: Kronecker correlation, a line of sight, and the sum over transmit antennas."""

from dataclasses import KW_ONLY, dataclass
from numbers import Number
from typing import Annotated, Any

import numpy as np

from linksim.core.antennas import MAX_ANTENNAS
from linksim.core.errors import LinksimError, brief
from linksim.core.moving_taps import Gains
from linksim.core.numbers import parse_numbers
from linksim.core.parameters import Declared, Parsed, about

_ROUNDING = 1e-3  # Standards print their correlation matrices with about four digits.


def _parse_matrix(value: Any) -> np.ndarray:
    rows = list(value) if isinstance(value, list | tuple) or np.ndim(value) else []
    is_table = all(isinstance(row, list | tuple) or np.ndim(row) == 1 for row in rows)
    if not (0 < len(rows) <= MAX_ANTENNAS and is_table and len({len(row) for row in rows}) == 1):
        raise LinksimError(f"give a matrix as a list of up to {MAX_ANTENNAS} equally long rows, not {brief(value)}")
    entries = parse_numbers([entry for row in rows for entry in row], MAX_ANTENNAS**2)
    return entries.reshape(len(rows), -1)


def _parse_correlation(value: Any) -> Any:
    if isinstance(value, Number | str):
        number = 0.0 if value == 0 else parse_numbers([value]).item()
        if abs(number) > 1:
            raise LinksimError(f"a correlation coefficient has a magnitude of at most 1, not {brief(value)}")
        return number
    matrix = _parse_matrix(value)
    if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.conj().T, atol=_ROUNDING):
        raise LinksimError("a correlation matrix must be square, and equal to its conjugate transpose")
    if not np.allclose(np.diag(matrix), 1, atol=_ROUNDING):
        raise LinksimError("a correlation matrix must have ones on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
        raise LinksimError("this matrix has a negative eigenvalue, so no antennas can have it; check its entries")
    return matrix


_CORRELATION = Parsed(_parse_correlation, "a number of magnitude at most 1, or a matrix")


class AntennaParameters(Declared):
    """A base of its own, which comes last, so that the other parameters keep their positions."""

    _: KW_ONLY
    transmit_antennas: Annotated[
        int | None, about("Default: as many as the transmitter has.", ge=1, le=MAX_ANTENNAS)
    ] = None
    receive_antennas: Annotated[int | None, about("Default: 1.", ge=1, le=MAX_ANTENNAS)] = None
    transmit_correlation: Annotated[
        Any, _CORRELATION, about("Correlation of neighbouring transmit antennas' gains, or the whole matrix.")
    ] = None
    receive_correlation: Annotated[
        Any, _CORRELATION, about("Correlation of neighbouring receive antennas' gains, or the whole matrix.")
    ] = None
    line_of_sight: Annotated[
        Any,
        Parsed(_parse_matrix, "a matrix with a row for each receive antenna"),
        about("The gains (receive, transmit) of Rice's line of sight, scaled to a mean power of 1. Default: all 1."),
    ] = None


def correlation_root(name: str, correlation: Any, antennas: int) -> np.ndarray:
    """The Hermitian square root of the correlation matrix. A number r stands for r^(i - j) below the diagonal."""
    if np.ndim(correlation) == 0:
        lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))
        powers = np.power(correlation or 0.0, np.abs(lags))
        correlation = np.where(lags < 0, powers.conj(), powers)
    if len(correlation) != antennas:
        raise LinksimError(f"{name} has {len(correlation)} rows, but there are {antennas} antennas; give one for each")
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T


def line_matrix(line_of_sight: np.ndarray | None, antennas: tuple[int, int]) -> np.ndarray:
    if line_of_sight is None:
        return np.ones(antennas)
    if line_of_sight.shape != antennas:
        raise LinksimError(
            f"line_of_sight has the shape {line_of_sight.shape}; give it (receive, transmit) = {antennas}"
        )
    return line_of_sight / np.sqrt(np.mean(np.abs(line_of_sight) ** 2))


@dataclass
class MatrixGains:
    """Gains (streams, receive, transmit, paths, count), with the 1 / sqrt(transmit) that shares out the power."""

    scattered: Gains  # Independent and of unit power: (streams, receive x transmit x paths, count).
    phasors: Gains | None  # Each path's line of sight, which all antennas share: (streams, paths, count).
    k_factors: np.ndarray
    receive_root: np.ndarray
    transmit_root: np.ndarray
    line: np.ndarray

    def __call__(self, count: int) -> np.ndarray:
        gains, (receive, transmit), paths = self.scattered(count), self.line.shape, len(self.k_factors)
        streams, dtype = len(gains), gains.dtype
        for root, before, after in ((self.receive_root, 1, transmit), (self.transmit_root, receive, 1)):
            if np.count_nonzero(root) > len(root):
                gains = root.astype(dtype) @ gains.reshape(streams * before, len(root), after * paths * count)
        shares = 1 / (1 + self.k_factors[:, None]) / transmit
        gains = gains.reshape(streams, receive, transmit, paths, count) * np.sqrt(shares).astype(gains.real.dtype)
        if self.phasors is not None:
            line = self.line[:, :, None, None] * np.sqrt(shares * self.k_factors[:, None])
            gains += line.astype(dtype) * self.phasors(count)[:, None, None]
        return gains
