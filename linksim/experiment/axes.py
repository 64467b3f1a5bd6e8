"""The values along a sweep's axes."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Declared, about
from linksim.link.layout import point_key

MAX_POINTS = 4096


class Span(Declared, name="a range"):
    """Evenly spaced values, with `stop` included."""

    start: Annotated[float, about("First value.")]
    stop: Annotated[float, about("Last value.")]
    step: Annotated[float, about("Spacing.")] = 1

    def values(self) -> list[float]:
        steps = (self.stop - self.start) / self.step if self.step else -1
        if steps < 0:
            raise LinksimError(f"step = {self.step:g} never gets from {self.start:g} to {self.stop:g}; change it")
        check_size(steps + 1)
        values = [round(self.start + n * self.step, 12) + 0.0 for n in range(math.floor(steps + 1e-9) + 1)]
        return [int(value) for value in values] if all(value.is_integer() for value in values) else values


def check_size(points: float) -> None:
    """Refuse a sweep that is too large to prepare."""
    if points > MAX_POINTS:
        raise LinksimError(f"{points:.0f} points are more than the limit of {MAX_POINTS}; use fewer values")


def axis_values(given: Any) -> list[Any]:
    """The values of one axis, from a list, a range, a single value, or a table of start, stop and step."""
    if isinstance(given, Mapping):
        return Span(**given).values()
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str) or not hasattr(given, "__len__"):
        given = (
            [value for value, _ in zip(given, range(MAX_POINTS + 1), strict=False)]
            if hasattr(given, "__next__")
            else [given]
        )
    check_size(len(given))
    values = [value.item() if isinstance(value, np.generic) else value for value in given]
    if not values:
        raise LinksimError("the list is empty; give at least one value")
    seen = set()
    for value in values:
        if (key := point_key({"": value})) in seen:
            raise LinksimError(f"{brief(value)} stands twice; list each value once")
        seen.add(key)
    return values
