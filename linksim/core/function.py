"""A plain function as a block."""

import difflib
import inspect
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np

import linksim as ls
from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code, brief, match_name
from linksim.core.moving_taps import TapArray
from linksim.core.parameters import Parameter, about, declared_parameters
from linksim.core.ports import PORTS
from linksim.core.role import Role
from linksim.core.streaming import checked_output, fact_for, private
from linksim.core.variances import checked_variances


class Function(Role):
    """Use a plain function as a block.

    `function(signal, ...)` gets one stream (time,) at a time, and keeps no state between calls. `>>` and `Link` wrap
    functions by themselves. Use this class to declare a rate, a delay or a kind of signal, or to set the function's
    other arguments, which become the block's parameters.

    A keyword-only argument that is named like a port, such as `taps`, is given that side information. An argument `rng`
    is given a seeded NumPy generator. A function that asks for `matrix_taps`, `antenna_training` or `antennas` gets all
    antennas of a stream together, as (antennas, time).

    >>> def clip(signal, level=1.0):
    ...     return np.clip(signal, -level, level)
    >>> ls.Function(clip, level=0.5)([0.2, 3.0])
    array([0.2, 0.5])
    """

    function: Annotated[Callable[..., Any], about("The function, which turns one array (time,) into another.")]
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
        given = {**(given.pop("options", None) or {}), **given}
        _warn_of_misspelt_ports(arguments, given)
        options, named = gather_options(arguments, given, own)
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
        empty = inspect.Parameter.empty
        facts = {
            port: fact_for(self, port, arguments[port].default is not empty, signal.shape[-1]) for port in self.ports
        }
        keywords = {key: v for key, v in (self.options or {}).items() if v is not arguments[key].default}
        rows, variances, axes = [], [], (1, 2) if self._mixes else (1,)
        for stream, row in enumerate(signal):
            keywords |= {port: private(fact) for port, fact in facts.items() if port != "matrix_taps"}
            if "rng" in arguments:
                keywords["rng"] = self.random.generators[stream]
            if (moving := facts.get("moving_taps")) is not None:
                keywords["moving_taps"] = TapArray.of(moving[stream], self.told.moving_taps)
            if (matrices := facts.get("matrix_taps")) is not None:
                keywords["matrix_taps"] = matrices[stream].copy()
            output = self.function(row.copy(), **keywords)
            if isinstance(output, tuple) and len(output) == 2 and np.ndim(output[0]) in axes:
                variances.append(checked_variances(output[1], np.shape(output[0]), self.label))
                output = output[0]
            if np.ndim(output) not in axes:
                wanted = "an array (antennas, time) or (time,)" if self._mixes else "a one-dimensional array"
                raise LinksimError(f"{self.label} must return {wanted}, not {brief(output)}")
            rows.append(output)
        estimates = checked_output(self, rows)
        return checked_output(self, (estimates, variances)) if variances else estimates

    def flush(self) -> np.ndarray:
        return super().flush() if self.delay else np.zeros((self._streams, 0), np.uint8)


def gather_options(
    arguments: dict[str, inspect.Parameter], given: dict[str, Any], others: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values of a function's `arguments`, and what else was `given` for the names in `others`."""
    named = {match_name("parameter", key, [*arguments, *others]): value for key, value in given.items()}
    options = {}
    for name, argument in arguments.items():
        options[name] = named.pop(name, argument.default)
        if options[name] is argument.empty:
            hint = f"; to have the link supply it, write a * before it: def f(signal, *, {name})" * (name in PORTS)
            hint = hint or "; if it is an update rule, give it to an equalizer as rule" * (name == "inputs")
            raise LinksimError(f"the function needs a value for '{name}'{hint}")
        if type(argument.default) in (int, float) and not isinstance(options[name], int | complex):
            options[name] = Parameter(name, float, 0.0).check(options[name])
    return options, named


def _warn_of_misspelt_ports(arguments: dict[str, inspect.Parameter], given: dict[str, Any]) -> None:
    for name, argument in arguments.items():
        if argument.kind is argument.KEYWORD_ONLY and name not in given and argument.default is not argument.empty:
            for port in difflib.get_close_matches(name, PORTS, 1, 0.75):
                warnings.warn(f"'{name}' is no port, so it keeps its default; the port is '{port}'", stacklevel=2)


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
        return ls.Constellation(thing)
    if isinstance(thing, type):
        raise LinksimError(f"{thing.__name__} is a class; write {thing.__name__}() to make a block of it")
    if callable(thing):
        return Function(thing)
    raise LinksimError(f"{brief(thing)} is not a block; give a block such as ls.AWGN(), or a function")


def block_from(found: Any, parameters: dict[str, Any]) -> Block:
    """The block that a class, a function or a ready-made block becomes with these parameters."""
    if isinstance(found, type) and issubclass(found, Block):
        with blaming_user_code(found.__name__):
            return found(**parameters)
    if isinstance(found, type):
        raise LinksimError(
            f"{found.__name__} is no block; derive it from linksim.Block, or from a role such as Equalizer"
        )
    block = as_block(found) if isinstance(found, Block) or not callable(found) else None
    return block.replace(**parameters) if block else Function(found, **parameters)
