"""How much interference a designed filter leaves to the detector behind it."""

from linksim.core.block import Block
from linksim.core.signals import LLRS
from linksim.core.traits import EQUALIZED, WHITE_NOISE
from linksim.link.adapter import traits_of


def with_memory_for(block: Block, later: list[Block]) -> Block:
    """A filter that leaves its `memory` open keeps the postcursors that the next equalizer can deal with."""
    if WHITE_NOISE not in traits_of(block).completes or block.parameters.get("memory", 0) is not None:
        return block
    detector = next((other for other in later if EQUALIZED in traits_of(other).completes), None)
    if detector is None:
        return block
    settings = detector.parameters
    if traits_of(detector).decides or detector.gives == LLRS:
        length = settings.get("channel_length")
        return block.replace(memory=length - 1 if isinstance(length, int) else 1)
    if (given := settings.get("postcursors")) is not None:
        return block.replace(memory=len(given))
    block = block.replace(memory=settings.get("feedback", 0))
    is_open = block.parameters.get("tap_limit", 0) is None
    return block.replace(tap_limit=settings.get("tap_limit")) if is_open else block
