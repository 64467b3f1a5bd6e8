"""Base of the blocks that hold an update rule."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Annotated, Any, Self, cast

import numpy as np

from linksim.adaptive.catalog import RULES
from linksim.adaptive.engine import Engine
from linksim.adaptive.rule import Rule
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name, plain_name, unknown
from linksim.core.numbers import NUMBERS, matching_precision, parse_numbers
from linksim.core.parameters import Parsed, about, declared_parameters
from linksim.core.signals import SAMPLES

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

    _: KW_ONLY
    initial_weights: Annotated[
        Any, Parsed(parse_numbers, NUMBERS), about("The forward weights to start from, newest sample first.")
    ] = None

    takes = SAMPLES
    _frozen = False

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
        if isinstance(rule, str):  # A rule changed by name keeps the chosen settings that it shares with the old one.
            rule = _parse_rule(rule)
            old = declared_parameters(type(self._rule))
            chosen = {key: value for key, value in self._rule.parameters.items() if value != old[key].default}
            rule = rule.replace(**{key: value for key, value in chosen.items() if key in rule.parameters})
        own = {name: getattr(self, name) for name in declared_parameters(type(self))}
        return type(self)(**{**own, "rule": rule, **changes}).tell(**self._given)

    if TYPE_CHECKING:  # State, which a type checker would otherwise take for a parameter.
        _engine: Engine = cast(Engine, None)

    def check(self) -> None:
        if self.initial_weights is not None and len(self.initial_weights) != self._sizes[0]:
            raise LinksimError(
                f"initial_weights has {len(self.initial_weights)} entries; "
                f"give {self._sizes[0]}, one for each forward tap"
            )

    def state_bytes(self) -> int:
        return self._rule._state_bytes(sum(self._sizes))

    @property
    def weights(self) -> np.ndarray:
        """The forward weights now, shape (taps,) or (streams, taps). The first multiplies the newest sample."""
        return self._shaped(self._engine.forward_weights) if self._streams else self._first_weights(np.dtype(float))

    def freeze(self, frozen: bool = True) -> Self:
        """Stop adapting from the next chunk on, or with False go on again. `reset` thaws."""
        self._frozen = frozen
        return self

    @property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of forward and feedback taps."""
        raise NotImplementedError

    def _first_weights(self, dtype: np.dtype) -> np.ndarray:
        weights = np.zeros(self._sizes[0]) if self.initial_weights is None else self.initial_weights
        return matching_precision(weights, dtype)
