"""Whether a jump can be detected at all."""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.estimation.matrices import parse_matrix
from linksim.estimation.state_space import StateSpace, dimensions_of, parse_model, require_constant


class Detectability(NamedTuple):
    detectable: bool
    observable: bool  # The state's modes that decay can be seen too.
    rank: int  # How many independent jumps the outputs tell apart.
    sensors_needed: int


def jump_detectability(
    model: StateSpace,
    *,
    state_bias: Any = None,
    feedthrough: Any = None,
    measurement_bias: Any = None,
    state_jump: Any = None,
) -> Detectability:
    r"""Test whether a system's sensors can detect given jumps, and tell them apart.

    Each keyword is a matrix with a column for each direction in which a jump may come. A lasting step enters the state
    through `state_bias` $B$ and the outputs through `feedthrough` $D$, or the outputs alone through `measurement_bias`
    $H$. With the `model`'s transition $A$ and observation $C$, all the steps are detectable if the model is detectable
    and

    $$
    \begin{bmatrix} A - I & B & 0 \\ C & D & H \end{bmatrix}
    $$

    has full column rank. For a single `state_jump` along $E$, the matrix has the rows $[A, E]$ and $[C, 0]$ instead. So
    each direction needs a sensor.

    The result has `detectable`, `observable`, `sensors_needed`, and the matrix's `rank` minus the number of states.

    >>> ls.jump_detectability(ls.StateSpace(0.7, 1, 1, 1), state_bias=1, measurement_bias=1)
    Detectability(detectable=False, observable=False, rank=1, sensors_needed=2)
    """
    require_constant(parse_model(model), "a rank test")
    (size, count, _), transition, observation = dimensions_of(model), model.transition, model.observation
    if (state_jump is None) == (state_bias is None and measurement_bias is None) or (
        feedthrough is not None and state_bias is None
    ):
        raise LinksimError("give state_bias with any feedthrough, measurement_bias, or both; or else state_jump")
    entering = (
        _directions("state_bias", state_bias, size)
        if state_jump is None
        else _directions("state_jump", state_jump, size)
    )
    direct = (
        np.zeros((count, entering.shape[1])) if feedthrough is None else _directions("feedthrough", feedthrough, count)
    )
    if direct.shape[1] != entering.shape[1]:
        raise LinksimError(f"feedthrough needs a column for each of the {entering.shape[1]} directions of state_bias")
    added = _directions("measurement_bias", measurement_bias, count)
    top = [transition - np.eye(size) * (state_jump is None), entering, np.zeros((size, added.shape[1]))]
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
