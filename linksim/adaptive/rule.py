"""What every update rule provides, and how kernels call one."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numba.extending import overload

from linksim.core.jit import INLINE_OPTIONS
from linksim.core.parameters import Declared
from linksim.core.slicer import Slicer, nearest_point

_Step = Callable[..., Any]
_UPDATES: dict[type, _Step] = {}
_DECISIONS: dict[type, _Step] = {}
_TURNS: dict[type, _Step] = {}


class Rule(Declared):
    """Base of the update rules. Each adapts the weights w of y = sum_k w[k] x[k] from the error e = d - y."""

    _scale_free: ClassVar[bool] = True  # Whether equalizers bring the input to unit power by default.
    _blind: ClassVar[bool] = False
    _in_double: ClassVar[bool] = False
    _unrolled: ClassVar[bool] = False  # Worth a kernel for each small row width.
    _in_lanes: ClassVar[bool] = False  # Its update is step x error x conj(x), which lanes.py does for a batch.
    _blow_up: ClassVar[float] = 1e6  # An output this many times the wanted level means divergence.
    _interleave: ClassVar[int] = 1  # Streams that take turns, so that one's latency hides behind the others' work.

    def misadjustment(self, length: int, regressor_energy: float) -> float | None:
        """The predicted steady excess MSE over the Wiener MSE, for `length` weights with E|x|^2 summed over them.

        None where there is no simple formula.
        """
        return None

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> tuple:
        """A named tuple of settings and arrays, for `length` of the padded `weights`. Its class selects the update."""
        raise NotImplementedError

    def _state_bytes(self, length: int) -> int:
        return 0

    def _remedy(self, regressor_energy: float, state: Any) -> str:
        """What to change after divergence."""
        return "it remembers too little, or the input has outliers; give it a longer memory"


def adapt(state: Any, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    """In a kernel: update `weights[stream]` by the rule that `state` belongs to. Rows are padded with zeros."""
    raise NotImplementedError("only kernels can call this")


def decide(state: Any, stream: int, real: Any, imaginary: Any, slicer: Slicer) -> Any:
    """In a kernel, with no training: the parts of the symbol to feed back, and of the error to adapt on.

    The output's parts are numbers, or vectors that hold the streams from `stream` on.
    """
    decision = nearest_point(slicer, real, imaginary)
    return decision, (decision[0] - real, decision[1] - imaginary)


def turn_due(state: Any, stream: int, is_first: bool) -> Any:
    """In a kernel, after an update: whether the weights are to be turned, and by which phasor.

    Streams that run side by side share the count of their first.
    """
    return False, 1 + 0j


def update_for(state_class: type) -> Callable[[_Step], _Step]:
    """Make the decorated function what `adapt` does for `state_class`."""
    return lambda update: _UPDATES.setdefault(state_class, update)


def blind_steps_for(state_class: type, decision: _Step, turn: _Step) -> None:
    """Make these functions what `decide` and `turn_due` do for `state_class`."""
    _DECISIONS[state_class], _TURNS[state_class] = decision, turn


@overload(adapt, jit_options=INLINE_OPTIONS, strict=False)
def _choose_update(state: Any, stream: Any, weights: Any, regressors: Any, error: Any, output: Any) -> _Step:
    return _UPDATES[state.instance_class]


@overload(decide, jit_options=INLINE_OPTIONS, strict=False)
def _choose_decision(state: Any, stream: Any, real: Any, imaginary: Any, slicer: Any) -> _Step:
    return _DECISIONS.get(state.instance_class, decide)


@overload(turn_due, jit_options=INLINE_OPTIONS, strict=False)
def _choose_turn(state: Any, stream: Any, is_first: Any) -> _Step:
    return _TURNS.get(state.instance_class, turn_due)
