"""Parameters declared as annotated class attributes: one declaration gives constructor, checks and reference."""

import inspect
import math
import typing
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from types import UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, dataclass_transform, get_args, get_origin

import numpy as np
import pydantic

from linksim.core.errors import LinksimError, brief, match_name, plain_name
from linksim.core.packages import OWN_PACKAGES

_Result = TypeVar("_Result")
REQUIRED: Any = inspect.Parameter.empty
_STRICT = pydantic.ConfigDict(strict=True, allow_inf_nan=False, arbitrary_types_allowed=True)
_TYPE_WORDS: dict[Any, str] = {int: "a whole number", bool: "true or false", str: "text", Callable: "a function"}
_TYPE_WORDS |= dict.fromkeys((float, complex), "a number")
_LIMIT_WORDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def per_class(function: Callable[[type], _Result]) -> Callable[[type], _Result]:
    """Work something out once for each class."""
    return cache(function)


def about(description: str, **limits: Any) -> Any:
    """Give a block's parameter its help text and its limits.

    Use it inside `Annotated`. `description` is shown by `linksim blocks`. `limits` may be `ge` (at least), `gt`
    (above), `le` (at most) and `lt` (below).

    >>> from typing import Annotated
    >>> class Clipper(ls.Block):
    ...     level: Annotated[float, ls.about("Largest magnitude.", gt=0)] = 1.0
    ...     def process(self, signal):
    ...         return signal.clip(-self.level, self.level)
    >>> Clipper(level=-1)
    Traceback (most recent call last):
    linksim.core.errors.LinksimError: level must be a number, above 0, not -1
    """
    return pydantic.Field(description=description, **limits)


@dataclass(frozen=True)
class Parsed:
    """Marks a parameter, inside `Annotated`, as checked and converted by a function of its own."""

    parse: Callable[[Any], Any]
    expected: str


