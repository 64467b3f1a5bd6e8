"""Running a user's rule in the kernels: compiled if that gives what Python gives, and else in Python."""

import copy
import ctypes
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from linksim.adaptive.compiling import Compiled, compile_traced, compile_whole
from linksim.adaptive.function_rule import FunctionRule
from linksim.adaptive.rule import KernelRule, update_for
from linksim.core.errors import LinksimError, blaming_user_code, brief
from linksim.core.parameters import REQUIRED
from linksim.kernels import simd
from linksim.kernels.calls import Callback, call
from linksim.kernels.jit import IS_COMPILING
from linksim.roles.rule import Rule

_TRIAL_STEPS = 12
# For each rule, the code by size and type, or why there is none. A new rule object may see other globals.
_found = WeakKeyDictionary[Rule, dict[Any, Compiled | str]]()
_noted: set[str] = set()  # The notes that a link or a warning has given.


class OwnState(NamedTuple):
    address: int
    lanes_address: int
    records: np.ndarray  # The bytes of each stream's record.
    error: np.ndarray
    error_lanes: np.ndarray
    length: int


@update_for(OwnState)
def _update(state: OwnState, stream: int, weights: np.ndarray, regressors: np.ndarray, error: Any, output: Any) -> None:
    state.error[0], row = error, stream * weights.strides[0]
    starts = np.int64(weights.ctypes.data) + row, np.int64(regressors.ctypes.data) + row
    record = np.int64(state.records.ctypes.data) + stream * state.records.strides[0]
    call(state.address, starts[0], starts[1], state.error.ctypes.data, record, state.length)


class _Adapter(KernelRule):
    """Its state holds no address, so that a block can be copied in mid-stream."""

    rule: Any
    sizes: Any
    dtype: Any

    _interleave = 8

    def check(self) -> None:
        code = self._code
        vars(self)["_in_lanes"] = isinstance(code, Compiled) and code.lanes is not None
        if isinstance(code, str) and _note(self.rule, code) not in _noted:
            warnings.warn(speed_advice(self.rule, self.sizes, self.dtype), stacklevel=2)

    @property
    def label(self) -> str:
        return self.rule.label

    @property
    def _code(self) -> Compiled | str:
        return _code_for(self.rule, self.sizes, self.dtype)

    def _state(self, weights: np.ndarray, length: int, points: np.ndarray | None) -> Any:
        if isinstance(code := self._code, Compiled):
            return np.tile(code.record.view(np.uint8), (len(weights), 1))
        return [_started(self.rule, length, self.dtype) for _ in weights]

    @contextmanager
    def _opened(self, state: Any) -> Iterator[OwnState]:
        scratch = np.zeros(2, self.dtype), simd.aligned_zeros((2, simd.VECTOR_BYTES), np.finfo(self.dtype).dtype)
        if isinstance(code := self._code, Compiled):
            yield OwnState(code.row.address, (code.lanes or code.row).address, state, *scratch, sum(self.sizes))
            return
        records, failures, order = np.zeros((len(state), 1), np.uint8), list[BaseException](), _newest_first(self.sizes)

        def update(weights_at: int, inputs_at: int, _: int, record_at: int, count: int) -> None:
            weights, inputs = (_array_at(address, count, self.dtype) for address in (weights_at, inputs_at))
            try:
                with blaming_user_code(self.label), np.errstate(all="ignore"):
                    rule = state[record_at - records.ctypes.data]
                    weights[order] = rule.update(weights[order], inputs[order], scratch[0][0])
            except BaseException as failure:  # It cannot pass through the kernel, which stops at the NaN instead.
                failures.append(failure)
                weights[0] = np.nan

        callback = Callback(update)
        yield OwnState(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, records, *scratch, sum(self.sizes))
        if failures:
            raise failures[0]

    def _remedy(self, regressor_energy: float, state: Any) -> str:
        return (
            "lower its step, and check that the update has the sign of error = desired - output and takes conj(inputs)"
        )


def kernel_rule(rule: Rule, sizes: tuple[int, int], dtype: np.dtype) -> KernelRule:
    """`rule` as the kernels take it, for so many forward and feedback weights."""
    return rule if _is_inlined(rule) else _Adapter(rule, sizes, np.dtype(dtype))  # type: ignore[return-value]


