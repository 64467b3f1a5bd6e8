"""The channels and aggressors that a user names, as S-parameters."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from channels.bare_network import bare_network
from channels.two_port import TwoPort, bandwidth_doubt, read_quietly
from channels.wireline import Wireline
from linksim.core.errors import LinksimError, brief, located

MOST_CHANNELS = 1000
MOST_AGGRESSORS = 16


class Route(NamedTuple):
    name: str
    two_port: TwoPort


class Paths(NamedTuple):
    """One channel, and the paths from its far-end and near-end aggressors."""

    through: Route
    far: list[Route]
    near: list[Route]


def listed(given: Any) -> list[Any]:
    """One channel or several, as a list."""
    if isinstance(given, Mapping):
        return list(given.values())
    if given is None:
        return []
    return list(given) if hasattr(given, "__iter__") and not isinstance(given, str | np.ndarray) else [given]


def read_paths(
    channels: dict[str, Any], fext: list[Any], next: list[Any], port_order: Any, symbol_rate_hz: float
) -> tuple[list[Paths], dict[str, str]]:
    """The channels that can be read, and by name, why the others cannot. A bad aggressor would spoil all of them."""
    if len(fext) + len(next) > MOST_AGGRESSORS:
        raise LinksimError(
            f"{len(fext) + len(next)} aggressors are over the limit of {MOST_AGGRESSORS}; drop the weakest"
        )
    far, near = (
        [Route(_name_of(own), _two_port(own, port_order, symbol_rate_hz)) for own in group] for group in (fext, next)
    )
    found, left_out = [], {}
    for name, channel in channels.items():
        try:
            with located(name if len(channels) > 1 and not isinstance(channel, str | os.PathLike) else ""):
                found.append(Paths(Route(name, _two_port(channel, port_order, symbol_rate_hz)), far, near))
        except LinksimError as error:
            left_out[name] = str(error)
    if not found:
        raise LinksimError("; ".join(dict.fromkeys(left_out.values())))
    return found, left_out


def named_channels(given: Any) -> dict[str, Any]:
    """Each channel under a name of its own. Files of one name keep their folders, and other twins are numbered."""
    channels = listed(given)
    if not 0 < len(channels) <= MOST_CHANNELS:
        raise LinksimError(f"give from 1 to {MOST_CHANNELS} channels, not {len(channels)}")
    if isinstance(given, Mapping):
        names = [_printable(name) for name in given]
    else:
        short = [_name_of(own) for own in channels]
        names = [
            _printable(own) if short.count(name) > 1 and isinstance(own, str | os.PathLike) else name
            for name, own in zip(short, channels, strict=True)
        ]
    unique = [f"{name} {index + 1}" if names.count(name) > 1 else name for index, name in enumerate(names)]
    return dict(zip(unique, channels, strict=True))


def _printable(name: Any) -> str:
    return str(name).encode(errors="replace").decode()


def _name_of(channel: Any) -> str:
    path = getattr(channel, "path", channel)
    return _printable(Path(path).name if isinstance(path, str | os.PathLike) else getattr(channel, "label", "channel"))


def _two_port(channel: Any, port_order: Any, symbol_rate_hz: float) -> TwoPort:
    if isinstance(channel, str | os.PathLike):
        two_port = read_quietly(channel, port_order)
    elif isinstance(channel, Wireline):
        two_port = bare_network(channel, symbol_rate_hz)
    else:
        raise LinksimError(
            f"expected a Touchstone file's name, or a Touchstone or Backplane block, not {brief(channel)}"
        )
    doubt = bandwidth_doubt(two_port, symbol_rate_hz)
    return replace(two_port, notes=(*two_port.notes, doubt)) if doubt else two_port