@dataclass(frozen=True)
class Parameter:
    """One declared parameter."""

    name: str
    annotation: Any
    default: Any

    @property
    def description(self) -> str:
        return next((mark.description for mark in self._marks if getattr(mark, "description", None)), "")

    @property
    def expected(self) -> str:
        """The values it takes, in words."""
        if self._parser:
            return self._parser.expected
        words = [f"'{choice}'" for choice in self._choices]
        words += [
            _TYPE_WORDS.get(get_origin(kind) or kind) or getattr(kind, "__name__", str(kind)) for kind in self._types
        ]
        limits = [
            f"{word} {getattr(limit, key):g}"
            for mark in self._marks
            for limit in getattr(mark, "metadata", ())
            for key, word in _LIMIT_WORDS.items()
            if hasattr(limit, key)
        ]
        return ", ".join(filter(None, [" or ".join(words), " and ".join(limits)]))

    @property
    def options(self) -> list[Any]:
        """All the values that it takes besides None, if they can be listed."""
        if self._parser or self._types not in ([], [bool]):
            return []
        return [True, False] if self._types else self._choices

    def check(self, value: Any) -> Any:
        """`value` in the declared type, or an error that says what is expected."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None and self.default is None:
            return None
        if self._parser:
            try:
                return self._parser.parse(value)
            except LinksimError as error:
                raise LinksimError(f"{self.name}: {error}") from None
        if isinstance(value, str) and self._choices and str not in self._types:
            return match_name(self.name, value, map(str, self._choices))
        if isinstance(value, float) and value.is_integer() and int in self._types and float not in self._types:
            value = int(value)  # 1e8 is how people write a hundred million.
        try:
            return self._adapter.validate_python(value)
        except pydantic.ValidationError:
            quoted = isinstance(value, str) and str not in self._types
            remedy = "; write numbers without quotes" if quoted and any(map(str.isdigit, value)) else ""
            finite = " finite:" if isinstance(value, float) and not math.isfinite(value) else ""
            raise LinksimError(f"{self.name} must be{finite} {self.expected}, not {brief(value)}{remedy}") from None

    @cached_property
    def _adapter(self) -> pydantic.TypeAdapter:
        return pydantic.TypeAdapter(self.annotation, config=_STRICT)

    @cached_property
    def _marks(self) -> tuple[Any, ...]:
        return get_args(self.annotation)[1:] if get_origin(self.annotation) is Annotated else ()

    @cached_property
    def _parser(self) -> Parsed | None:
        return next((mark for mark in self._marks if isinstance(mark, Parsed)), None)

    @cached_property
    def _members(self) -> tuple[Any, ...]:
        bare = get_args(self.annotation)[0] if self._marks else self.annotation
        return get_args(bare) if get_origin(bare) in (typing.Union, UnionType) else (bare,)

    @cached_property
    def _choices(self) -> list[Any]:
        return [choice for member in self._members if get_origin(member) is Literal for choice in get_args(member)]

    @cached_property
    def _types(self) -> list[Any]:
        return [member for member in self._members if get_origin(member) is not Literal and member is not type(None)]


@per_class
def declared_parameters(declared: type) -> dict[str, Parameter]:
    """The parameters of a class in positional order: its own first, then those it inherits."""
    hints = typing.get_type_hints(declared, include_extras=True)
    names = dict.fromkeys(name for base in declared.__mro__ for name in inspect.get_annotations(base))
    return {
        name: Parameter(name, hints[name], getattr(declared, name, REQUIRED))
        for name in names
        if not name.startswith("_")
        and name not in getattr(declared, "_without", ())
        and ClassVar not in (hints[name], get_origin(hints[name]))
    }


class _SignatureFromDeclaration:
    """Lets `help` and editors show the real constructor."""

    def __get__(self, instance: object, owner: type) -> inspect.Signature | None:
        if instance is not None or owner.__init__ is not Declared.__init__:  # type: ignore[misc]
            return None
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters = [
            inspect.Parameter(name, kind, default=parameter.default)
            for name, parameter in declared_parameters(owner).items()
        ]
        return inspect.Signature(parameters, __validate_parameters__=False)


@dataclass_transform(eq_default=False)
class Declared:
    """Base of everything whose constructor comes from annotated attributes. Parameters are fixed once it is made.

    Inherited parameters come last. A type checker would put them first, so a base marks its own with `_: KW_ONLY`.
    """

    _declared_name: ClassVar[str] = ""
    _built_in: ClassVar[bool] = False
    _without: ClassVar[tuple[str, ...]] = ()
    __signature__: ClassVar[Any] = _SignatureFromDeclaration()

    def __init_subclass__(
        cls, name: str = "", without: tuple[str, ...] = (), gathers: Any = None, implies: Any = None
    ) -> None:
        """`name` is the one in experiment files, and `without` lists inherited parameters that mean nothing here.

        `gathers(cls, given)` sorts what was given into parameters. `implies(given)` says what follows for the others.
        """
        cls._declared_name = name
        hooks = {
            "_without": without,
            "_gather": gathers and classmethod(gathers),
            "_implied": implies and staticmethod(implies),
        }
        for key in filter(hooks.get, hooks):
            setattr(cls, key, hooks[key])
        cls._built_in = cls.__module__.partition(".")[0] in ("linksim", *OWN_PACKAGES)
        for field in inspect.get_annotations(cls):
            if field not in vars(cls) and isinstance(getattr(cls, field, None), property):
                setattr(cls, field, REQUIRED)  # A required parameter takes the place of an inherited property.

    def __init__(self, *values: Any, **named: Any) -> None:
        parameters = declared_parameters(type(self))
        if len(values) > len(parameters):
            raise LinksimError(f"{type(self).__name__} takes at most {len(parameters)} values: {', '.join(parameters)}")
        given = dict(zip(parameters, values, strict=False))
        if values and not self._built_in:
            _warn_of_shifted_positions(type(self), values)
        if repeated := given.keys() & named.keys():
            raise LinksimError(f"{repeated.pop()} is given twice; give it by position or by name")
        given = self._gather({**given, **named})
        self._assign(self._implied(given) | given)

    @classmethod
    def _gather(cls, given: dict[str, Any]) -> dict[str, Any]:
        return by_parameter(cls, given)

    def _assign(self, given: Mapping[str, Any]) -> None:
        for name, parameter in declared_parameters(type(self)).items():
            value = given.get(name, parameter.default)
            if value is REQUIRED:
                raise LinksimError(f"{self.label} needs '{name}': {parameter.expected}")
            untouched = name not in given and not parameter._parser
            vars(self)[name] = value if untouched else parameter.check(value)
        self.check()
        keep_attributes(self)

    @staticmethod
    def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
        return {}

    def check(self) -> None:
        """Raise LinksimError if the parameters, each valid alone, do not fit together."""

    @property
    def label(self) -> str:
        """Its name in experiment files and messages."""
        return self._declared_name or type(self).__name__

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter and its value, as an experiment file would give them."""
        return {name: getattr(self, name) for name in declared_parameters(type(self))}

    def replace(self, **changes: Any) -> Self:
        """A fresh copy with some parameters changed."""
        changed = {plain_name(key): value for key, value in changes.items()}
        dropped = changed | self._implied(changed)
        kept = {key: value for key, value in self.parameters.items() if plain_name(key) not in dropped}
        return type(self)(**kept, **changes)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and name in declared_parameters(type(self)):
            raise LinksimError(f"{name} is fixed once {self.label} is made; use .replace({name}=...) for a new one")
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = {key: value for key, value in self.parameters.items() if value is not None}
        listed = (f"{key}={brief(v.tolist() if isinstance(v, np.ndarray) else v)}" for key, v in shown.items())
        return f"{type(self).__name__}({', '.join(listed)})"


def by_parameter(declared: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, with each key spelled as the parameter that it names."""
    return {match_name("parameter", key, declared_parameters(declared)): value for key, value in given.items()}


def keep_attributes(declared: Declared) -> None:
    """Let the attributes that it has now outlast a block's `reset`."""
    vars(declared)["_lasting"] = frozenset((*vars(declared), "_lasting"))


def is_shipped(declared: Declared | type[Declared]) -> bool:
    """Whether linksim wrote its class."""
    return declared._built_in


def file_name(declared: Declared | type[Declared]) -> str:
    """The name that its class declares for experiment files, or nothing."""
    return declared._declared_name


def _warn_of_shifted_positions(declared: type, values: tuple[Any, ...]) -> None:
    """A subclass's own parameters come first. Say so where the values would suit the shipped block's as well."""
    base = next((base for base in declared.__mro__ if getattr(base, "_built_in", 0) and file_name(base)), None)
    inherited, own = list(declared_parameters(base).values()) if base else [], list(declared_parameters(declared))
    if len(values) > len(inherited) or own[: len(values)] == [item.name for item in inherited[: len(values)]]:
        return
    try:
        meant = ", ".join(f"{item.name}={brief(item.check(v))}" for item, v in zip(inherited, values, strict=False))
    except LinksimError:
        return
    taken = ", ".join(f"{name}={brief(value)}" for name, value in zip(own, values, strict=False))
    warnings.warn(
        f"{declared.__name__} takes these values as {taken}, because a subclass's own parameters come first. "
        f"Give them by name; did you mean {meant}?",
        stacklevel=3,
    )
