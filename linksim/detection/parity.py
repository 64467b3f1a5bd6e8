"""Parity-space residuals (Gustafsson, chapter 11)."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.ports import numbered
from linksim.core.signals import SAMPLES
from linksim.core.streaming import sample_type
from linksim.estimation.matrices import adjoint
from linksim.estimation.state_space import MATRIX, Model, dimensions_of, require_constant


class ParitySpace(Block):
    """Detect faults with residuals that do not depend on the system's state.

    With the last `window` measurements stacked in $Y$ and the known inputs in $U$, the residuals are

    $$
    r = W (Y - H U).
    $$

    $H$ is the `model`'s response to the inputs. The rows of $W$ are orthogonal to the columns of the observability
    matrix, so the state drops out. Unknown inputs that enter the state through `disturbance` (states, count) drop out
    too. Without a fault, the residuals at one time are independent and have unit variance.

    The inputs are those of `KalmanFilter`. Each residual is an output (..., time), which is 0 until the window is full.

    Source: Gustafsson, Adaptive Filtering and Change Detection, chapter 11.

    >>> parity = ls.ParitySpace(ls.StateSpace(0.5, 1, 0, 0.8), window=2)
    >>> abs(parity([8.0, 4.0, 2.0, 4.0])).round(6)
    array([0., 0., 0., 3.])
    """

    model: Model
    window: Annotated[
        int | None, about("Samples in the window. Default: one more than there are states.", ge=1, le=256)
    ] = None
    disturbance: Annotated[Any, MATRIX] = None

    takes = SAMPLES

    def check(self) -> None:
        require_constant(self.model, self.label)
        if self.disturbance is not None and dimensions_of(self.model)[0] not in self.disturbance.shape:
            raise LinksimError(f"disturbance must have a row for each of the {dimensions_of(self.model)[0]} states")
        if not len(self._weights):
            raise LinksimError(
                "the state and the disturbance explain any measurements; give a longer window, or more outputs"
            )

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("measurement", dimensions_of(self.model)[1]) + numbered("input", dimensions_of(self.model)[2])

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("residual", len(self._weights))

    @cached_property
    def _weights(self) -> np.ndarray:
        """Shape (residuals, window, inputs of the block)."""
        model, (states, outputs, count) = self.model, dimensions_of(self.model)
        window = self.window or states + 1
        seen = [model.observation @ np.linalg.matrix_power(model.transition, power) for power in range(window)]

        def response(entry: np.ndarray) -> np.ndarray:
            blocks = [
                [seen[row - column - 1] @ entry * (row > column) for column in range(window)] for row in range(window)
            ]
            return np.block(blocks)

        unknown = [np.vstack(seen)]
        if self.disturbance is not None:
            unknown.append(response(self.disturbance if len(self.disturbance) == states else self.disturbance.T))
        null, driven = adjoint(linalg.null_space(adjoint(np.hstack(unknown)))), response(np.eye(states))
        covariance = driven @ np.kron(np.eye(window), model.process_noise) @ adjoint(driven)
        covariance = covariance + np.kron(np.eye(window), model.measurement_noise)
        rows = np.linalg.solve(np.linalg.cholesky(null @ covariance @ adjoint(null)), null)
        known = -rows @ response(model.control if count else np.zeros((states, 0)))
        return np.concatenate(
            [rows.reshape(len(rows), window, outputs), known.reshape(len(rows), window, count)], axis=2
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._missing = self._weights.shape[1] - 1
        self._past = np.zeros((len(self.inputs), streams, self._missing + 1), dtype)

    def process(self, *signals: np.ndarray) -> Any:
        samples, length = np.concatenate([self._past, signals], axis=2), signals[0].shape[1]
        windows = sliding_window_view(samples, self._weights.shape[1], axis=2)[:, :, 1:]
        residuals = np.einsum("rwp,pstw->rst", self._weights, windows)
        residuals[..., : self._missing] = 0
        self._past, self._missing = samples[..., length:], max(self._missing - length, 0)
        residuals = residuals.astype(
            np.result_type(sample_type(self), np.complex64 if np.iscomplexobj(residuals) else np.float32)
        )
        return tuple(residuals) if len(residuals) > 1 else residuals[0]
