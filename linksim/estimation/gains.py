"""The Kalman filter's gains and covariances, which do not depend on the data. Its forms differ only here."""

from typing import NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.estimation.chandrasekhar import SETTLED, Chandrasekhar
from linksim.estimation.matrices import adjoint, measurement_update, root, symmetric
from linksim.estimation.state_space import StateSpace, matrices_during

_MOST_BYTES = 1 << 31


class Gains(NamedTuple):
    """Each has a first axis of time, whose last entry holds from there on. Covariances are None if not wanted."""

    gains: np.ndarray
    innovation: np.ndarray
    predicted: np.ndarray | None = None
    filtered: np.ndarray | None = None


class GainRecursion:
    def __init__(self, model: StateSpace, form: str) -> None:
        self._model, self._form, self._time = model, form, 0
        self._predicted, self._last = model._start[1], tuple[np.ndarray, ...]()
        self._root = root(self._predicted) if form == "square_root" else self._predicted
        self._fast = Chandrasekhar(model) if form == "chandrasekhar" else None
        self._has_settled = form == "stationary"
        if self._has_settled:
            self._last = tuple(model.steady_state())

    def take(self, count: int, with_covariances: bool = True) -> Gains:
        if self._fast:
            return Gains(*self._fast.take(count))
        rows, kept = [], 4 if with_covariances else 2
        for _ in range(count):
            if self._has_settled:
                rows.append(self._last[:kept])
                break
            rows.append(self._step()[:kept])
            if len(rows) * 2 * self._predicted.nbytes * with_covariances > _MOST_BYTES:
                raise LinksimError(
                    "the covariances would take over 2 GB; call the block itself, or give less at a time"
                )
        if not np.isfinite(self._predicted).all():
            raise LinksimError("the covariance overflows: a state that grows is seen by no output")
        return Gains(*map(np.array, zip(*rows, strict=True)))

    def _step(self) -> tuple[np.ndarray, ...]:
        names = "transition", "observation", "process_noise", "measurement_noise"
        transition, observation, drive, noise = (matrices_during(self._model, name, self._time, 1)[0] for name in names)
        predicted = self._predicted
        with np.errstate(over="ignore", invalid="ignore"):
            if self._form == "square_root":
                gain, innovation, filtered = self._square_root(transition, observation, drive, noise)
            else:
                update = _information_update if self._form == "information" else measurement_update
                gain, innovation, filtered = update(predicted, observation, noise)
                self._predicted = transition @ filtered @ adjoint(transition) + drive
            self._time, self._last = self._time + 1, (gain, innovation, predicted, filtered)
            if self._time % 8 == 0 and not self._model._varies:
                scale = np.sqrt(np.abs(predicted.diagonal()))
                self._has_settled = bool(
                    (np.abs(self._predicted - predicted) <= 10 * SETTLED * np.outer(scale, scale)).all()
                )
        return self._last

    def _square_root(
        self, transition: np.ndarray, observation: np.ndarray, drive: np.ndarray, noise: np.ndarray
    ) -> tuple:
        """Two QR factorisations, after Gustafsson 8.7.1. No covariance is ever subtracted from another."""
        outputs, states = observation.shape
        before = np.block([[root(noise), observation @ self._root], [np.zeros((states, outputs)), self._root]])
        after = _triangular(before)
        innovation, cross, filtered = after[:outputs, :outputs], after[outputs:, :outputs], after[outputs:, outputs:]
        self._root = _triangular(np.hstack([transition @ filtered, root(drive)]))
        self._predicted = self._root @ adjoint(self._root)
        return cross @ np.linalg.inv(innovation), innovation @ adjoint(innovation), filtered @ adjoint(filtered)


def _triangular(factor: np.ndarray) -> np.ndarray:
    """The lower triangular matrix with the same product with its own adjoint."""
    return adjoint(np.asarray(np.linalg.qr(adjoint(factor), "r")))


def inverted(covariance: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(covariance)
    except np.linalg.LinAlgError:
        raise LinksimError("the information form needs covariances that are not singular; use another form") from None


def _information_update(predicted: np.ndarray, observation: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    weighed = adjoint(np.linalg.solve(noise, observation))
    filtered = symmetric(inverted(inverted(predicted) + weighed @ observation))
    return filtered @ weighed, observation @ predicted @ adjoint(observation) + noise, filtered
