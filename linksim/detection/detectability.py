"""Whether a jump can be detected at all."""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.estimation.matrices import parse_matrix
from linksim.estimation.state_space import StateSpace, parse_model


class Detectability(NamedTuple):
    detectable: bool
    observable: bool  # The state's modes that decay can be seen too.
    rank: int  # How many independent jumps the outputs tell apart.
    sensors_needed: int


def jump_detectability(
    model: StateSpace, *, inputs: Any = None, feedthrough: Any = None, outputs: Any = None, states: Any = None
) -> Detectability:
    """The rank tests for simultaneous jumps. Each argument has a column for each direction in which one may come.

    A lasting step enters the state through `inputs` B, and the outputs through `feedthrough` D; or the outputs alone,
    through `outputs` H. All are detectable if the model is, and [[A - I, B, 0], [C, D, H]] has full column rank. For a
    single jump of the `states` along E, the matrix is [[A, E], [C, 0]]. So each direction needs a sensor. The result
    has `detectable`, `observable`, the `rank` beyond the number of states, and `sensors_needed`.

    >>> ls.jump_detectability(ls.StateSpace(0.7, 1, 1, 1), inputs=1, outputs=1)
    Detectability(detectable=False, observable=False, rank=1, sensors_needed=2)
    """
    parse_model(model)._require_constant("a rank test")
    (size, count, _), transition, observation = model._sizes, model.transition, model.observation
    if (states is None) == (inputs is None and outputs is None) or (feedthrough is not None and inputs is None):
        raise LinksimError("give inputs with any feedthrough, outputs, or both; or else states")
    entering = _directions("inputs", inputs, size) if states is None else _directions("states", states, size)
    direct = (
        np.zeros((count, entering.shape[1])) if feedthrough is None else _directions("feedthrough", feedthrough, count)
    )
    if direct.shape[1] != entering.shape[1]:
        raise LinksimError(f"feedthrough needs a column for each of the {entering.shape[1]} inputs")
    added = _directions("outputs", outputs, count)
    top = [transition - np.eye(size) * (states is None), entering, np.zeros((size, added.shape[1]))]
    jumps, rank = entering.shape[1] + added.shape[1], _rank(np.block([top, [observation, direct, added]])) - size
    unseen = [
        value
        for value in np.linalg.eigvals(transition)
        if _rank(np.vstack([transition - value * np.eye(size), observation])) < size
    ]
    is_full = rank == jumps
    return Detectability(
        is_full and all(abs(value) < 1 - 1e-7 for value in unseen), is_full and not unseen, max(rank, 0), jumps
    )


def _directions(name: str, value: Any, rows: int) -> np.ndarray:
    if value is None:
        return np.zeros((rows, 0))
    with located(name):
        matrix = parse_matrix(value)
        matrix = matrix.T if matrix.shape == (1, rows) else matrix
        if matrix.shape[:-1] != (rows,):
            raise LinksimError(f"it has shape {matrix.shape}; give {rows} row(s), and a column for each direction")
    return matrix


def _rank(matrix: np.ndarray) -> int:
    """Rows and columns are scaled first, so that their units do not matter; those that are only rounding stay small."""
    for axis in (1, 0):
        sizes = np.linalg.norm(matrix, axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 1e-7 * sizes.max(), sizes, np.inf)
    return int(np.linalg.matrix_rank(matrix, tol=1e-7))
