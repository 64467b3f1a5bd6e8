"""How many inputs and outputs a multichannel equalizer has."""

import numpy as np

from linksim.core.antennas import antennas_fed
from linksim.core.block import Block
from linksim.core.errors import LinksimError

ANTENNA_PORTS = ("antennas", "transmit_antennas")


def antenna_counts(block: Block) -> tuple[int, int]:
    """One input for each receive antenna, and one output for each transmit antenna."""
    return block.told.antennas, block.told.transmit_antennas


def training_rows(block: Block) -> np.ndarray:
    """The training symbols of each output: (transmit, symbols)."""
    rows, outputs = block.told.antenna_training, block.told.transmit_antennas
    if rows is not None and len(rows) != outputs:
        raise LinksimError(
            f"{block.label} has {outputs} outputs, but training for {len(rows)}; "
            "give antenna_training, with a row for each transmit antenna"
        )
    return np.zeros((outputs, 0)) if rows is None else rows


def check_inputs(block: Block) -> None:
    """Called on its own, a block may get another signal than its side information describes."""
    if (fed := antennas_fed(block)) != block.told.antennas:
        raise LinksimError(
            f"{block.label} expects {block.told.antennas} receive antenna(s), but got {fed}; "
            "give the signal as (antennas, time) or (streams, antennas, time)"
        )


def separation_advice(block: Block) -> str:
    """A note if a filter has too few inputs to tell the transmitted streams apart."""
    inputs, outputs = antenna_counts(block)
    if inputs * block.told.samples_per_symbol >= outputs:
        return ""
    return f"{block.label} cannot separate {outputs} streams on {inputs} input(s); add antennas, or use mlse"
