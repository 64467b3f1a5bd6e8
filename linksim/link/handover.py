"""What a designed filter leaves to the blocks behind it: some interference, and perhaps the sampling."""

from linksim.core.block import Block
from linksim.core.signals import LLRS
from linksim.core.traits import EQUALIZED, FILTERED, TIMING, WHITE_NOISE, Traits
from linksim.link.adapter import traits_of


def with_memory_for(block: Block, later: list[Block]) -> Block:
    """A filter that leaves its `memory` open keeps the postcursors that the next equalizer can deal with."""
    if WHITE_NOISE not in traits_of(block).completes or block.parameters.get("memory", 0) is not None:
        return block
    for other in later:
        traits, settings = traits_of(other), other.parameters
        if _moves_instants(traits) and traits.place == "receiver":  # A timing loop needs an open eye.
            return block
        if EQUALIZED not in traits.completes:
            continue
        if traits.decides or other.gives == LLRS:
            length = settings.get("channel_length")
            return block.replace(memory=length - 1 if isinstance(length, int) else 1)
        if (given := settings.get("postcursors")) is not None:
            return block.replace(memory=len(given))
        is_open = block.parameters.get("tap_limit", 0) is None
        limits = {"tap_limit": settings.get("tap_limit")} if is_open else {}
        return block.replace(memory=settings.get("feedback", 0), **limits)
    return block


def before_sampler(listed: list[Block], traits: list[Traits]) -> list[Traits]:
    """Such a filter leaves the waveform whole, if a later block moves the sampling instants."""
    last = max((position for position, own in enumerate(traits) if _moves_instants(own)), default=0)
    return [
        own.but(needs=(FILTERED,)) if position < last and own.linear and "memory" in block.parameters else own
        for position, (block, own) in enumerate(zip(listed, traits, strict=True))
    ]


def _moves_instants(traits: Traits) -> bool:
    return traits.blind and FILTERED in traits.needs and not {TIMING, EQUALIZED} & set(traits.completes)
