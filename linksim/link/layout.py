"""Finding the parameters that a key such as "ebn0_db" or "lms.step" names, and setting them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from linksim.adaptive.catalog import RULES
from linksim.core.block import Block
from linksim.core.chain import unique_names
from linksim.core.errors import LinksimError, located, plain_name, unknown
from linksim.core.parameters import declared_parameters
from linksim.core.random import derive_seed
from linksim.link.description import plain_value
from linksim.roles.channel import LEVEL_NAMES, SNR_NAMES, Channel, level_name

Address = tuple[str, int]  # A section, such as "channel" or "receivers.NAME", and the position there.


@dataclass(frozen=True)
class Setting:
    """One key, and the parameter that it sets in one or more blocks."""

    name: str
    targets: tuple[tuple[Address, str], ...]  # Inside a graph, a parameter is "block.parameter".


@dataclass(frozen=True)
class Layout:
    """The blocks of a link as the user listed them."""

    transmitter: list[Block]
    channel: list[Block]
    receivers: dict[str, list[Block]]
    frame: Any
    transmitters: dict[str, list[Block]] = field(default_factory=dict)  # Of the receivers that have their own.
    transmitter_section: str = "transmitter"

    def by_transmitter(self) -> list["Layout"]:
        """A layout for each transmitter in use, with the receivers that it serves."""
        shared = {name: blocks for name, blocks in self.receivers.items() if name not in self.transmitters}
        layouts = [Layout(self.transmitter, self.channel, shared, self.frame)] * bool(shared)
        for name, blocks in self.transmitters.items():
            channel = [block.replace() for block in self.channel]  # A block is wired to one signal's power and rate.
            layouts.append(
                Layout(blocks, channel, {name: self.receivers[name]}, self.frame, {}, f"transmitters.{name}")
            )
        return layouts

    def sections(self) -> dict[str, list[Any]]:
        receivers = {f"receivers.{name}": blocks for name, blocks in self.receivers.items()}
        own = {f"transmitters.{name}": blocks for name, blocks in self.transmitters.items()}
        return {
            self.transmitter_section: self.transmitter,
            **own,
            "channel": self.channel,
            **receivers,
            "frame": [self.frame],
        }

    def at(self, settings: Iterable[Setting], values: Mapping[str, Any]) -> "Layout":
        """A layout of new blocks, with each setting at its value."""
        changes: dict[Address, dict[str, Any]] = {}
        for setting in settings:
            for address, parameter in setting.targets:
                changes.setdefault(address, {})[parameter] = values[setting.name]
        sections = {}
        for section, blocks in self.sections().items():
            with located(section):
                sections[section] = [block.replace(**changes.get((section, i), {})) for i, block in enumerate(blocks)]
        receivers = {name: sections[f"receivers.{name}"] for name in self.receivers}
        own = {name: sections[f"transmitters.{name}"] for name in self.transmitters}
        section = self.transmitter_section
        return Layout(sections[section], sections["channel"], receivers, sections["frame"][0], own, section)


def point_seed(seed: int, values: Mapping[str, Any]) -> int:
    """The seed of one point. It depends on the axis values, not on where the point stands in the sweep."""
    return derive_seed(seed, point_key(values))


def point_key(values: Mapping[str, Any]) -> str:
    """Text that is equal for equal points, however the numbers were written."""

    def canonical(value: Any) -> Any:
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return f"{value + 0.0:.12g}" if isinstance(value, int | float) else plain_name(str(value))

    return repr(sorted((name, canonical(plain_value(value))) for name, value in values.items()))


def resolve_all(layout: Layout, keys: Iterable[str]) -> list[Setting]:
    """Resolve several keys, which must not set the same thing."""
    settings = [resolve(layout, key) for key in keys]
    owners: dict[tuple[Address, str], str] = {}
    for setting in settings:
        for address, parameter in setting.targets:
            inside, _, name = parameter.rpartition(".")
            slot = (address, inside + ".level" if name in LEVEL_NAMES else parameter)
            if slot in owners:
                raise LinksimError(f"{owners[slot]} and {setting.name} set the same thing; keep one of them")
            owners[slot] = setting.name
    return settings


def resolve(layout: Layout, key: str) -> Setting:
    """The parameters that `key` names. Words before a dot narrow it to a section, receiver, block or position."""
    *qualifiers, parameter = (plain_name(part) for part in key.split("."))
    name = ".".join([*qualifiers, parameter])
    places = list(_places(layout))
    for qualifier in qualifiers:
        # A receiver's name wins over a block's, so "mmse.length" leaves an mmse in another receiver alone.
        narrowed = [place for place in places if qualifier in place[2]] or [p for p in places if qualifier in p[3]]
        if not narrowed:
            words = dict.fromkeys(word for place in places for word in (*place[2], *place[3]) if not word.isdigit())
            raise unknown(f"receiver or block in '{key}':", qualifier, words)
        places = narrowed
    found = [(target, block) for target, block, *_ in places if parameter in map(plain_name, block.parameters)]
    if parameter in SNR_NAMES and not qualifiers:
        found = _noise_blocks(parameter, found)
    if not found:
        rules = [block.parameters["rule"] for _, block, *_ in places if "rule" in block.parameters]
        owners = [rule for rule, declared in RULES.items() if parameter in declared_parameters(declared)]
        if rules and owners:
            raise LinksimError(f"'{parameter}' belongs to rule = '{owners[0]}', but the rule here is '{rules[0]}'")
        raise unknown("parameter", parameter, dict.fromkeys(key for place in places for key in place[1].parameters))
    targets = tuple((address, inside + parameter) for (address, inside), _ in found)
    return Setting("frame.bits" if name == "bits" else name, targets)


def with_some_noise(layout: Layout) -> Layout:
    """A layout of new blocks, with a noise level where the sweep would have set one."""
    unset = any(_adds_noise(block) and not level_name(block) for part in layout.channel for _, block in parts_of(part))
    return layout.at(resolve_all(layout, ["snr_db"] if unset else []), {"snr_db": 20})


def parts_of(block: Any, inside: str = "") -> Iterator[tuple[str, Any]]:
    """`block`, or the blocks in it if it is a graph, each with the prefix of its parameters."""
    if hasattr(block, "wires"):
        for name, part in block.blocks.items():
            yield from parts_of(part, f"{inside}{name}.")
    else:
        yield inside, block


def _places(layout: Layout) -> Iterator[tuple[tuple[Address, str], Any, list[str], list[str]]]:
    """Each block, with the words that name its section and those that name the block itself."""
    for section, blocks in layout.sections().items():
        words = [plain_name(word).replace(".", "_") for word in section.split(".", 1)]
        for position, (name, block) in enumerate(zip(unique_names(blocks), blocks, strict=True)):
            for inside, part in parts_of(block):
                own_words = [name, str(position), *plain_name(inside).split(".")[:-1]]
                yield ((section, position), inside), part, words, own_words


def _adds_noise(block: Any) -> bool:
    return isinstance(block, Channel) and block.traits.adds_noise


def _noise_blocks(level: str, found: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Of the blocks with the parameter `level`, those that a bare key means."""
    noise = [place for place in found if _adds_noise(place[1])]
    if found and not noise:
        return found
    if not noise:
        raise LinksimError(f"{level} sets the noise, but the channel has none; add an awgn block at its end")
    free = [place for place in noise if not level_name(place[1])] or [p for p in noise if level_name(p[1]) == level]
    if not free:
        raise LinksimError(f"awgn already has {level_name(noise[0][1])}, so {level} cannot set it; remove one of them")
    if len(free) > 1:
        raise LinksimError(f"{level} could set any of {len(free)} awgn blocks; give all but one a level of their own")
    return free
