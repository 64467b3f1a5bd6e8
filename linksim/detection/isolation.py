"""The GLR tests that give the kind, time and size of a bias or of added noise (Pouliezos IV.1.3)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.estimation.gains import GainRecursion
from linksim.estimation.matrices import held, times
from linksim.estimation.state_space import StateSpace, dimensions_of
from linksim.estimation.states import run_states

_SIZES = 2.0 ** np.arange(-4, 17)  # Added variances, over that which would double the innovations'.
_STRIDE = 8
_LEAST_SAMPLES = 4


class Hypothesis(NamedTuple):
    ratio: float  # Twice the log likelihood ratio against no fault.
    kind: str
    onset: int
    size: np.ndarray

    @property
    def freedom(self) -> int:
        return len(self.size) if self.kind.endswith("bias") else 1


class Isolator:
    """Works on the whitened innovations of a model's stationary filter, of which it takes up to `length`."""

    def __init__(self, model: StateSpace, length: int) -> None:
        self._model, self._length, self._steady = model, length, model.steady_state()
        self._root = np.linalg.cholesky(self._steady.innovation_covariance)
        states, outputs, _ = dimensions_of(model)
        # A bias moves the prediction's error, which the filter's own loop then carries on.
        loop, kick = (
            model.transition @ (np.eye(states) - self._steady.gain @ model.observation),
            model.transition @ self._steady.gain,
        )
        self._signatures = {}
        for kind, entry, direct in (("state_bias", np.eye(states), 0.0), ("measurement_bias", -kick, np.eye(outputs))):
            error, rows = entry * (kind == "state_bias"), []
            for _ in range(length):
                rows.append(np.linalg.solve(self._root, model.observation @ error + direct))
                error = loop @ error + entry
            self._signatures[kind] = np.array(rows)
        self._filters: dict[tuple[str, int, float], tuple[np.ndarray, ...]] = {}

    def best(self, whitened: np.ndarray) -> Hypothesis:
        """For innovations (time, outputs). A hypothesis pays for its number of parameters, as in BIC."""
        model, shifted, innovations = self._model, _shifted(whitened), whitened @ self._root.T
        drive, blind = innovations @ (model.transition @ self._steady.gain).T, 0 * self._steady.gain[None]
        matrices = model.transition[None], model.observation[None], blind
        predicted, _, unseen, _ = run_states(*matrices, drive, 0 * innovations[None], 0 * drive[:1])
        self._rebuilt = predicted[0], _shifted(innovations - unseen[0])
        found = [self._bias(kind, shifted) for kind in self._signatures]
        for kind, count in zip(("process_noise", "measurement_noise"), dimensions_of(self._model), strict=False):
            found += [self._noise(kind, component, count, shifted) for component in range(count)]
        return max(found, key=lambda each: each.ratio - each.freedom * np.log(len(whitened)))

    def _bias(self, kind: str, shifted: np.ndarray) -> Hypothesis:
        signature = self._signatures[kind][: shifted.shape[1]]
        scores = np.einsum("kto,tos->ks", shifted, signature)
        information = np.cumsum(signature.swapaxes(1, 2) @ signature, axis=0)[::-1][: len(shifted)]
        sizes = times(np.linalg.pinv(information, rtol=1e-10, hermitian=True), scores)
        onset = int(np.argmax(ratios := np.sum(scores * sizes, axis=1)))
        return Hypothesis(float(ratios[onset]), kind, onset, sizes[onset])

    def _noise(self, kind: str, component: int, count: int, shifted: np.ndarray) -> Hypothesis:
        direction = np.eye(count)[component]
        signature = self._signatures["state_bias" if kind == "process_noise" else "measurement_bias"][..., component]
        if not (energy := np.sum(np.diff(signature, axis=0, prepend=0) ** 2)):
            return Hypothesis(-np.inf, kind, 0, direction)
        sizes, onsets = _SIZES / energy, np.arange(0, len(shifted), _STRIDE)
        coarse = np.array([self._noise_ratios(kind, component, size, shifted, onsets) for size in sizes])
        row, column = divmod(int(np.argmax(coarse)), len(onsets))
        row, near = min(max(row, 1), len(sizes) - 2), int(onsets[column])
        onsets = np.arange(max(near - 2 * _STRIDE, 0), min(near + 2 * _STRIDE, len(shifted)))
        fine = np.array(
            [self._noise_ratios(kind, component, size, shifted, onsets) for size in sizes[row - 1 : row + 2]]
        )
        column = int(np.argmax(fine.max(axis=0)))
        curve = np.polyfit([-1, 0, 1], fine[:, column], 2)
        step = np.clip(-curve[1] / (2 * curve[0]), -1, 1) if curve[0] < 0 else np.argmax(fine[:, column]) - 1.0
        return Hypothesis(float(np.polyval(curve, step)), kind, int(onsets[column]), direction * sizes[row] * 2**step)

    def _noise_ratios(
        self, kind: str, component: int, size: float, shifted: np.ndarray, onsets: np.ndarray
    ) -> np.ndarray:
        """A filter that knows of the noise runs from each onset, on measurements rebuilt from the innovations."""
        model, length, key = self._model, shifted.shape[1], (kind, component, size)
        if key not in self._filters:
            added = size * np.diag(np.arange(len(getattr(model, kind))) == component)
            first = self._steady.predicted_covariance + (added if kind == "process_noise" else 0)
            faulty = model.replace(**{kind: getattr(model, kind) + added, "initial_covariance": first})
            gains = GainRecursion(faulty, "covariance").take(self._length, False)
            roots = np.linalg.cholesky(held(gains.innovation, self._length))
            volumes = 2 * (np.linalg.slogdet(roots)[1] - np.linalg.slogdet(self._root)[1])
            self._filters[key] = gains.gains, np.linalg.inv(roots), volumes
        gain, whiteners, volumes = self._filters[key]
        predicted, measurements = self._rebuilt
        matrices = model.transition[None], model.observation[None], gain
        errors = run_states(
            *matrices, np.zeros((length, dimensions_of(model)[0])), measurements[onsets], predicted[onsets]
        )[2]
        squares = shifted[onsets] ** 2 - np.einsum("tij,ktj->kti", whiteners[:length], errors) ** 2
        return np.sum((squares.sum(axis=2) - volumes[:length]) * (np.arange(length) < length - onsets[:, None]), axis=1)


def _shifted(signal: np.ndarray) -> np.ndarray:
    """(time, size) as (onsets, time, size): from each onset on, and then zeros."""
    padded = np.pad(signal, ((0, len(signal) - 1), (0, 0)))
    return sliding_window_view(padded, len(signal), axis=0).swapaxes(1, 2)[: len(signal) - _LEAST_SAMPLES]
