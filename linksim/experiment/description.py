"""Blocks and values as plain data: for results files, and for telling one experiment from another."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from linksim.core.function import Function
from linksim.core.graph import Graph
from linksim.core.parameters import Declared, declared_parameters


def plain_value(value: Any) -> Any:
    """`value` in the types that JSON and TOML share, written as an experiment file would have it."""
    if isinstance(value, np.ndarray | np.generic):
        return plain_value(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain_value(item) for key, item in value.items() if item is not None}
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    if isinstance(value, float | Fraction):
        return float(value) if np.isfinite(float(value)) else str(value)
    if isinstance(value, bool | int | str):
        return value
    if isinstance(value, Declared):
        return describe_block(value)
    return import_name(value if hasattr(value, "__qualname__") else type(value)) if value is not None else "none"


def import_name(thing: Any) -> str:
    """The `module:name` under which an experiment file would find a class or function."""
    named = thing if hasattr(thing, "__qualname__") else getattr(thing, "func", type(thing))
    return f"{getattr(named, '__module__', '')}:{named.__qualname__}"


def describe_block(block: Any, with_defaults: bool = True) -> dict[str, Any]:
    """A block's entry in an experiment file."""
    if isinstance(block, Graph):
        parts = {name: describe_block(part, with_defaults) for name, part in block.blocks.items()}
        entry = {"block": "graph", "blocks": parts, "wires": plain_value(block.wires)}
    else:
        source = block.function if isinstance(block, Function) else type(block)
        parameters = plain_value(block.parameters)
        if block._built_in and not with_defaults:  # Parameters that a later release adds must not change the identity.
            owners = [type(block), *(type(value) for value in vars(block).values() if isinstance(value, Declared))]
            defaults = {
                name: item.default for owner in owners[::-1] for name, item in declared_parameters(owner).items()
            }
            parameters = {key: value for key, value in parameters.items() if value != defaults.get(key)}
        entry = {"block": (block._built_in and block._declared_name) or import_name(source), **parameters}
    given = getattr(block, "_given", None)
    return entry | ({"told": plain_value(given)} if given else {})


def identify_block(block: Any) -> dict[str, Any]:
    """What must be equal for two blocks to give the same counts, a user's code included."""
    identity = describe_block(block, with_defaults=False)
    if isinstance(block, Graph):
        return identity | {"blocks": {name: identify_block(part) for name, part in block.blocks.items()}}
    if isinstance(block, Function):
        return identity | {"code": code_digest(block.function)}
    if hasattr(block, "_fingerprint"):  # The contents of its file count, and not where that lies.
        return {key: value for key, value in identity.items() if key not in ("matrix", "file")} | {
            "data": block._fingerprint
        }
    return identity if block._built_in else identity | {"code": code_digest(type(block))}


def code_digest(thing: Any) -> str:
    """A digest of a user's class or function: its code, and the values and helpers of its module that it names."""
    return hashlib.sha256(repr(_essence(thing, getattr(thing, "__module__", ""), set())).encode()).hexdigest()[:16]


def _essence(thing: Any, module: str, seen: set[int]) -> Any:
    if isinstance(thing, functools.partial):
        return [_essence(thing.func, thing.func.__module__, seen), plain_value([thing.args, thing.keywords])]
    if inspect.iscode(thing):
        # Bytecode differs between Python versions, but source text is not available in every notebook.
        constants = [_essence(item, module, seen) for item in thing.co_consts]
        return [sys.version_info[:2], thing.co_code, thing.co_names, constants]
    if isinstance(thing, frozenset):
        return sorted(map(repr, thing))
    thing = getattr(thing, "py_func", None) or getattr(thing, "fget", None) or thing
    if not (inspect.isfunction(thing) or inspect.isclass(thing)):
        return plain_value(thing)
    if thing.__module__ != module or id(thing) in seen:
        return import_name(thing)
    seen.add(id(thing))
    if inspect.isclass(thing):
        members = {name: item for name, item in vars(thing).items() if not name.startswith("__")}
        return [_essence(item, module, seen) for item in (*thing.__bases__, *members.values())]
    cells = [cell.cell_contents for cell in thing.__closure__ or ()]
    named = [thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__]
    used = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *named]
    return [_essence(item, module, seen) for item in used]


def _names(code: Any) -> list[str]:
    return [*code.co_names, *(name for item in code.co_consts if inspect.iscode(item) for name in _names(item))]
