"""A plain function as an update rule."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.function import gather_options
from linksim.core.importing import import_name
from linksim.core.parameters import declared_parameters, file_name, is_shipped
from linksim.roles.rule import Rule


def _gather(cls: type, given: dict[str, Any]) -> dict[str, Any]:
    function = given.pop("function")
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:
        arguments = []
    if len(arguments) < 3:
        raise LinksimError("a rule takes (weights, inputs, error) and returns the new weights; give it those arguments")
    named = {item.name: item for item in arguments[3:] if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)}
    # What has no default may come with the block that holds the rule.
    unset = {name: None for name, item in named.items() if item.default is item.empty}
    return {"function": function, "options": gather_options(named, unset | given, [])[0]}


class FunctionRule(Rule, gathers=_gather):
    """`function(weights, inputs, error, ...)` gives the new weights. Its further arguments are the parameters."""

    function: Callable[..., Any]
    options: dict[str, Any] | None = None

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__).strip("<>")

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.options or {})

    def replace(self, **changes: Any) -> Self:
        return super().replace(**{"function": self.function, **changes})

    def update(self, weights: np.ndarray, inputs: np.ndarray, error: complex) -> np.ndarray:
        return self.function(weights, inputs, error, **self.parameters)


def rule_name(rule: Rule) -> str:
    """What an experiment file calls it."""
    if isinstance(rule, FunctionRule):
        return import_name(rule.function)
    return (
        rule.label
        if is_shipped(rule) or file_name(rule) or type(rule).update is Rule.update
        else import_name(type(rule))
    )


def chosen_settings(rule: Rule) -> dict[str, Any]:
    """Its parameters that differ from their defaults."""
    declared = (
        inspect.signature(rule.function).parameters
        if isinstance(rule, FunctionRule)
        else declared_parameters(type(rule))
    )
    return {key: value for key, value in rule.parameters.items() if not np.array_equal(value, declared[key].default)}
