"""Choosing among least-squares models by cross-validation, inside the training part."""

import bisect
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy import linalg

Sizes = dict[str, int]
_FOLDS = 4
_ROWS_AT_ONCE = 2048
_RIDGE = 1e-10
_ROUNDS = 3
# A weight must lower the error by this share. So 100 more weights must gain 0.02 dB.
_PRICE_OF_WEIGHT = 5e-5


class Validation:
    """The cross-validated error of any subset of a model's terms. One pass over the rows serves all subsets."""

    def __init__(
        self, terms_at: Callable[[int, int], np.ndarray], desired: np.ndarray, rows: range, period: int | None
    ) -> None:
        """`terms_at(first, end)` gives the terms (rows, terms) from which `desired[first:end]` is estimated."""
        # If the folds shared places in a repeating pattern, learning the pattern would pass for equalizing.
        cycle = min(period or len(rows), len(rows))
        sums: list[np.ndarray] = []
        for first in range(rows.start, rows.stop, _ROWS_AT_ONCE):
            end = min(first + _ROWS_AT_ONCE, rows.stop)
            table = np.column_stack([terms_at(first, end), desired[first:end]])
            sums = sums or [np.zeros((table.shape[1],) * 2, table.dtype) for _ in range(_FOLDS)]
            folds = (np.arange(first, end) - rows.start) % cycle * _FOLDS // cycle
            for fold in np.unique(folds):
                part = table[folds == fold]
                sums[fold] += part.conj().T @ part
        self._sums = np.array(sums)
        self._energy = float(self._sums[:, -1, -1].real.sum())

    def error(self, terms: np.ndarray) -> float:
        """The mean square error of the terms with these numbers, as a share of the desired power."""
        kept = np.append(terms, -1)
        sums = self._sums.take(kept, axis=1).take(kept, axis=2)
        total, error = sums.sum(axis=0), 0.0
        for own in sums:
            residual = np.append(_solved(total - own), -1)
            error += float(np.vdot(residual, own @ residual).real)
        # Below this floor, differences are rounding.
        return max(error / self._energy, 1e-9)

    def weights(self, terms: np.ndarray) -> np.ndarray:
        """Of the terms with these numbers, fitted to all rows."""
        kept = np.append(terms, -1)
        return _solved(self._sums.sum(axis=0)[np.ix_(kept, kept)])

    def score(self, terms: np.ndarray) -> float:
        """Lower is better: the error's logarithm, and a price for each weight."""
        return float(np.log(self.error(terms))) + _PRICE_OF_WEIGHT * len(terms)


def _solved(sums: np.ndarray) -> np.ndarray:
    """The least-squares weights, from the products of the terms and, last, of the desired values."""
    gram = sums[:-1, :-1].copy()
    gram[np.diag_indices(len(gram))] += _RIDGE * gram.diagonal().real + 1e-30
    factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, sums[:-1, -1], check_finite=False)


def ladder(least: int, most: int) -> list[int]:
    """Sizes from `least` to `most`, each about 1.4 times the one before."""
    steps: Iterable[int] = (size << shift for shift in range(12) for size in (2, 3))
    return sorted({least, *(size for size in (1, *steps, most) if least <= size <= most)})


def best_sizes(score: Callable[[Sizes], float], start: Sizes, choices: Mapping[str, Sequence[int]]) -> Sizes:
    """Vary one size at a time until none improves. At first every choice is tried: an echo may lie beyond a gap."""
    known: dict[tuple[int, ...], float] = {}

    def remembered(sizes: Sizes) -> float:
        if (key := tuple(sizes.values())) not in known:
            known[key] = score(sizes)
        return known[key]

    best = dict(start)
    for done in range(_ROUNDS):
        before = best
        for name, values in choices.items():
            place = bisect.bisect_left(values, best[name])
            tried = values[max(place - 1, 0) : place + 3] if done else values
            best = min([best, *(best | {name: value} for value in tried)], key=remembered)
        if best == before:
            break
    return best
