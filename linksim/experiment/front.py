"""Completing what all receivers share: source, transmitter, training and channel."""

from fractions import Fraction

import numpy as np

from channels.awgn import AWGN
from channels.fir import FIR
from channels.moving import MovingChannel
from linksim.core.block import Block
from linksim.core.coder import Decoder
from linksim.core.errors import LinksimError, blaming_user_code, located
from linksim.core.signals import ANY, COUNT, SAMPLES
from linksim.core.wire import Wire
from linksim.experiment.calibration import measure
from linksim.experiment.row import Row
from linksim.experiment.settings import Layout
from linksim.experiment.stage import Stage, place_of
from linksim.modem.demapper import Demapper
from linksim.modem.framing import Deframe, Training
from linksim.modem.modulator import Modulator
from linksim.modem.offset import OffsetModulator
from linksim.modem.sources import RandomBits
from linksim.speech.coder import SpeechCoder
from linksim.synchronization.base import Synchronizer

_LEAD_IN = 8


def assemble_front(layout: Layout, notes: list[str], sequence: int) -> list[Stage]:
    """`sequence` picks the training symbols."""
    row, training = (
        Row(Wire(kind=ANY, precision=np.float32, frame_length=layout.frame.bits), notes),
        _training_length(layout, notes),
    )
    if not (layout.transmitter and layout.transmitter[0].takes == COUNT):
        row.add(RandomBits(), layout.transmitter_section)
    for section in (layout.transmitter_section, "channel"):
        for position, listed in enumerate(layout.sections()[section]):
            parts = listed._parts() if isinstance(listed, OffsetModulator) else [listed]
            for block in parts:
                _add(row, block, section, position if block is parts[-1] else None, layout)
                if isinstance(block, Modulator) and training:
                    row.add(Training(training, sequence), "frame.training")
                if layout.frame.charge_training:
                    _charge(row, layout.frame.bits)
    if not any(stage.wire.kind == SAMPLES for stage in row.stages) and not layout.channel:
        raise LinksimError("transmitter: it has no modulator; add one, such as psk or qam")
    if training and row.wire.training is None:
        raise LinksimError("frame.training: training symbols come from a constellation; use a modulator such as psk")
    return row.named()


def _training_length(layout: Layout, notes: list[str]) -> int:
    for block in layout.transmitter:
        if not block._takes_training:
            notes += [f"{block.label} sends no training symbols."] * bool(layout.frame.training)
            return 0
    # A constant envelope begins as if symbols had come before, which no receiver models; known ones keep those away.
    has_lead_in = any(isinstance(block, OffsetModulator) and hasattr(block, "precoded") for block in layout.transmitter)
    return layout.frame.training or _LEAD_IN * has_lead_in


def _add(row: Row, block: Block, section: str, position: int | None, layout: Layout) -> None:
    before = row.wire
    if isinstance(block, SpeechCoder):
        raise LinksimError(
            f"{place_of(section, (section, position or 0), block)}: a speech coder is a link's source; put it first"
        )
    row.add(block, section, position)
    stage = row.stages[-1]
    _check(stage, before, layout, row.notes)
    wire = row.wire.but(bits_per_sample=row.wire.bits_per_sample or Fraction(1))
    if wire._assumed and wire.kind == SAMPLES:
        with located(stage.place), blaming_user_code(block.label):
            wire = measure([earlier.block for earlier in row.stages], before, wire, layout.frame.bits, row.notes)
    if isinstance(block, FIR) and section != "channel":  # A pulse of the user's own, which an interferer has too.
        wire = wire.but(transmitter=(*wire.transmitter, block))
    stage.wire = row.wire = wire.but(_assumed=False)


def _charge(row: Row, bits: int) -> None:
    """Count the energy of the last block's training symbols, prefixes or pilots in Eb."""
    stage, rate = row.stages[-1], row.wire.bits_per_sample or Fraction(1)
    if isinstance(stage.block, Training):
        rate = bits / (bits / rate + stage.block.delay)
    elif (overhead := stage.block._overhead) != 1:
        rate = bits / ((bits / rate - row.wire.preamble) * overhead + row.wire.preamble)
    stage.wire = row.wire = row.wire.but(bits_per_sample=rate)


def _check(stage: Stage, before: Wire, layout: Layout, notes: list[str]) -> None:
    block = stage.block
    if not block._built_in:
        return
    if isinstance(block, Demapper | Deframe | Synchronizer | Decoder) or "signal_delay" in block.ports:
        raise LinksimError(f"{stage.place}: this block belongs in a receiver; move it there")
    if isinstance(block, Training) and (layout.frame.training or before.training is not None):
        raise LinksimError(f"{stage.place}: the frame already has training symbols; keep one of the two")
    if isinstance(block, Training) and (before.taps is None or before.taps.tolist() != [1]):
        raise LinksimError(f"{stage.place}: training must come straight after the modulator; move it there")
    if stage.wire.carrier and stage.wire.is_complex:
        raise LinksimError(
            f"{stage.place}: it works at baseband, but the signal is on a carrier here; "
            "list upconvert in the channel, after it"
        )
    is_filter = stage.wire.textbook != before.textbook and not isinstance(block, AWGN | MovingChannel)
    if before.noise_variance and is_filter and stage.wire.channel_span != before.channel_span:
        notes.append(f"{block.label} comes after the noise and colours it. Receivers still take the noise to be white.")
