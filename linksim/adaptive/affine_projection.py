"""The affine projection algorithm."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.adaptive.rows import add_conjugate, copy_row, product
from linksim.adaptive.rule import KernelRule, update_for
from linksim.core.elimination import eliminate
from linksim.core.parameters import about
from linksim.kernels import simd


class ProjectionState(NamedTuple):
    past: np.ndarray  # (streams x order, padded length): a ring of regressors for each stream.
    desired: np.ndarray
    gram: np.ndarray  # (streams, order, order)
    system: np.ndarray  # Scratch: (order, order + 1).
    direction: np.ndarray  # Scratch: one row for each stream.
    slots: np.ndarray
    step: float
    regularization: float


class AffineProjection(KernelRule, name="affine_projection"):
    r"""The affine projection algorithm, which is NLMS on several regressors at once.

    $$
    w \leftarrow w + \mu X^H (X X^H + \delta I)^{-1} (d - X w)
    $$

    The rows of $X$ are the last `order` regressors, and $d$ holds their desired outputs. The weights are $w$, and $\mu$
    is `step`. The constant $\delta$ is `regularization` times the regressors' mean energy. Order 1 is NLMS; higher
    orders converge faster on coloured input.

    >>> block = ls.AdaptiveFilter(2, ls.AffineProjection(step=1, order=2, regularization=1e-9))
    >>> _ = block([1.0, 3.0], [2.0, 5.0])  # two equations fix two weights
    >>> block.weights.round(6)
    array([ 2., -1.])
    """

    step: Annotated[float, about("Share of the errors that one update removes.", gt=0, lt=2)] = 0.05
    order: Annotated[int, about("Number of regressors in each update.", ge=1, le=32)] = 4
    regularization: Annotated[float, about("Diagonal loading, over a regressor's mean energy.", ge=1e-12, le=1e6)] = (
        0.01
    )

    _in_double = True

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> ProjectionState:
        (streams, padded), order = weights.shape, self.order
        shapes = [
            (streams * order, padded),
            (streams, order),
            (streams, order, order),
            (order + 1, order + 1),
            weights.shape,
        ]
        past, desired, gram, system, direction = (simd.aligned_zeros(shape, weights.dtype) for shape in shapes)
        settings = float(self.step), float(self.regularization)
        return ProjectionState(past, desired, gram, system, direction, np.zeros(streams, np.int64), *settings)


@update_for(ProjectionState)
def _update(
    state: ProjectionState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any
) -> None:
    order, slot = len(state.system) - 1, state.slots[stream]
    first = stream * order
    state.slots[stream] = slot + 1 if slot + 1 < order else 0
    copy_row(regressors, stream, state.past, first + slot)
    state.desired[stream, slot] = error + output
    for column in range(weights.shape[1]):
        state.direction[stream, column] = regressors[stream, column].conjugate()
    energy = 0.0
    for row in range(order):
        entry = product(state.past, first + row, state.direction, stream)
        state.gram[stream, row, slot], state.gram[stream, slot, row] = entry, entry.conjugate()
        energy += state.gram[stream, row, row].real / order
    if energy < 1e-100:
        return
    for row in range(order):
        for column in range(order):
            state.system[row, column] = state.gram[stream, row, column]
        state.system[row, row] += state.regularization * energy
        state.system[row, order] = state.desired[stream, row] - product(state.past, first + row, weights, stream)
    state.system[order] = 0  # Only the last column is wanted.
    eliminate(state.system, order, 0.0)
    for row in range(order):
        copy_row(state.past, first + row, state.direction, stream)
        add_conjugate(weights, stream, state.step * state.system[row, order], state.direction)
