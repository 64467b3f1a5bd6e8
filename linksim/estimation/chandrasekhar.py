"""The Kalman gains from the change of the covariance, which has low rank, instead of from the covariance."""

import numpy as np

from linksim.core.elimination import eliminate
from linksim.estimation.matrices import adjoint, multiply, symmetric
from linksim.estimation.state_space import StateSpace, number_type, require_constant
from linksim.kernels.jit import kernel

SETTLED = 1e-15


class Chandrasekhar:
    """With P[t + 1] - P[t] = L M L^H, G = P C^H and S = C G + R (Morf, Sidhu and Kailath):

    G' = G + L M (C L)^H; S' = S + C L M (C L)^H; L' = A (L - G S^-1 C L); M' = M - M (C L)^H S'^-1 C L M.
    From the stationary covariance, L has as many columns as there are outputs.
    """

    def __init__(self, model: StateSpace) -> None:
        require_constant(model, "the Chandrasekhar form")
        transition, observation, first = model.transition, model.observation, model._start[1]
        cross = first @ adjoint(observation)
        innovation = observation @ cross + model.measurement_noise
        if model.initial_covariance is None and np.allclose(
            transition @ first @ adjoint(transition) + model.process_noise, first, 0, 1e-9 * np.abs(first).max()
        ):
            factor, middle = transition @ cross, -np.linalg.inv(innovation)
        else:
            filtered = first - cross @ np.linalg.solve(innovation, adjoint(cross))
            change = symmetric(transition @ filtered @ adjoint(transition) + model.process_noise - first)
            values, vectors = np.linalg.eigh(change)
            kept = np.abs(values) >= min(1e-14 * np.abs(first).max(), np.abs(values).max())
            factor, middle = vectors[:, kept], np.diag(values[kept])
        arrays = transition, observation, adjoint(factor), middle, cross, innovation
        self._state = tuple(np.array(array, number_type(model), order="C") for array in arrays)
        (states, outputs), rank = cross.shape, len(middle)
        shapes = (outputs, rank), (outputs, rank), (rank, outputs), (rank, outputs), (rank, states), (outputs, outputs)
        self._scratch = tuple(np.zeros(shape, number_type(model)) for shape in shapes)
        self._calm = np.zeros(1, np.int64)

    def take(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The next gains and innovation covariances; fewer than `count` if the last of them holds from there on."""
        cross, pieces = self._state[4], list[tuple[np.ndarray, np.ndarray]]()
        while count and not (pieces and self.has_settled):
            gains, innovations = (np.empty((min(count, 1024), *part.shape), cross.dtype) for part in self._state[4:])
            done = _recur(self._state, self._scratch, self._calm, gains, innovations)
            pieces, count = [*pieces, (gains[:done], innovations[:done])], count - done
        return np.concatenate([piece[0] for piece in pieces]), np.concatenate([piece[1] for piece in pieces])

    @property
    def has_settled(self) -> bool:
        return bool(self._calm[0] > len(self._state[0]))


@kernel
def _recur(state: tuple, scratch: tuple, calm: np.ndarray, gains: np.ndarray, innovations: np.ndarray) -> int:
    """`factor` is L^H, so that every product runs along rows. It has settled once no output has seen L for long."""
    transition, observation, factor, middle, cross, innovation = state
    seen, weighed, seen_rows, weighed_rows, corrected, inverse = scratch
    for time in range(len(gains)):
        for row, column in np.ndindex(inverse.shape):
            innovations[time, row, column] = inverse[row, column] = innovation[row, column]
        eliminate(inverse, len(inverse), 0.0)
        multiply(cross, inverse, 1.0, 0.0, gains[time])
        if calm[0] > len(transition):
            return time + 1
        multiply(observation, factor, 1.0, 0.0, seen)
        multiply(seen, middle, 1.0, 0.0, weighed)
        change = size = 0.0
        for row, column in np.ndindex(cross.shape):
            step = cross[row, column] * 0
            for at in range(len(middle)):
                step += np.conj(factor[at, row] * weighed[column, at])
            cross[row, column] += step
            change, size = change + abs(step), size + abs(cross[row, column])
        calm[0] = calm[0] + 1 if change <= SETTLED * size else 0
        multiply(weighed, seen, 1.0, 1.0, innovation)
        for row, column in np.ndindex(seen.shape):
            seen_rows[column, row], weighed_rows[column, row] = (
                np.conj(seen[row, column]),
                np.conj(weighed[row, column]),
            )
        for row, column in np.ndindex(factor.shape):
            corrected[row, column] = factor[row, column]
        multiply(seen_rows, gains[time], -1.0, 1.0, corrected)
        multiply(corrected, transition, 1.0, 0.0, factor)
        for row, column in np.ndindex(inverse.shape):
            inverse[row, column] = innovation[row, column]
        eliminate(inverse, len(inverse), 0.0)
        multiply(weighed_rows, inverse, 1.0, 0.0, seen_rows)
        multiply(seen_rows, weighed_rows, -1.0, 1.0, middle)
    return len(gains)
