"""What every update rule provides, and how kernels call one."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numba.extending import overload

from linksim.core.jit import INLINE_OPTIONS
from linksim.core.parameters import Declared


class Rule(Declared):
    """Base of the update rules. Each adapts the weights w of y = sum_k w[k] x[k] from the error e = d - y."""

    _scale_free: ClassVar[bool] = True  # Whether structures bring the input to unit power by default.
    _in_double: ClassVar[bool] = False
    _blow_up: ClassVar[float] = 1e6  # An output this many times the wanted level means divergence.
    _interleave: ClassVar[int] = 8  # Streams that take turns, so that one's latency hides behind the others' work.

    def _state(self, streams: int, length: int, dtype: np.dtype) -> tuple:
        """A named tuple of settings and arrays for `length` weights. Its class selects the compiled update."""
        raise NotImplementedError

    def _state_bytes(self, length: int) -> int:
        return 0

    def _remedy(self, regressor_energy: float) -> str:
        """What to change after divergence, given the mean of |x|^2 summed over the taps."""
        return "check the input for outliers"


def adapt(state: Any, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    """In a kernel: update `weights[stream]` by the rule that `state` belongs to. Rows are padded with zeros."""
    raise NotImplementedError("only kernels can call this")


def update_for(state_class: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make the decorated function what `adapt` does for `state_class`."""

    def register(update: Callable[..., None]) -> Callable[..., None]:
        @overload(adapt, jit_options=INLINE_OPTIONS, strict=False)
        def choose(state: Any, stream: Any, weights: Any, regressors: Any, error: Any, output: Any) -> Any:
            return update if state.instance_class is state_class else None

        return update

    return register
