"""From the values in a user's file to the points of a constellation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, spatial

from linksim.core.errors import LinksimError
from linksim.modem.modulator import Modulator, usual_name

_TOLERANCE = 0.3  # How far a value may lie from its point, in distances between neighbouring points.


@dataclass(frozen=True)
class Pattern:
    """One way to read what was sent. It is taken to repeat, until the capture shows that it does not."""

    symbols: np.ndarray
    meaning: str = "levels"
    repeats: bool = False  # It is known to.

    def at(self, indices: np.ndarray) -> np.ndarray:
        return self.symbols[indices % len(self.symbols)]


def nearest_labels(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _tree(points).query(np.stack([values.real, values.imag], axis=-1))[1]


def least_distance(points: np.ndarray) -> float:
    tree = _tree(points)
    return float(tree.query(tree.data, 2)[0][:, 1].min())


def symmetry_of(points: np.ndarray) -> int:
    """How many rotations map the constellation onto itself."""
    for order in range(min(len(points), 64), 1, -1):
        turned = points * np.exp(2j * np.pi / order)
        if np.allclose(turned, points[nearest_labels(turned, points)], atol=1e-6):
            return order
    return 1


def _tree(points: np.ndarray) -> spatial.KDTree:
    return spatial.KDTree(np.stack([points.real, points.imag], axis=-1))


def labels_of_bits(bits: np.ndarray, size: int) -> np.ndarray:
    return bits[: len(bits) // size * size].reshape(-1, size) @ (1 << np.arange(size - 1, -1, -1))


def numberings(modulator: Modulator) -> dict[str, np.ndarray]:
    """The usual ways to number the points: by the modulator's labels, or by counting along the constellation."""
    points = modulator.points
    if np.isrealobj(points):
        counted = {"in rising order": np.sort(points)} if len(points) > 2 else {}
    else:
        counted = {"column by column": points[np.lexsort((-points.imag.round(9), points.real.round(9)))]}
        if np.allclose(np.abs(points), 1):
            counted["round the circle"] = points[np.argsort((np.angle(points) + 1e-9) % (2 * np.pi))]
    return {"by the modulator's labels": points} | counted


def patterns_of(values: np.ndarray, modulator: Modulator) -> list[Pattern]:
    """Every plausible reading of `values`. Only the capture can tell whether 0, 1, 2, 3 are levels or Gray labels."""
    points, distinct = modulator.points, np.unique(values)
    readings = {}
    if np.iscomplexobj(values):
        readings["points"] = _as_points(values, distinct, points)
    else:
        if np.isrealobj(points):
            readings["levels"] = _as_levels(values, distinct, points)
        first = distinct[0] if distinct[-1] == len(points) else 0  # MATLAB's users may count from 1.
        if len(points) > 2 and len(distinct) == 2:
            labels = labels_of_bits(values == distinct[1], modulator.bits_per_symbol)
            readings |= {f"bits, mapped {name}": table[labels] for name, table in numberings(modulator).items()}
        elif len(points) > 2 and first <= 1 and np.isin(distinct - first, np.arange(len(points))).all():
            labels = (values - first).astype(int)
            readings |= {f"numbers of points, {name}": table[labels] for name, table in numberings(modulator).items()}
    patterns = without_twins(
        one_period(symbols, meaning)
        for meaning, symbols in readings.items()
        if symbols is not None and len(symbols) > 1 and (symbols != symbols[0]).any()
    )
    if not patterns:
        raise LinksimError(
            f"the sent symbols take {len(distinct):,} different {'complex' if np.iscomplexobj(values) else 'real'} "
            f"values, which are not the {len(points)} points of {usual_name(modulator)}; check modulation, "
            "give one value for each symbol, or leave modulation out if a waveform was sent"
        )
    return patterns


def without_twins(patterns: Iterable[Pattern]) -> list[Pattern]:
    """Leaves out each pattern that is an earlier one, inverted or rotated."""
    kept: list[Pattern] = []
    for pattern in patterns:
        own = pattern.symbols
        peers = (other.symbols for other in kept if len(other.symbols) == len(own))
        if not any(np.allclose(own, peer * np.vdot(peer, own) / np.vdot(peer, peer)) for peer in peers):
            kept.append(pattern)
    return kept


def one_period(symbols: np.ndarray, meaning: str) -> Pattern:
    """The shortest pattern that gives `symbols` when it repeats. The last repeat may be cut short."""
    count, energies = len(symbols), np.cumsum(np.abs(symbols) ** 2)
    products = fft.ifft(np.abs(fft.fft(symbols, fft.next_fast_len(2 * count))) ** 2).real
    # A shorter overlap than this could agree by chance.
    shifts = np.arange(1, count - min(64, count // 2) + 1)
    differences = energies[count - shifts - 1] + energies[-1] - energies[shifts - 1] - 2 * products[shifts]
    for shift in shifts[differences < 1e-10 * energies[-1]][:8]:
        overlap = symbols[shift:]
        is_telling = 2 * shift <= count or np.count_nonzero(np.diff(overlap)) >= 24  # Padding is no repeat.
        if is_telling and np.allclose(overlap, symbols[:-shift], rtol=0, atol=1e-9):
            return Pattern(symbols[:shift], meaning, repeats=True)
    return Pattern(symbols, meaning)


def _as_levels(values: np.ndarray, distinct: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """The widest gaps part the levels, so these need not be evenly spaced."""
    if len(distinct) < len(points):
        return None
    gaps = np.diff(distinct)
    cuts = np.sort(np.argsort(gaps)[1 - len(points) :])
    if max(np.ptp(group) for group in np.split(distinct, cuts + 1)) > 2 * _TOLERANCE * gaps[cuts].min():
        return None
    return np.sort(points)[np.searchsorted(distinct[cuts], values)]


def _as_points(values: np.ndarray, distinct: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """Fits a scale, a rotation and an offset, with the least rotation that serves."""
    some = distinct[:: len(distinct) // 4096 + 1]
    outermost, reach = points[np.abs(points) > 0.999 * np.abs(points).max()], _TOLERANCE * least_distance(points)
    for center in (0, some.mean()):
        corner = some[np.argmax(np.abs(some - center))] - center
        for gain in sorted(outermost / corner, key=lambda gain: abs(np.angle(gain))):
            labels = nearest_labels((some - center) * gain, points)
            line = np.linalg.lstsq(np.stack([some, np.ones(len(some))], axis=1), points[labels])[0]
            is_full = len(np.unique(labels)) > min(len(points), len(values) / 8) / 2
            if is_full and np.abs(some * line[0] + line[1] - points[labels]).max() < reach:
                return points[nearest_labels(values * line[0] + line[1], points)]
    return None
