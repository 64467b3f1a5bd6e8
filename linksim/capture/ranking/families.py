"""The equalizers to rank: the built-in families at the sizes that suit a capture, and the user's own."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from equalizers.adaptive import Linear
from equalizers.mlse import MLSE
from equalizers.neural import Neural
from equalizers.shortening import ShorteningFilter
from equalizers.volterra import Volterra
from linksim.analysis.compare.candidates import own_candidates
from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.sizing import Sizer, terms_of
from linksim.capture.ranking.validation import Sizes
from linksim.core.block import Block
from linksim.core.errors import LinksimError, located, match_name
from linksim.experiment.catalog import find_block
from linksim.roles.rule import Rule

FAMILIES = ("none", "FFE", "DFE", "MLSE", "Volterra", "Volterra DFE", "memory polynomial", "network")
_FOR_WAVEFORMS = ("none", "FFE", "Volterra", "memory polynomial")
# The others pull their output towards the decisions, so against decisions they would seem to have no noise.
_WITHOUT_SENT_SYMBOLS = ("none", "FFE", "DFE")
_USUAL_BRANCHES, _MOST_BRANCHES = 256, 4096
_NETWORK_REACH = 48  # Samples on each side of the cursor.
_LEAST_NETWORK_SYMBOLS = 1000
_NETWORK_EXAMPLES = 500_000  # Over all epochs.


class Entry(NamedTuple):
    """One equalizer of the ranking."""

    name: str
    block: Block
    multiplications: int | None = None  # Real ones for each symbol. None leaves it to the block to say.
    nonlinear_span: float | None = None  # The symbols that it can combine nonlinearly. None if that is not known.


def chosen_families(families: Any) -> list[str] | None:
    if families is None:
        return None
    listed = families if isinstance(families, list | tuple) else [families]
    with located("families"):
        return list(dict.fromkeys(match_name("family", name, FAMILIES) for name in listed))


class Families:
    """Makes each family's entry. They share the searches."""

    def __init__(self, parts: Parts, seed: int) -> None:
        self._parts, self._seed = parts, seed
        self._real_products = 4 if np.iscomplexobj(parts.samples) else 1

    @property
    def usual(self) -> list[str]:
        """The families that apply to this capture."""
        if self._parts.modulator is None:
            return list(_FOR_WAVEFORMS)
        return list(_WITHOUT_SENT_SYMBOLS if self._parts.is_blind else FAMILIES)

    def entry(self, name: str) -> Entry:
        if name not in self.usual:
            raise LinksimError("it needs the sent symbols and their modulation")
        match name:
            case "none":
                return self._series(name, {"before": 0, "after": 0, "feedback": 0})
            case "FFE":
                return self._series(name, self._ffe)
            case "DFE":
                return self._series(name, self._dfe)
            case "Volterra":
                return self._series(name, self._sizer.nonlinear(self._ffe))
            case "Volterra DFE":
                return self._series(name, self._sizer.nonlinear(self._dfe))
            case "memory polynomial":
                sizer = Sizer(self._parts, cross_terms=False, near=self._ffe)
                return self._series(name, sizer.nonlinear(self._ffe), cross_terms=False)
            case "MLSE":
                return self._mlse(name)
        return self._network(name)

    @cached_property
    def _sizer(self) -> Sizer:
        return Sizer(self._parts)

    @cached_property
    def _ffe(self) -> Sizes:
        return self._sizer.linear()

    @cached_property
    def _dfe(self) -> Sizes:
        return self._sizer.with_feedback()

    def _series(self, name: str, sizes: Sizes, cross_terms: bool = True) -> Entry:
        terms, feedback = terms_of(sizes, self._parts, cross_terms), sizes["feedback"]
        block = Volterra(list(terms.lengths), feedback, cross_terms=cross_terms, fitted=True, decision_delay=terms.lead)
        span = max(terms.lengths[1:], default=0) / terms.stride if cross_terms else 0
        return Entry(name, block, terms.multiplications(feedback) * self._real_products, span)

    def _mlse(self, name: str) -> Entry:
        order, size = len(self._parts.modulator.points), self._parts.modulator.bits_per_symbol
        if order**2 > _MOST_BRANCHES:
            raise LinksimError(f"even the shortest trellis for {order} points is too slow")
        sizes = self._sizer.linear(max((_USUAL_BRANCHES.bit_length() - 1) // size - 1, 1))
        length, memory = sizes["before"] + 1 + sizes["after"], sizes["feedback"]
        block = ShorteningFilter(length, memory, "estimated", sizes["after"]) >> MLSE(channel="estimated")
        # Each branch squares one distance, which has two parts if it is complex.
        squares = order ** (memory + 1) * min(self._real_products, 2)
        return Entry(name, block, length * self._real_products + squares, 0)

    def _network(self, name: str) -> Entry:
        if self._parts.training < _LEAST_NETWORK_SYMBOLS:
            raise LinksimError(f"it needs at least {_LEAST_NETWORK_SYMBOLS} training symbols")
        stride, sizes = self._parts.samples_per_symbol, self._dfe
        length = 2 * int(np.clip(max(sizes["before"], sizes["after"]), 2 * stride, _NETWORK_REACH)) + 1
        count = self._parts.training
        epochs = int(np.clip(_NETWORK_EXAMPLES // count, 10, 60))
        block = Neural(length, feedback=sizes["feedback"], fit_symbols=count, epochs=epochs, seed=self._seed % 2**32)
        return Entry(name, block, None, length / stride + sizes["feedback"])


def own_entries(equalizers: Any) -> list[Entry]:
    """A user's equalizers, alone, in a list or by name. An update rule runs in a linear equalizer."""
    with located("equalizers"):
        if isinstance(equalizers, Mapping) and "block" not in equalizers:
            groups: list[Any] = [{name: _as_equalizer(thing)[1]} for name, thing in equalizers.items()]
        else:
            listed = equalizers if isinstance(equalizers, list | tuple) else [] if equalizers is None else [equalizers]
            groups = [{name: own} if name else [own] for name, own in map(_as_equalizer, listed)]
        entries: list[Entry] = []
        for group in groups:
            (own,) = own_candidates(group, [*FAMILIES, *(entry.name for entry in entries)])
            assert own.block
            entries.append(Entry(own.name, own.block))
    return entries


def _as_equalizer(thing: Any) -> tuple[str | None, Any]:
    """For a rule, its name and an equalizer around it. Anything else has its own name."""
    found = find_block(thing, Path()) if isinstance(thing, str) and ":" in thing else thing
    if isinstance(found, Rule):
        return found.label, Linear(rule=found)
    is_class = isinstance(found, type) and issubclass(found, Rule)
    function = getattr(found, "py_func", found)
    required = inspect.isfunction(function) and [
        item
        for item in inspect.signature(function).parameters.values()
        if item.kind is item.POSITIONAL_OR_KEYWORD and item.default is item.empty
    ]
    # A rule takes weights, inputs and error; an equalizer takes the signal.
    return (found.__name__, Linear(rule=found)) if is_class or len(required or ()) == 3 else (None, thing)
