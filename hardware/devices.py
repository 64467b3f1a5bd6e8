"""Choosing the devices of a stream."""

from typing import Any

from hardware.portaudio import NO_CARD
from linksim.core.errors import CardError, brief

Listed = dict[str, Any]  # One of `audio_devices`.


def choose_devices(devices: list[Listed], wanted: dict[str, int | str | None]) -> dict[str, Listed]:
    """A device for "input", "output" or each, by index, by name or by default. PortAudio needs them on one system."""
    matches = {kind: _matches(devices, name, kind) for kind, name in wanted.items()}
    usual = {device["system"] for device in devices if device["default"]}
    options = []
    for system in dict.fromkeys(device["system"] for device in devices):
        ranks = {kind: [pair for pair in found if pair[1]["system"] == system] for kind, found in matches.items()}
        if all(ranks.values()):
            best = {kind: min(rank for rank, _ in pairs) for kind, pairs in ranks.items()}
            chosen = {kind: [device for rank, device in ranks[kind] if rank == best[kind]] for kind in wanted}
            looseness = sum(best[kind] for kind in wanted if wanted[kind] is not None)
            options.append(((looseness, system not in usual), chosen))
    if not options:
        sides = (f"{kind} is on {' or '.join(_systems([pair[1] for pair in matches[kind]]))}" for kind in wanted)
        raise CardError(
            f"the {' and the '.join(sides)}, but both must be on one sound system; choose a pair from: "
            "linksim audio devices"
        )
    chosen = min(options, key=lambda option: option[0])[1]
    for kind, found in chosen.items():
        if len(found) > 1 and wanted[kind] is not None:
            raise _no_single_match(wanted[kind], kind, len(found), found)
    return {kind: found[0] for kind, found in chosen.items()}


def _matches(devices: list[Listed], wanted: int | str | None, kind: str) -> list[tuple[int, Listed]]:
    """The devices that could be meant, each after its rank. The closest have rank 0."""
    able = [device for device in devices if device[f"{kind}s"]]
    if not able:
        raise CardError(f"there is no {kind} device; plug one in, and check that programs may use it. {NO_CARD}")
    tests = [(_tests(device, wanted, kind), device) for device in able]
    if found := [(passed.index(True), device) for passed, device in tests if any(passed)]:
        return found
    raise _no_single_match(wanted, kind, 0, able)


def _tests(device: Listed, wanted: int | str | None, kind: str) -> list[bool]:
    """Whether it is meant, from the strictest reading to the loosest."""
    if wanted is None:
        return [kind in device["default"], kind in device["system_default"], True]
    text, title = str(wanted).strip().lower(), f"{device['name']} {device['system']}".lower()
    if text.isdecimal():
        return [device["index"] == int(text)]
    return [text == device["name"].lower(), text in title, all(word in title for word in text.split())]


def _systems(devices: list[Listed]) -> list[str]:
    return list(dict.fromkeys(device["system"] for device in devices))


def _no_single_match(wanted: Any, kind: str, count: int, choices: list[Listed]) -> CardError:
    is_mixed = len(_systems(choices)) > 1
    listing = ", ".join(f"{own['index']} ({own['name']}{(', ' + own['system']) * is_mixed})" for own in choices)
    return CardError(f"{brief(wanted)} matches {count or 'no'} {kind} devices; choose one of {listing}")
