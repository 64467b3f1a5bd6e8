"""What a block does, as far as that takes more than one trait to tell."""

from linksim.core.antennas import mixes
from linksim.core.block import Block
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.streaming import attach
from linksim.core.traits import FILTERED, SYMBOLS, UNIT_GAIN
from linksim.core.wire import Wire
from linksim.link.adapter import traits_of
from linksim.link.stage import Stage


def detects(block: Block) -> bool:
    """It turns each symbol's samples into bits or LLRs, with no equalizing."""
    return UNIT_GAIN in traits_of(block).needs and block.takes == SAMPLES and block.gives in (BITS, LLRS)


def demaps(block: Block) -> bool:
    """It detects from one sample for each symbol."""
    return detects(block) and SYMBOLS in traits_of(block).needs


def demaps_softly(block: Block) -> bool:
    return demaps(block) and block.gives == LLRS


def drops_prefixes(block: Block) -> bool:
    """After it, the training symbols no longer stand as they were sent."""
    return UNIT_GAIN in traits_of(block).needs and traits_of(block).rearranges and not gathers(block)


def learns(block: Block) -> bool:
    """It has the training to go by, and not the true channel."""
    ports = set(block.ports)
    return bool(ports & {"training", "antenna_training"}) and not ports & {"taps", "matrix_taps"}


def mixes_on(block: Block, wire: Wire) -> bool:
    """It would take all antennas of `wire` together. Many blocks do so only where there are several."""
    attach(block, wire)
    return mixes(block)


def gathers(block: Block) -> bool:
    """It puts the symbols of several antennas into one stream, once they have been separated."""
    traits = traits_of(block)
    return traits.mixes_antennas and traits.rearranges


def reorders(stage: Stage) -> bool:
    """After it, the signal no longer stands against the symbols that were sent. Gathered antennas still do."""
    return stage.traits.rearranges and not gathers(stage.block)


def downsamples(block: Block) -> bool:
    """It keeps one fixed sample of each symbol."""
    return SYMBOLS in traits_of(block).completes and traits_of(block).linear


def filters(block: Block) -> bool:
    """It is one fixed filter, and has `taps`."""
    traits = traits_of(block)
    return traits.linear and traits.place == "any" and hasattr(type(block), "taps") | ("taps" in block.parameters)


def filters_as_given(block: Block) -> bool:
    """The user gave its taps."""
    return filters(block) and "taps" in block.parameters


def is_receive_filter(block: Block) -> bool:
    return filters(block) and FILTERED in traits_of(block).completes


def is_matched_filter(block: Block) -> bool:
    return is_receive_filter(block) and "pulse" in block.ports
