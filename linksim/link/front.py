"""Completing what all receivers share: source, transmitter, training and channel."""

from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from linksim.core.antennas import mixes
from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code, located
from linksim.core.parameters import is_shipped
from linksim.core.role import NO_TRAITS
from linksim.core.signals import ANY, BITS, COUNT, SAMPLES
from linksim.core.wire import Wire
from linksim.link.adapter import linear_facts, matrix_facts, parts_of_row, traits_of
from linksim.link.calibration import measure
from linksim.link.layout import Layout
from linksim.link.questions import filters_as_given
from linksim.link.row import Row
from linksim.link.stage import Stage, place_of
from linksim.modem.framing import Training, known_energy, training_length
from linksim.modem.sources import RandomBits
from linksim.roles.coder import Encoder

MAX_FRAME_SAMPLES = 1 << 27


def assemble_front(layout: Layout, notes: list[str], sequence: int) -> list[Stage]:
    """`sequence` picks the training symbols."""
    row = Row(Wire(kind=ANY, precision=np.float32, frame_length=layout.frame.bits), notes)
    training = _training_of(layout, notes)
    if not (layout.transmitter and layout.transmitter[0].takes == COUNT):
        row.add(RandomBits(), layout.transmitter_section, rule="source", reason="the transmitter has no source")
    trained = _last_before_training(layout)
    for section in (layout.transmitter_section, "channel"):
        for position, listed in enumerate(layout.sections()[section]):
            # A channel's graph stays whole, which keeps its random numbers.
            is_graph = hasattr(listed, "wires")
            parts = [listed] if is_graph and section == "channel" else parts_of_row(listed)
            for block in parts:
                before = row.wire
                if block is parts[-1] or is_graph:
                    _add(row, block, section, position, layout)
                else:
                    row.add(block, section, rule="take apart", reason=f"it is a part of {listed.label}")
                if (block is trained if trained else row.wire.constellation is block) and training_length(training):
                    with located("frame"):
                        own = Training(training, sequence, layout.frame.bursts, layout.frame.pilots)
                    before, reason = row.wire, "the frame begins with known symbols"
                    row.add(own, "frame.training", rule="train", reason=reason)
                if layout.frame.charge_training:
                    _charge(row, before, layout.frame.bits)
    if not any(stage.wire.kind == SAMPLES for stage in row.stages) and not layout.channel:
        raise LinksimError("transmitter: it has no modulator; add one, such as psk or qam")
    if training_length(training) and row.wire.training is None:
        raise LinksimError("frame.training: training symbols come from a constellation; use a modulator such as psk")
    return row.named()


def _sending_blocks(layout: Layout) -> list[Block]:
    return [
        part
        for listed in layout.transmitter
        for part in (parts_of_row(listed) if hasattr(listed, "wires") else [listed])
    ]


def _last_before_training(layout: Layout) -> Block | None:
    """Each antenna has training of its own, so that follows the block that spreads the modulator's symbols out."""
    pairs = pairwise(_sending_blocks(layout))
    spreaders = (block for before, block in pairs if before.takes == BITS and before.gives == SAMPLES)
    return next(filter(mixes, spreaders), None)


def _training_of(layout: Layout, notes: list[str]) -> Any:
    blocks = _sending_blocks(layout)
    wanted = [traits_of(block).training for block in blocks]
    if None in wanted:
        if layout.frame.bursts > 1:
            raise LinksimError(
                f"frame.bursts: {blocks[wanted.index(None)].label} sends no training symbols; remove bursts"
            )
        if training_length(layout.frame.training):
            notes.append(f"{blocks[wanted.index(None)].label} sends no training symbols.")
        return 0
    own = layout.frame.training
    return own if training_length(own) else max(filter(None, wanted), default=0)


def _add(row: Row, block: Block, section: str, position: int, layout: Layout) -> None:
    before = row.wire
    if codes_speech(block):
        raise LinksimError(
            f"{place_of(section, (section, position), block)}: a speech coder is a link's source; put it first"
        )
    stage = row.add(block, section, position)
    _check(stage, before, layout)
    wire = row.wire.but(bits_per_sample=row.wire.bits_per_sample or Fraction(1))
    _check_size(stage, wire, layout.frame.bits)
    if wire.response.assumed and wire.kind == SAMPLES:
        with located(stage.place), blaming_user_code(block.label):
            # Measuring finds no taps on an oversampled signal, or after fading.
            is_beyond = before.moving_taps is not None or (before.samples_per_symbol != 1 and before.taps is not None)
            filtered = linear_facts(block, before) if is_beyond else None
            filtered = filtered or (matrix_facts(block, before) if section == "channel" else None)
            stage.measured = ("taken for a fixed filter",) if filtered else ()
            wire = filtered or measure(
                [earlier.block for earlier in row.stages], before, wire, layout.frame.bits, row.notes
            )
        if before.moving_taps is not None and wire.moving_taps is None and wire.taps is None:
            row.notes.append(
                f"{block.label} is no fixed filter, so behind it the channel's true taps are unknown, and the link "
                "cannot undo the fading. Send training symbols, and let the receiver estimate the channel."
            )
    if filters_as_given(block) and section != "channel":  # A pulse of the user's own, which an interferer has too.
        wire = wire.but(transmitter=(*wire.transmitter, block))
    row.revise(wire.but(assumed=False))


def _check_size(stage: Stage, wire: Wire, bits: int) -> None:
    samples = max(bits / (wire.bits_per_sample or 1), wire.frame_length or 0) + wire.preamble
    samples *= wire.antennas
    if samples > MAX_FRAME_SAMPLES:
        raise LinksimError(
            f"{stage.place}: a frame has {float(samples):.3g} samples here, and the limit is 2^27. Use fewer bits in a "
            "frame, or fewer samples for each symbol; to simulate more bits, raise max_bits under [stop]"
        )


def codes_speech(block: Block) -> bool:
    return isinstance(block, Encoder) and block.takes == SAMPLES


def _trains(stage: Stage, before: Wire) -> bool:
    return stage.wire.training is not None and stage.wire.preamble > before.preamble and stage.block.rate == 1


def _charge(row: Row, before: Wire, bits: int) -> None:
    """Count the energy of the last block's training symbols, prefixes or pilots in Eb."""
    stage, rate = row.stages[-1], row.wire.bits_per_sample or Fraction(1)
    if _trains(stage, before):
        rate = bits / (bits / rate + known_energy(stage.block, stage.wire))
    elif (overhead := stage.traits.overhead) != 1:
        rate = bits / ((bits / rate - row.wire.preamble) * overhead + row.wire.preamble)
    row.revise(row.wire.but(bits_per_sample=rate))


def _check(stage: Stage, before: Wire, layout: Layout) -> None:
    block = stage.block
    if stage.traits.place == "receiver":
        remedy = ", or give it taps" if block.parameters.get("taps", "") is None else ""
        raise LinksimError(f"{stage.place}: this block belongs in a receiver; move it there{remedy}")
    if stage.traits is NO_TRAITS and not is_shipped(block):
        return
    if _trains(stage, before) and (training_length(layout.frame.training) or before.training is not None):
        raise LinksimError(f"{stage.place}: the frame already has training symbols; keep one of the two")
    if _trains(stage, before) and (before.taps is None or before.taps.tolist() != [1]):
        raise LinksimError(f"{stage.place}: training must come straight after the modulator; move it there")
    if stage.wire.carrier and stage.wire.is_complex:
        raise LinksimError(
            f"{stage.place}: it works at baseband, but the signal is on a carrier here; "
            "list upconvert in the channel, after it"
        )
