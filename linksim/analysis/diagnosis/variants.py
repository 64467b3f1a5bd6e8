"""One receiver at one point, and variants of it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from equalizers.designed import MMSE
from equalizers.mlse import MLSE
from equalizers.mmse_dfe import MMSEDFE
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.streaming import given_facts, wire_at
from linksim.core.traits import EQUALIZED
from linksim.link.adapter import is_users, parts_of_row, traits_of
from linksim.link.layout import Layout, parts_of
from linksim.link.plan import Plan
from linksim.link.stage import Stage
from linksim.roles.channel import ABSOLUTE_LEVELS, level_name
from linksim.roles.synchronizer import Synchronizer


def alone(layout: Layout, receiver: str) -> Layout:
    """With no other receiver, and with a graph's blocks listed one by one."""
    blocks = [part for own in layout.receivers[receiver] for part in (parts_of_row(own) if is_users(own) else [own])]
    return replace(layout, receivers={receiver: blocks})


def listed_in(layout: Layout) -> list[Block]:
    return next(iter(layout.receivers.values()))


def with_receiver(layout: Layout, blocks: list[Block]) -> Layout:
    return replace(layout, receivers=dict.fromkeys(layout.receivers, blocks))


def with_block(layout: Layout, old: Block, new: Block | None) -> Layout:
    """With `new` wherever `old` stands, or without it."""

    def swapped(blocks: list[Block]) -> list[Block]:
        return [own for block in blocks if (own := new if block is old else block)]

    changed = replace(layout, transmitter=swapped(layout.transmitter), channel=swapped(layout.channel))
    return with_receiver(changed, swapped(listed_in(layout)))


def with_frame(layout: Layout, **changes: Any) -> Layout:
    return replace(layout, frame=layout.frame.replace(**changes))


def quieter(layout: Layout, decibels: float) -> Layout:
    """With all Gaussian noise so much weaker."""

    def lowered(block: Block) -> Block:
        changes = {}
        for inside, part in parts_of(block):
            if traits_of(part).adds_noise and (name := level_name(part)):
                level = getattr(part, name)
                changes[inside + name] = (
                    level * 10 ** (-decibels / ABSOLUTE_LEVELS[name])
                    if name in ABSOLUTE_LEVELS
                    else min(level + decibels, 200)
                )
        return block.replace(**changes) if changes else block

    return replace(layout, channel=list(map(lowered, layout.channel)))


def known_twin(layout: Layout, plan: Plan) -> Layout | None:
    """The same structure with perfect channel knowledge, carrier and clock. None if the receiver has those already."""
    offsets = [
        layout.channel[stage.address[1]]
        for stage in plan.front
        if stage.section == "channel" and stage.address and _new_impairments(stage) & {"phase", "rotation", "timing"}
    ]
    twin = layout
    for block in listed_in(layout):
        twin = with_block(twin, block, _known(block))
    if listed_in(twin) == listed_in(layout) and not offsets:
        return None
    for block in offsets:
        twin = with_block(twin, block, None)
    return twin


def _new_impairments(stage: Stage) -> frozenset[str]:
    return stage.wire.synchronization.impairments - wire_at(stage.block).synchronization.impairments


def untold(block: Block) -> Block:
    """The block without the side information that a user gave it."""
    return type(block)(**block.parameters) if given_facts(block) else block


def _known(block: Block) -> Block | None:
    settings, traits = block.parameters, traits_of(block)
    if isinstance(block, Synchronizer):
        return None
    if is_users(block):
        return block
    if settings.get("channel", "known") != "known":
        kept = {
            key: value for key, value in settings.items() if not key.startswith(("channel", "estimator", "tracker"))
        }
        with suppress(LinksimError):
            return type(block)(**kept, channel="known")
        return MLSE()  # It can only track.
    if EQUALIZED not in traits.completes or {"taps", "matrix_taps"} & set(block.ports):
        return untold(block)
    if traits.decides:
        return MLSE()
    length = min(settings.get("forward") or settings.get("length") or 15, 64)
    return MMSEDFE(length, min(settings["feedback"], 64)) if settings.get("feedback") else MMSE(length)
