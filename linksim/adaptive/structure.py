"""Base of the blocks that hold an update rule."""

from typing import Annotated, Any, Self

import numpy as np

from linksim.adaptive.catalog import RULES
from linksim.adaptive.rule import Rule
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name, plain_name, unknown
from linksim.core.parameters import Parsed, about, declared_parameters
from linksim.core.wire import SAMPLES

MAX_WEIGHTS = 1024


def _parse_rule(value: Any) -> Rule:
    if isinstance(value, str):
        return RULES[match_name("rule", value, RULES)]()
    if not isinstance(value, Rule):
        raise LinksimError(f"give a rule such as ls.RLS(), or one of the names {', '.join(RULES)}; got {brief(value)}")
    return value


RuleParameter = Annotated[
    Any,
    Parsed(_parse_rule, f"a rule, or its name: {', '.join(RULES)}"),
    about("How the weights adapt. The rule's own parameters may stand beside it."),
]


class AdaptiveStructure(Block):
    """A block with a `rule` parameter. `Linear(11, rule="lms", step=0.1)` equals `Linear(11, rule=LMS(0.1))`."""

    takes = SAMPLES

    @property
    def _rule(self) -> Rule:
        return vars(self)["rule"]

    @classmethod
    def _gather(cls, given: dict[str, Any]) -> dict[str, Any]:
        own = declared_parameters(cls)
        plain = {plain_name(key): value for key, value in given.items()}
        rule = _parse_rule(plain.get("rule", own["rule"].default))
        for key in plain:
            if key not in own and key not in rule.parameters:
                owners = [name for name, other in RULES.items() if key in declared_parameters(other)]
                if owners:
                    raise LinksimError(f"'{key}' belongs to rule = '{owners[0]}', but the rule here is '{rule.label}'")
                raise unknown("parameter", key, [*own, *rule.parameters])
        settings = {key: value for key, value in plain.items() if key not in own}
        return {key: value for key, value in plain.items() if key in own} | {"rule": rule.replace(**settings)}

    @property
    def parameters(self) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for name, value in super().parameters.items():
            flat |= {name: value.label, **value.parameters} if name == "rule" else {name: value}
        return flat

    def replace(self, **changes: Any) -> Self:
        rule = changes.pop("rule", self._rule)
        if isinstance(rule, str):  # A rule changed by name keeps the settings that it shares with the old one.
            rule = _parse_rule(rule)
            rule = rule.replace(**{key: v for key, v in self._rule.parameters.items() if key in rule.parameters})
        own = {name: getattr(self, name) for name in declared_parameters(type(self))}
        return type(self)(**{**own, "rule": rule, **changes}).tell(**self._given)

    def _working_type(self, dtype: np.dtype) -> np.dtype:
        """The type in which the kernel runs: double if the rule needs it."""
        return np.result_type(dtype, np.float64) if self._rule._in_double else dtype
