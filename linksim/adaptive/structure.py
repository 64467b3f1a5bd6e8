"""Base of the blocks that hold an update rule."""

from collections.abc import Iterable
from dataclasses import KW_ONLY
from typing import Annotated, Any, Self

import numpy as np

from linksim.adaptive.catalog import RULES
from linksim.adaptive.engine import Engine
from linksim.adaptive.function_rule import FunctionRule, chosen_settings, rule_name
from linksim.adaptive.own_rule import speed_advice
from linksim.adaptive.rule import rule_bytes
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name, plain_name, unknown
from linksim.core.importing import import_named
from linksim.core.numbers import NUMBERS, matching_precision, parse_numbers
from linksim.core.parameters import Parsed, about, declared_parameters
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import as_called, given_facts
from linksim.core.wire import Wire
from linksim.roles.rule import Rule

MAX_WEIGHTS = 1024


def _parse_rule(value: Any) -> Rule:
    if isinstance(value, str):
        value = import_named(value) if ":" in value else RULES[match_name("rule", value, RULES)]
    if isinstance(value, type) and issubclass(value, Rule):
        return value()
    if isinstance(value, Rule):
        return value
    if not callable(value) or isinstance(value, type | Block):
        raise LinksimError(
            f"give a rule such as ls.RLS(), a function, or one of the names {', '.join(RULES)}; got {brief(value)}"
        )
    return FunctionRule(value)


def _gather(cls: type, given: dict[str, Any]) -> dict[str, Any]:
    """Fold the rule's settings into the rule."""
    own = declared_parameters(cls)
    plain = {plain_name(key): value for key, value in given.items()}
    rule = _parse_rule(plain.get("rule", own["rule"].default))
    if clash := own.keys() & rule.parameters.keys():
        raise LinksimError(f"{cls.__name__} has a '{clash.pop()}' of its own; rename that parameter of {rule.label}")
    for key in plain:
        if key not in own and key not in map(plain_name, rule.parameters):
            owners = [name for name, other in RULES.items() if key in declared_parameters(other)]
            if owners:
                raise LinksimError(f"'{key}' belongs to rule = '{owners[0]}', but the rule here is '{rule.label}'")
            raise unknown("parameter", key, [*own, *rule.parameters])
    settings = {key: value for key, value in plain.items() if key not in own}
    return {key: value for key, value in plain.items() if key in own} | {"rule": rule.replace(**settings)}


RuleParameter = Annotated[
    Any,
    Parsed(_parse_rule, f"a rule, a function or its 'module:name', or one of: {', '.join(RULES)}"),
    about("How the weights adapt. The rule's parameters may be given to the block too."),
]


class AdaptiveStructure(Role, gathers=_gather):
    """A block with a `rule` parameter. `Linear(11, rule="lms", step=0.1)` equals `Linear(11, rule=LMS(0.1))`."""

    _: KW_ONLY
    initial_weights: Annotated[
        Any, Parsed(parse_numbers, NUMBERS), about("The forward weights to start from, newest sample first.")
    ] = None

    takes = SAMPLES
    _frozen = False

    @property
    def parameters(self) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for name, value in super().parameters.items():
            flat |= {name: rule_name(value), **value.parameters} if name == "rule" else {name: value}
        return flat

    def replace(self, **changes: Any) -> Self:
        rule = changes.pop("rule", rule_of(self))
        if isinstance(rule, str):  # A rule changed by name keeps the chosen settings that it shares with the old one.
            rule = _parse_rule(rule)
            rule = rule.replace(
                **{key: v for key, v in chosen_settings(rule_of(self)).items() if key in rule.parameters}
            )
        own = {name: getattr(self, name) for name in declared_parameters(type(self))}
        return type(self)(**{**own, "rule": rule, **changes}).tell(**given_facts(self))

    def check(self) -> None:
        if self.initial_weights is not None and len(self.initial_weights) != self.tap_counts[0]:
            raise LinksimError(
                f"initial_weights has {len(self.initial_weights)} entries; "
                f"give {self.tap_counts[0]}, one for each forward tap"
            )

    def state_bytes(self) -> int:
        return rule_bytes(rule_of(self), sum(self.tap_counts))

    def advice(self, wire: Wire) -> str:
        return rule_advice(self, wire, self.tap_counts)

    def freeze(self, frozen: bool = True) -> Self:
        """Stop adapting from the next chunk on, or with False go on again. `reset` also ends a freeze."""
        self._frozen = frozen
        return self

    @property
    def tap_counts(self) -> tuple[int, int]:
        """The numbers of forward and feedback taps."""
        raise NotImplementedError


def rule_advice(block: AdaptiveStructure, wire: Wire, sizes: tuple[int, int]) -> str:
    """A note if the rule runs in Python, on so many forward and feedback weights."""
    is_complex = wire.is_complex or np.iscomplexobj(getattr(wire.constellation, "points", block.initial_weights))
    dtype = np.result_type(wire.precision, np.complex64 if is_complex else np.float32)
    return speed_advice(rule_of(block), sizes, dtype)


def first_weights(block: AdaptiveStructure, dtype: np.dtype) -> np.ndarray:
    weights = np.zeros(block.tap_counts[0]) if block.initial_weights is None else block.initial_weights
    return matching_precision(weights, dtype)


def current_weights(block: AdaptiveStructure, engines: Iterable[Engine]) -> np.ndarray:
    """The forward weights of all streams, as `block` was called."""
    return as_called(block, np.vstack([engine.forward_weights for engine in engines]))


def rule_of(block: AdaptiveStructure) -> Rule:
    return vars(block)["rule"]


def is_frozen(block: AdaptiveStructure) -> bool:
    return block._frozen
