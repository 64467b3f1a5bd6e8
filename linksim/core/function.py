"""A plain function as a block."""

import inspect
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np

from linksim.core import namespace
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parameter, about, declared_parameters
from linksim.core.ports import PORTS


class Function(Block):
    """Wraps `function(signal, ...)`, which sees one stream at a time as a one-dimensional array.

    `>>` and `Link` wrap functions by themselves; use this class to declare a rate, a delay or a kind, or to set
    the function's other arguments, which are the block's parameters. A keyword-only argument named like a port is
    told that fact, and an argument `rng` gets a seeded NumPy generator. A function has no state between calls.

    >>> def clip(signal, level=1.0):
    ...     return np.clip(signal, -level, level)
    >>> ls.Function(clip, level=0.5)([0.2, 3.0])
    array([0.2, 0.5])
    """

    function: Annotated[Callable[..., Any], about("It turns one stream into another.")]
    rate: Annotated[float | Fraction, about("Output samples for each input sample.", gt=0)] = 1  # type: ignore[assignment]
    delay: Annotated[int, about("Output samples by which the output lags.", ge=0)] = 0
    takes: Annotated[Literal["any", "bits", "samples", "llrs"], about("Kind of input.")] = "any"
    gives: Annotated[Literal["any", "bits", "samples", "llrs"], about("Kind of output.")] = "any"
    options: Annotated[dict[str, Any] | None, about("The function's other arguments.")] = None

    @classmethod
    def _gather(cls, given: dict[str, Any]) -> dict[str, Any]:
        if not callable(given.get("function")):
            raise LinksimError(f"Function needs a function, not {brief(given.get('function'))}")
        own = [name for name in declared_parameters(cls) if name != "options"]
        arguments = _option_arguments(given["function"])
        if clash := arguments.keys() & own:
            raise LinksimError(f"every block has a '{clash.pop()}'; rename that argument of the function")
        flat = {**(given.pop("options", None) or {}), **given}
        named = {match_name("parameter", key, [*arguments, *own]): value for key, value in flat.items()}
        options = {}
        for name, argument in arguments.items():
            options[name] = named.pop(name, argument.default)
            if options[name] is argument.empty:
                raise LinksimError(f"the function needs a value for '{name}'")
            if type(argument.default) in (int, float) and not isinstance(options[name], int | complex):
                options[name] = Parameter(name, float, 0.0).check(options[name])
        return {**named, "options": options}

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__).strip("<>")

    @property
    def parameters(self) -> dict[str, Any]:
        declared = {key: getattr(self, key) for key in ("rate", "delay", "takes", "gives")}
        return {**(self.options or {}), **{key: v for key, v in declared.items() if v != getattr(Function, key)}}

    def replace(self, **changes: Any) -> Self:
        return super().replace(**{"function": self.function, **changes})

    @cached_property
    def ports(self) -> tuple[str, ...]:
        return tuple(name for name, argument in _arguments(self.function).items() if _is_port(argument))

    def process(self, signal: np.ndarray) -> np.ndarray:
        arguments = _arguments(self.function)
        keywords = {
            port: self._fact(port, arguments[port].default is not inspect.Parameter.empty) for port in self.ports
        }
        keywords |= {key: v for key, v in (self.options or {}).items() if v is not arguments[key].default}
        rows = []
        for stream, row in enumerate(signal):
            if "rng" in arguments:
                keywords["rng"] = self.random.generators[stream]
            rows.append(self.function(row.copy(), **keywords))
            if np.ndim(rows[-1]) != 1:
                raise LinksimError(f"{self.label} must return a one-dimensional array, not {brief(rows[-1])}")
        return self._checked(rows)

    def _flush(self) -> np.ndarray:
        return super()._flush() if self.delay else np.zeros((self._streams, 0), np.uint8)


def _arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The named arguments after the signal."""
    if isinstance(function, np.ufunc):
        return {}
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except ValueError:  # Some compiled functions publish no signature.
        return {}
    return {item.name: item for item in arguments if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY)}


def _is_port(argument: inspect.Parameter) -> bool:
    return argument.kind is argument.KEYWORD_ONLY and argument.name in PORTS


def _option_arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    return {name: item for name, item in _arguments(function).items() if name != "rng" and not _is_port(item)}


def as_block(thing: Any) -> Block:
    """A block, a plain function or a CommPy modem, as a block."""
    if isinstance(thing, Block):
        return thing
    if hasattr(thing, "num_bits_symbol"):
        return namespace.lookup("Constellation")(thing)
    if isinstance(thing, type):
        raise LinksimError(f"{thing.__name__} is a class; write {thing.__name__}() to make a block of it")
    if callable(thing):
        return Function(thing)
    raise LinksimError(f"{brief(thing)} is not a block; give a block such as ls.AWGN(), or a function")
