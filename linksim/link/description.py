"""Blocks and values as plain data: for results files, and for telling one experiment from another."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from linksim.core.digests import global_names
from linksim.core.importing import import_name
from linksim.core.parameters import Declared, declared_parameters, file_name, is_shipped
from linksim.core.role import role_of
from linksim.core.streaming import given_facts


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


def describe_block(block: Any, with_defaults: bool = True) -> dict[str, Any]:
    """A block's entry in an experiment file."""
    if hasattr(block, "wires"):
        parts = {name: describe_block(part, with_defaults) for name, part in block.blocks.items()}
        entry = {"block": "graph", "blocks": parts, "wires": plain_value(block.wires)}
    else:
        source = block.function if _wraps_function(block) else type(block)
        parameters = plain_value(block.parameters)
        if (
            is_shipped(block) and not with_defaults
        ):  # Parameters that a later release adds must not change the identity.
            owners = [type(block), *(type(value) for value in vars(block).values() if isinstance(value, Declared))]
            defaults = {
                name: item.default for owner in owners[::-1] for name, item in declared_parameters(owner).items()
            }
            parameters = {key: value for key, value in parameters.items() if value != defaults.get(key)}
        entry = {"block": (is_shipped(block) and file_name(block)) or import_name(source), **parameters}
    given = given_facts(block)
    return entry | ({"told": plain_value(given)} if given else {})


def _wraps_function(block: Any) -> bool:
    return is_shipped(block) and hasattr(block, "function")


def identify_block(block: Any) -> dict[str, Any]:
    """What must be equal for two blocks to give the same counts, a user's code included."""
    identity = describe_block(block, with_defaults=False)
    if hasattr(block, "wires"):
        return identity | {"blocks": {name: identify_block(part) for name, part in block.blocks.items()}}
    if _wraps_function(block):
        return identity | {"code": code_digest(block.function)}
    if digest := role_of(block).traits.data_digest:  # Its file's contents count, and not its place.
        places = ("matrix", "file", *(("path", "fext", "next") if is_shipped(block) else ()))
        return {key: value for key, value in identity.items() if key not in places} | {"data": digest}
    return identity if is_shipped(block) else identity | {"code": code_digest(type(block))}


def code_digest(thing: Any) -> str:
    """A digest of a user's class or function: its code, and the values and helpers of its module that it names.

    Released checkpoints hold it, so it must stay as it is. `text_digest` reaches further.
    """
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
    if inspect.isfunction(thing) and thing.__globals__.get("__name__", "").startswith("linksim.roles"):
        thing = inspect.unwrap(thing)
    if not (inspect.isfunction(thing) or inspect.isclass(thing)):
        return plain_value(thing)
    if thing.__module__ != module or id(thing) in seen:
        return import_name(thing)
    seen.add(id(thing))
    if inspect.isclass(thing):
        members = {name: item for name, item in vars(thing).items() if not name.startswith("__")}
        return [_essence(item, module, seen) for item in (*thing.__bases__, *members.values())]
    cells = [cell.cell_contents for cell in thing.__closure__ or ()]
    named = [thing.__globals__[name] for name in global_names(thing.__code__) if name in thing.__globals__]
    used = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *named]
    return [_essence(item, module, seen) for item in used]
