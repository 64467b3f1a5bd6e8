"""What a rule provides to the kernels, and how they call it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar

import numpy as np

from linksim.core.slicer import Slicer, nearest_point
from linksim.kernels.jit import chooses_for
from linksim.roles.rule import Rule

_Step = Callable[..., Any]
_UPDATES: dict[type, _Step] = {}
_DECISIONS: dict[type, _Step] = {}
_TURNS: dict[type, _Step] = {}


class KernelRule(Rule):
    """Base of the rules whose update is inlined into the kernels. Its flags only tune speed, defaults and messages."""

    _scale_free: ClassVar[bool] = True  # Whether equalizers bring the input to unit power by default.
    _in_double: ClassVar[bool] = False
    _unrolled: ClassVar[bool] = False  # Worth a kernel for each small row width.
    _in_lanes: ClassVar[bool] = False  # Its update is step x error x conj(x), which lanes.py does for a batch.
    _looks_ahead: ClassVar[bool] = False  # The same with the plain error, which look_ahead.py does for one stream.
    _blow_up: ClassVar[float] = 1e6  # An output this many times the wanted level means divergence.
    _interleave: ClassVar[int] = 1  # Streams that take turns, so that one's latency hides behind the others' work.

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> tuple:
        """A named tuple of settings and arrays, for `length` of the padded `weights`. Its class selects the update."""
        raise NotImplementedError

    def _opened(self, state: Any) -> AbstractContextManager[Any]:
        """`state` as a kernel takes it, for one call."""
        return nullcontext(state)

    def _state_bytes(self, length: int) -> int:
        return 0

    def _remedy(self, regressor_energy: float, state: Any) -> str:
        """What to change after divergence."""
        return "it remembers too little, or the input has outliers; give it a longer memory"


def adapt(state: Any, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    """In a kernel: update `weights[stream]` by the rule that `state` belongs to. Rows are padded with zeros."""
    _UPDATES[type(state)](state, stream, weights, regressors, error, output)


def decide(state: Any, stream: int, real: Any, imaginary: Any, slicer: Slicer) -> Any:
    """In a kernel, with no training: the parts of the symbol to feed back, and of the error to adapt on.

    The output's parts are numbers, or vectors that hold the streams from `stream` on.
    """
    return _DECISIONS.get(type(state), _decide_nearest)(state, stream, real, imaginary, slicer)


def _decide_nearest(state: Any, stream: int, real: Any, imaginary: Any, slicer: Slicer) -> Any:
    decision = nearest_point(slicer, real, imaginary)
    return decision, (decision[0] - real, decision[1] - imaginary)


def turn_due(state: Any, stream: int, is_first: bool) -> Any:
    """In a kernel, after an update: whether the weights are to be turned, and by which phasor.

    Streams that run side by side share the count of their first.
    """
    return _TURNS.get(type(state), _never_turn)(state, stream, is_first)


def _never_turn(state: Any, stream: int, is_first: bool) -> Any:
    return False, 1 + 0j


def update_for(state_class: type) -> Callable[[_Step], _Step]:
    """Make the decorated function what `adapt` does for `state_class`."""
    return lambda update: _UPDATES.setdefault(state_class, update)


def blind_steps_for(state_class: type, decision: _Step, turn: _Step) -> None:
    """Make these functions what `decide` and `turn_due` do for `state_class`."""
    _DECISIONS[state_class], _TURNS[state_class] = decision, turn


@chooses_for(adapt)
def _choose_update(state: Any, stream: Any, weights: Any, regressors: Any, error: Any, output: Any) -> _Step:
    return _UPDATES[state.instance_class]


@chooses_for(decide)
def _choose_decision(state: Any, stream: Any, real: Any, imaginary: Any, slicer: Any) -> _Step:
    return _DECISIONS.get(state.instance_class, _decide_nearest)


@chooses_for(turn_due)
def _choose_turn(state: Any, stream: Any, is_first: Any) -> _Step:
    return _TURNS.get(state.instance_class, _never_turn)


def wants_unit_power(rule: Rule) -> bool:
    """Whether an equalizer scales its input for `rule` by default. A user's rule gets it as it comes."""
    return isinstance(rule, KernelRule) and rule._scale_free


def rule_bytes(rule: Rule, length: int) -> int:
    """The memory that one stream's state takes."""
    return rule._state_bytes(length) if isinstance(rule, KernelRule) else 0
