"""Compiling a user's rule into callbacks of (weights, inputs, error, record, count) for the kernels."""

import ast
import inspect
import textwrap
import types
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from linksim.adaptive.function_rule import FunctionRule
from linksim.adaptive.tracing import Trace
from linksim.core.digests import global_names, text_digest
from linksim.kernels import simd
from linksim.kernels.calls import compile_callback, compile_helper
from linksim.roles.rule import Rule

_EACH_WEIGHT = """
def update(weights, inputs, error, constants, count):
    weights, inputs, error = carray(weights, 1), carray(inputs, 1), carray(error, 1)
    zero, minus_one = {like}(weights, 0), {like}(weights, -1)
    e0, e1 = {get}(error, 0), {get}(error, 1)
{constants}
    for index in range(count):
{body}
"""
_WHOLE = """
def update(weights, inputs, error, record, count):
    self, weights, inputs = carray(record, 1)[0], carray(weights, count), carray(inputs, count)
    own_weights, own_inputs = np.empty_like(weights), np.empty_like(inputs)
    for index in range(count):
        place = self._forward - 1 - index + (count if index >= self._forward else 0)
        own_weights[index], own_inputs[index] = weights[place], inputs[place]
    try:
        new = function({arguments})
        if len(new) != count:
            raise ValueError
        for index in range(count):
            weights[self._forward - 1 - index + (count if index >= self._forward else 0)] = new[index]
    except Exception:
        weights[0] = np.nan
"""
_callbacks: dict[Any, Any] = {}


class Compiled(NamedTuple):
    """The code for one stream's row, that for 16 streams in lanes if there is any, and each stream's first record."""

    row: Any
    lanes: Any
    record: np.ndarray


def compile_traced(rule: Rule, dtype: np.dtype) -> Compiled:
    """For a rule with no state, which treats each weight on its own."""
    trace, real, size = Trace(rule.update, dtype.kind == "c"), np.finfo(dtype).dtype, 1 + (dtype.kind == "c")
    callbacks = []
    for like, get, put in (("number", "item", "put"), ("filled", "load_nth", "store_nth")):
        constants = [f"c{index} = {like}(weights, constants[{index}])" for index in range(len(trace.constants))]
        body = [
            *(
                f"{name}{part} = {get}({array}, {size} * index + {part})"
                for name, array in (("w", "weights"), ("x", "inputs"))
                for part in range(size)
            ),
            *trace.lines,
            *(f"{put}(weights, {size} * index + {part}, {trace.result[part]})" for part in range(size)),
        ]
        source = _EACH_WEIGHT.format(like=like, get=get, constants=_indented(constants, 4), body=_indented(body, 8))
        callbacks.append(_compile_source(source, real))
    return Compiled(callbacks[0], callbacks[1], np.array([*trace.constants, 0], real))


def compile_whole(rule: Rule, state: dict[str, Any], forward: int, dtype: np.dtype) -> Compiled | str:
    """For any rule that Numba takes. Its parameters and its `state` become the fields of a record, which is `self`.

    For a rule that Numba does not take, it gives the reason.
    """
    values: dict[str, Any] = {"_forward": forward}
    shared = {name: value for base in type(rule).__mro__[::-1] for name, value in vars(base).items() if name[0] != "_"}
    for name, value in (shared | rule.parameters | state).items():
        # A setting in double precision would promote all the arithmetic to double.
        values[name] = np.finfo(dtype).dtype.type(value) if type(value) is float and name not in state else value
    fields = {
        name: np.asarray(value)
        for name, value in values.items()
        if isinstance(value, int | float | complex | np.number | np.ndarray)
    }
    record = np.zeros(1, np.dtype([(name, value.dtype, value.shape) for name, value in fields.items()], align=True))
    for name, value in fields.items():
        record[name] = value
    if isinstance(rule, FunctionRule):
        settings = [f"{name}=self.{name}" if name in fields else f"{name}={values[name]!r}" for name in rule.parameters]
        function, arguments = rule.function, ["own_weights, own_inputs, error[0]", *settings]
    else:
        function, arguments = type(rule).update, ["self, own_weights, own_inputs, error[0]"]
    arrays = {name for name, value in fields.items() if value.ndim and not isinstance(rule, FunctionRule)}
    source = _WHOLE.format(arguments=", ".join(arguments))
    # Machine code holds the values that globals had, and the digest covers those.
    if (key := (text_digest([function]) or function, source, dtype, record.dtype)) not in _callbacks:
        try:
            with warnings.catch_warnings(action="ignore"):
                names = {"np": np, "carray": numba.carray, "function": _with_helpers(_in_place(function, arrays), {})}
                exec(source, names)
                _callbacks[key] = compile_callback(names["update"], dtype, dtype, dtype, record.dtype)
        except Exception as error:
            lines = [line.strip(" .") for line in str(error).splitlines() if line.strip() and "Failed in" not in line]
            _callbacks[key] = f"Numba cannot compile it ({(lines or [type(error).__name__])[0][:100]})"
    return _callbacks[key] if isinstance(_callbacks[key], str) else Compiled(_callbacks[key], None, record)


@lru_cache(maxsize=256)
def _compile_source(source: str, dtype: np.dtype) -> Any:
    names = {
        **vars(simd),
        "carray": numba.carray,
        "number": compile_helper(lambda like, value: simd.number_like(like, value, 0)),
    }
    exec(source, names)
    return compile_callback(names["update"], dtype, dtype, dtype, dtype)


def _in_place(method: Any, arrays: set[str]) -> Any:
    """`method`, with `self.array = ...` as `self.array[...] = ...`. Numba sets a record's array by a raw copy."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(method)))
    except (OSError, TypeError, SyntaxError):
        return method
    if not arrays or method.__closure__:
        return method

    class Rewriter(ast.NodeTransformer):
        def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
            if isinstance(node.ctx, ast.Store) and node.attr in arrays:
                return ast.Subscript(ast.Attribute(node.value, node.attr, ast.Load()), ast.Constant(...), ast.Store())
            return node

    names = dict(method.__globals__)
    exec(compile(ast.fix_missing_locations(Rewriter().visit(tree)), "<rule>", "exec"), names)
    return names[method.__name__]


def _with_helpers(function: Any, done: dict[Any, Any]) -> Any:
    """`function` compiled, with the plain functions of its module that it calls."""
    function = getattr(function, "py_func", function)
    if function not in done:
        names = dict(function.__globals__)
        twin = types.FunctionType(
            function.__code__, names, function.__name__, function.__defaults__, function.__closure__
        )
        twin.__kwdefaults__ = function.__kwdefaults__
        done[function] = compile_helper(twin)
        for name in global_names(function.__code__):
            if isinstance(names.get(name), types.FunctionType) and names[name].__module__ == function.__module__:
                names[name] = _with_helpers(names[name], done)
    return done[function]


def _indented(lines: list[str], spaces: int) -> str:
    return textwrap.indent("\n".join(lines), " " * spaces)
