"""Exact error rates of uncoded modulation in white Gaussian noise, with or without flat fading."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from linksim.core.errors import LinksimError, brief
from linksim.core.function import as_block
from linksim.core.parameters import Parameter, about
from linksim.core.slicer import make_slicer
from linksim.modem.modulator import is_differential
from linksim.modem.on_off import is_noncoherent
from linksim.modem.textbook import textbook_twin
from linksim.theory.fading import averaged, rice

_K_FACTOR = Parameter("k_factor", Annotated[float, about("", ge=0, le=1e4)], 0.0)


def theory_ber(modulator: Any, ebn0_db: ArrayLike, k_factor: float | None = None) -> np.ndarray:
    r"""The exact bit error rate of a modulator in white Gaussian noise.

    $$
    P_b = \frac{1}{M \log_2 M} \sum_i \sum_j P(j | i) d_H(i, j)
    $$

    Here $P(j | i)$ is the probability that point $i$ is received in the decision region of point $j$, and $d_H$ is the
    Hamming distance between their labels. This holds for hard decisions on any constellation of $M$ points, with any
    labelling. DPSK is detected differentially, and FSK must be orthogonal. On a multipath channel the curve is the
    matched-filter bound.

    With `k_factor`, the rate is averaged over slow, flat Rice fading of that K (not in dB); 0 is Rayleigh fading. The
    result has the shape of `ebn0_db`.

    >>> print(f"{ls.theory_ber(ls.PSK(2), 9.6):.2e} {ls.theory_ber(ls.PSK(2), 10, k_factor=0):.4f}")
    9.74e-06 0.0233
    """
    return error_rates(modulator, ebn0_db, _rice(k_factor))[0]


def theory_ser(modulator: Any, ebn0_db: ArrayLike, k_factor: float | None = None) -> np.ndarray:
    r"""The exact symbol error rate of a modulator in white Gaussian noise.

    $$
    P_s = \frac{1}{M} \sum_i (1 - P(i | i))
    $$

    Here $P(i | i)$ is the probability that point $i$ of the $M$ is decided correctly. The arguments and the result's
    shape are those of `theory_ber`.

    >>> ls.theory_ser(ls.QAM(16), [6, 10]).round(4)
    array([0.1084, 0.007 ])
    """
    return error_rates(modulator, ebn0_db, _rice(k_factor))[1]


def _rice(k_factor: float | None) -> Any:
    return None if k_factor is None else rice(_K_FACTOR.check(k_factor))


def error_rates(modulator: Any, ebn0_db: ArrayLike, fading: Any = None) -> np.ndarray:
    """BER and SER, stacked on a first axis. `fading` is a density of the power gain, and its step."""
    given = as_block(modulator)
    if (modulator := textbook_twin(given)) is None:
        raise LinksimError(f"there is no exact theory for {brief(given)}; give a modulator such as ls.QAM(16)")
    levels = np.asarray(ebn0_db)
    if levels.dtype.kind not in "iuf" or not (np.abs(levels) <= 300).all():
        raise LinksimError(f"ebn0_db must be numbers between -300 and 300, not {brief(ebn0_db)}")
    rates_at: Callable[[float], tuple[float, float]]
    if not hasattr(modulator, "points"):  # Orthogonal tones.
        rates_at = partial(_orthogonal, modulator.order, modulator.detection == "coherent")
    elif is_noncoherent(modulator):
        rates_at = _envelope
    else:
        rates_at = partial(_rates, modulator.points.astype(complex).tobytes(), is_differential(modulator))
    ratios = map(float, modulator.bits_per_symbol * 10 ** (levels.ravel() / 10))
    rates = [rates_at(esn0) if fading is None else averaged(rates_at, esn0, *fading) for esn0 in ratios]
    return np.reshape(np.array(rates).T, (2, *levels.shape))


@lru_cache(maxsize=4096)
def _rates(point_bytes: bytes, differential: bool, esn0: float) -> tuple[float, float]:
    points = np.frombuffer(point_bytes, complex)
    order = len(points)
    deviation = np.sqrt(0.5 / esn0)
    if differential:
        bit_errors, symbol_errors = _differential(order, esn0)
    elif (grid := _separable_grid(point_bytes)) is not None:
        bit_errors, symbol_errors = _on_grid(*grid, deviation)
    else:
        bit_errors, symbol_errors = _on_polygons(point_bytes, deviation)
    return float(bit_errors / np.log2(order)), float(symbol_errors)


@lru_cache(maxsize=4096)
def _orthogonal(order: int, is_coherent: bool, esn0: float) -> tuple[float, float]:
    """The chance that one of the other correlators beats the right one, whose output has the mean `distance`."""
    distance = np.sqrt(2 * min(esn0, 2000))
    outputs = np.linspace(-10 if is_coherent else 0, distance + 10, 4001)[1:]
    if is_coherent:
        density, others_below = np.exp(-((outputs - distance) ** 2) / 2) / np.sqrt(2 * np.pi), special.log_ndtr(outputs)
    else:
        density = outputs * np.exp(-((outputs - distance) ** 2) / 2) * special.i0e(outputs * distance)
        others_below = np.log1p(-np.exp(-(outputs**2) / 2))
    symbol_errors = float(density @ -np.expm1((order - 1) * others_below) * (outputs[1] - outputs[0]))
    return symbol_errors * order / (2 * order - 2), symbol_errors


def _envelope(esn0: float) -> tuple[float, float]:
    """On-off keying with a threshold at half the amplitude: a Rayleigh tail for a 0, and a Rice one for a 1."""
    missed = special.chndtr(esn0, 2, 4 * esn0) if esn0 < 1500 else 0.0
    errors = float(np.exp(-esn0 / 2) + missed) / 2
    return errors, errors


def _hamming(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.bitwise_count(left ^ right).astype(float)


@lru_cache(maxsize=16)
def _separable_grid(point_bytes: bytes) -> tuple[list[np.ndarray], float] | None:
    """The labels along each axis and the spacing, if the constellation is a product of two PAMs."""
    slicer = make_slicer(np.frombuffer(point_bytes, complex), np.dtype(complex))
    if not slicer.grid_labels.size:
        return None
    labels = slicer.grid_labels ^ slicer.grid_labels[0, 0]
    across, up = labels[0], labels[:, 0]
    if (up[:, None] & across).any() or ((up[:, None] | across) != labels).any():
        return None
    return [across, up], slicer.spacing


def _on_grid(axes: list[np.ndarray], spacing: float, deviation: float) -> tuple[float, float]:
    """Noise that carries a point over a boundary changes its Hamming distance by a known amount: sum over both."""
    bit_errors = symbol_errors = 0.0
    for labels in axes:
        distance = np.arange(len(labels) - 1) + 0.5 - np.arange(len(labels))[:, None]
        change = np.sign(distance) * np.diff(_hamming(labels[:, None], labels), axis=1)
        bit_errors += np.sum(change * special.ndtr(-np.abs(distance) * spacing / deviation)) / len(labels)
        wrong = 2 * (1 - 1 / len(labels)) * special.ndtr(-0.5 * spacing / deviation)
        symbol_errors += wrong - wrong * symbol_errors
    return bit_errors, symbol_errors


@lru_cache(maxsize=2)
def _boundaries(point_bytes: bytes) -> tuple[np.ndarray, ...]:
    """For each pair of sent point and decision boundary: its geometry, and what crossing it adds to the errors."""
    from scipy.spatial import Voronoi  # Slow to import, and the common constellations do without.

    points = np.frombuffer(point_bytes, complex)
    fenced = np.append(points, 1e4 * np.exp(0.5j * np.pi * np.arange(4) + 0.3j))  # Far points close every region.
    cells = Voronoi(np.column_stack([fenced.real, fenced.imag]))
    inner = (cells.ridge_points < len(points)).all(axis=1)
    first, second = cells.ridge_points[inner].T
    ends = (cells.vertices @ [1, 1j])[np.array(cells.ridge_vertices)[inner]]
    normal = (points[second] - points[first]) / np.abs(points[second] - points[first])
    sent = np.arange(len(points))[:, None]
    height = (((points[first] + points[second]) / 2 - points[sent]) / normal).real
    along = np.sort(((ends - points[sent, None]) / normal[:, None]).imag, axis=2)
    bits = np.sign(height) * (_hamming(sent, second) - _hamming(sent, first))
    symbols = (sent == first) | (sent == second)
    nearest = np.hypot(height, np.clip(0, along[..., 0], along[..., 1]))
    kept = np.abs(height) > 1e-9
    return np.abs(height[kept]), along[kept], nearest[kept], bits[kept] / len(points), symbols[kept] / len(points)


def _on_polygons(point_bytes: bytes, deviation: float) -> tuple[float, float]:
    """The Gaussian mass behind a straight boundary, seen from a point, is a difference of Owen's T functions."""
    height, along, nearest, bits, symbols = _boundaries(point_bytes)
    near = nearest**2 < nearest.min() ** 2 + 64 * deviation**2  # The others add less than 1e-14 of the result each.
    shadows = np.diff(special.owens_t(height[near, None] / deviation, along[near] / height[near, None]))[:, 0]
    return shadows @ bits[near], shadows @ symbols[near]


def _differential(order: int, esn0: float) -> tuple[float, float]:
    """From the distribution of the phase between two noisy phasors (Pawula, Rice and Roberts, 1982)."""
    angles = (2 * np.arange(order // 2) + 1)[:, None] * np.pi / order
    nodes, weights = _nodes()
    denominator = 1 - np.cos(angles) * np.cos(nodes)
    beyond = np.sin(angles[:, 0]) / (2 * np.pi) * ((np.exp(-esn0 * denominator) / denominator) @ weights)
    positions = np.arange(order)
    gray = positions ^ (positions >> 1)
    distances = [_hamming(gray, np.roll(gray, shift)).mean() for shift in range(order // 2 + 1)]
    return 2 * beyond @ np.diff(distances), 2 * beyond[0]


@lru_cache(maxsize=1)
def _nodes() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes on (0, pi/2), crowded towards 0, where the integrand peaks."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    unit = (nodes + 1) / 2
    return np.pi / 2 * unit**3, 3 * np.pi / 4 * unit**2 * weights