def speed_advice(rule: Rule, sizes: tuple[int, int], dtype: np.dtype) -> str:
    """A note if `rule` runs in Python."""
    if _is_inlined(rule) or not isinstance(reason := _code_for(rule, sizes, dtype), str):
        return ""
    _noted.add(_note(rule, reason))
    return _note(rule, reason)


def _note(rule: Rule, reason: str) -> str:
    return f"the rule {rule.label} runs in Python, about a hundred times slower, because {reason}"


def _is_inlined(rule: Rule) -> bool:
    return isinstance(rule, KernelRule) and type(rule).update is Rule.update


def _code_for(rule: Rule, sizes: tuple[int, int], dtype: np.dtype) -> Compiled | str:
    known = _found.setdefault(rule, {})
    if (sizes, dtype) not in known:
        known[sizes, dtype] = _compiled(rule, sizes, dtype)
    return known[sizes, dtype]


def _compiled(rule: Rule, sizes: tuple[int, int], dtype: np.dtype) -> Compiled | str:
    """A trial in Python shows mistakes, the types that the state takes, and what compiled code must give."""
    length, rng = sum(sizes), np.random.default_rng(0)
    draws = (rng.normal(size=(_TRIAL_STEPS, 3, length, 2)) @ [1, 1j]) / np.sqrt(2 * length)
    trial = (draws if dtype.kind == "c" else draws.real).astype(dtype)
    running, order = _started(rule, length, dtype), _newest_first(sizes)
    state = {name: copy.deepcopy(value) for name, value in vars(running).items() if name not in vars(rule)}
    expected = [_checked_update(running, weights[order], inputs[order], errors[0]) for weights, inputs, errors in trial]
    if not IS_COMPILING:
        return "Numba is switched off"

    def agrees(code: Compiled) -> bool:
        record = code.record.copy()
        for (weights, inputs, errors), wanted in zip(trial.copy(), expected, strict=True):
            Callback(code.row.address)(*(array.ctypes.data for array in (weights, inputs, errors, record)), length)
            if not np.allclose(weights[order], wanted, rtol=1e-3, atol=1e-5, equal_nan=True):
                return False
        return True

    if vars(running).keys() == vars(rule).keys():
        with suppress(Exception):
            if agrees(code := compile_traced(copy.copy(rule), dtype)):
                return code
    # A number that starts as an integer or as a real one may not stay so.
    state = {
        name: np.array([value, vars(running)[name]])[0] if _is_alike(value, vars(running)[name]) else None
        for name, value in state.items()
    }
    if isinstance(code_or_reason := compile_whole(rule, state, sizes[0], dtype), str):
        return code_or_reason
    code = code_or_reason
    return code if agrees(code) else "it gives other weights when it is compiled"


def _is_alike(first: Any, second: Any) -> bool:
    """Whether both are numbers, or arrays of one shape."""
    return all(
        isinstance(value, int | float | complex | np.generic | np.ndarray) for value in (first, second)
    ) and np.shape(first) == np.shape(second)


def _started(rule: Rule, length: int, dtype: np.dtype) -> Rule:
    if missing := [name for name, value in rule.parameters.items() if value is None and _is_required(rule, name)]:
        raise LinksimError(f"the rule {rule.label} needs a value for '{missing[0]}'; give it beside the rule")
    running = copy.deepcopy(rule)
    with blaming_user_code(rule.label):
        running.start(length, dtype)
    return running


def _is_required(rule: Rule, name: str) -> bool:
    return isinstance(rule, FunctionRule) and inspect.signature(rule.function).parameters[name].default is REQUIRED


def _checked_update(rule: Rule, weights: np.ndarray, inputs: np.ndarray, error: Any) -> np.ndarray:
    with blaming_user_code(rule.label), np.errstate(all="ignore"):
        new = rule.update(weights, inputs, error)
    if np.shape(new) != weights.shape:
        raise LinksimError(f"{rule.label} must return the new weights, of shape {weights.shape}, not {brief(new)}")
    if np.iscomplexobj(new) and not np.iscomplexobj(weights):
        raise LinksimError(f"{rule.label} returned complex weights for a real signal; keep real ones real")
    return np.array(new)


def _newest_first(sizes: tuple[int, int]) -> np.ndarray:
    """The kernels keep both filters oldest first."""
    return np.append(np.arange(sizes[0])[::-1], sizes[0] + np.arange(sizes[1])[::-1])


def _array_at(address: int, count: int, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(memoryview((ctypes.c_char * (count * dtype.itemsize)).from_address(address)), dtype)
