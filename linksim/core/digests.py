"""A digest of a user's code: all that a function or class can reach in the user's own modules."""

import dataclasses
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from linksim.core.importing import is_installed
from linksim.core.packages import OWN_PACKAGES
from linksim.core.parameters import Declared, declared_parameters

_WRAPPED = ("__wrapped__", "py_func", "__func__", "fget")  # Decorators, Numba, methods and properties.


def text_digest(things: Iterable[Any]) -> str:
    """Of the user's code in `things`, with the constants that it names. Empty if they hold none."""
    seen: set[int] = set()
    essence = [_essence(thing, seen) for thing in things]
    return hashlib.sha256(repr(essence).encode()).hexdigest()[:16] if seen else ""


def global_names(code: Any) -> list[str]:
    """The globals and attributes that a code object names, with those of the functions in it."""
    return [*code.co_names, *(name for item in code.co_consts if inspect.iscode(item) for name in global_names(item))]


def _is_users(module: str | None) -> bool:
    if (module or "").partition(".")[0] in ("linksim", *OWN_PACKAGES, *sys.builtin_module_names):
        return False
    return not is_installed(getattr(sys.modules.get(module or ""), "__file__", None) or "")


def _essence(thing: Any, seen: set[int], depth: int = 0) -> Any:
    def inner(*items: Any) -> list[Any]:
        return [_essence(item, seen, depth + 1) for item in items] if depth < 40 else []

    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, bool | int | float | complex | str | bytes | np.generic | None):
        return thing
    if isinstance(thing, tuple):
        return inner(*thing)
    if isinstance(thing, frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, list | Mapping):  # Their data may be a cache or a log, so only the code in them counts.
        return inner(*filter(callable, thing.values() if isinstance(thing, Mapping) else thing))
    if inspect.iscode(thing):
        return [sys.version_info[:2], thing.co_code, thing.co_names, inner(*thing.co_consts)]
    if isinstance(thing, functools.partial):
        return inner(thing.func, thing.args, *thing.keywords.values())
    if isinstance(thing, functools.cached_property):
        return inner(thing.func)
    if inspect.isclass(thing) or inspect.isfunction(thing):
        return inner(*_parts(thing, seen))
    if inspect.ismodule(thing):
        return thing.__name__
    for name in _WRAPPED:
        if inspect.getattr_static(thing, name, None) is not None:
            return inner(getattr(thing, name), getattr(thing, "__self__", None))
    if isinstance(thing, Declared):
        # A shipped block's plain values are in its description, and a later release may add more.
        values = [vars(thing).get(name) for name in declared_parameters(type(thing))]
        found = inner(type(thing), getattr(thing, "blocks", None), *filter(_may_hold_code, values))
        return [part for part in found if part]
    if dataclasses.is_dataclass(thing) and _is_users(type(thing).__module__):
        return inner(type(thing), *(getattr(thing, field.name, None) for field in dataclasses.fields(thing)))
    return inner(type(thing))


def _may_hold_code(value: Any) -> bool:
    return not isinstance(value, bool | int | float | complex | str | np.ndarray | tuple | None)


def _parts(thing: Any, seen: set[int]) -> list[Any]:
    """What a class or a function is made of, the first time that it is met."""
    module = thing.__module__ if inspect.isclass(thing) else thing.__globals__.get("__name__")
    wrapped = [vars(thing)["__wrapped__"]] if "__wrapped__" in vars(thing) and inspect.isfunction(thing) else []
    if id(thing) in seen or not _is_users(module):
        return wrapped
    seen.add(id(thing))
    if inspect.isclass(thing):
        # Dunder names hold bookkeeping too, and a dataclass's methods are generated from its fields.
        members = [
            item
            for name, item in vars(thing).items()
            if not name.startswith(("__", "_abc")) or inspect.isfunction(item)
        ]
        return [*thing.__bases__, *members]
    names = list(dict.fromkeys(global_names(thing.__code__)))
    parts = [thing.__code__, thing.__defaults__, *(thing.__kwdefaults__ or {}).values()]
    for cell in thing.__closure__ or ():
        with suppress(ValueError):  # It is still empty.
            parts.append(cell.cell_contents)
    parts += [thing.__globals__[name] for name in names if name in thing.__globals__]
    modules = [part for part in parts if inspect.ismodule(part) and _is_users(part.__name__)]
    return [*parts, *(vars(module)[name] for module in modules for name in names if name in vars(module))]
