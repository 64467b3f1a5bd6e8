"""Completing a link: adding source, training and what undoes the transmitter, and telling each block its facts."""

from fractions import Fraction

import numpy as np

from channels.awgn import AWGN
from channels.fir import FIR
from equalizers.adaptive import AdaptiveEqualizer
from equalizers.one_tap import OneTap
from equalizers.prepared import PreparedEqualizer
from linksim.core.block import Block
from linksim.core.chain import unique_names
from linksim.core.errors import LinksimError, blaming_user_code, located
from linksim.core.signals import ANY, BITS, COUNT, LLRS, SAMPLES
from linksim.core.wire import Wire
from linksim.experiment.calibration import measure
from linksim.experiment.resolver import Resolver
from linksim.experiment.settings import Layout
from linksim.experiment.stage import Stage, is_users, place_of
from linksim.modem.demapper import Demapper, HardDecision
from linksim.modem.dpsk import DPSK
from linksim.modem.framing import Deframe, Training
from linksim.modem.modulator import Modulator
from linksim.modem.resampling import Downsample, Upsample
from linksim.modem.sources import RandomBits


class _Row:
    """Stages under construction."""

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.stages: list[Stage] = []
        self.is_aligned = False

    def add(self, block: Block, section: str, position: int | None = None) -> None:
        address = None if position is None else (section, position)
        with located(place_of(section, address, block)), blaming_user_code(block.label):
            self.wire = block._wire_up(self.wire)
        self.stages.append(Stage(block, section, address, self.wire, self.is_aligned))
        self.is_aligned = False

    def named(self, prefix: str = "") -> list[Stage]:
        for stage, name in zip(self.stages, unique_names(stage.block for stage in self.stages), strict=True):
            stage.name = prefix + name
        return self.stages


def assemble_front(layout: Layout, notes: list[str], sequence: int) -> list[Stage]:
    """Source, transmitter and channel: what all receivers share. `sequence` picks the training symbols."""
    row = _Row(Wire(kind=ANY, precision=np.float32))
    if not (layout.transmitter and layout.transmitter[0].takes == COUNT):
        row.add(RandomBits(), "transmitter")
    for section in ("transmitter", "channel"):
        for position, block in enumerate(layout.sections()[section]):
            before = row.wire
            row.add(block, section, position)
            _check_front_block(row.stages[-1], before, layout, notes)
            row.wire = row.wire.but(bits_per_sample=row.wire.bits_per_sample or Fraction(1))
            if row.wire.assumed and row.wire.kind == SAMPLES:
                with located(row.stages[-1].place), blaming_user_code(block.label):
                    row.wire = measure(
                        [stage.block for stage in row.stages], before, row.wire, layout.frame.bits, notes
                    )
            row.stages[-1].wire = row.wire = row.wire.but(assumed=False)
            if isinstance(block, Modulator) and layout.frame.training:
                row.add(Training(layout.frame.training, sequence), "frame.training")
            if isinstance(row.stages[-1].block, Training) and layout.frame.charge_training:
                payload = layout.frame.bits / (row.wire.bits_per_sample or Fraction(1))
                row.wire = row.wire.but(bits_per_sample=layout.frame.bits / (payload + row.stages[-1].block.delay))
    if not any(stage.wire.kind == SAMPLES for stage in row.stages) and not layout.channel:
        raise LinksimError("transmitter: it has no modulator; add one, such as psk or qam")
    if layout.frame.training and row.wire.training is None:
        raise LinksimError("frame.training: training symbols come from a constellation; use a modulator such as psk")
    return row.named()


def _check_front_block(stage: Stage, before: Wire, layout: Layout, notes: list[str]) -> None:
    block = stage.block
    if block._built_in and (isinstance(block, Demapper | Deframe) or "signal_delay" in block.ports):
        raise LinksimError(f"{stage.place}: this block belongs in a receiver; move it there")
    if isinstance(block, Training) and (layout.frame.training or before.training is not None):
        raise LinksimError(f"{stage.place}: the frame already has training symbols; keep one of the two")
    if isinstance(block, Training) and (before.taps is None or before.taps.tolist() != [1]):
        raise LinksimError(f"{stage.place}: training must come straight after the modulator; move it there")
    if before.noise_variance and stage.wire.channel_span != before.channel_span and block._built_in:
        notes.append(f"{block.label} comes after the noise and colours it. Receivers still take the noise to be white.")


def assemble_receiver(name: str, listed: list[Block], front: list[Stage], notes: list[str]) -> list[Stage]:
    """The listed blocks, with what undoes the transmitter fitted in around them."""
    section = f"receivers.{name}"
    row = _Row(front[-1].wire)
    pending = [block for stage in reversed(front) for block in stage.block.inverse()]

    if any(block.takes == LLRS for block in (*listed, *pending)):
        pending = [Demapper("exact") if isinstance(block, Demapper) else block for block in pending]

    undoing = _first_undoing(listed, front)
    if (
        listed
        and all(is_users(block) and not block.ports for block in listed)
        and _gain_matters(row.wire)
        and listed[0].takes not in (BITS, LLRS)
    ):
        notes.append(
            f"Receiver '{name}' gets the signal with the channel's gain on it. "
            "If your blocks leave it there, list one_tap first."
        )

    def add_ready(block: Block, position: int | None = None) -> None:
        if isinstance(block, Downsample) and position is None and row.wire.samples_per_symbol == 1:
            return  # A fractionally spaced equalizer has done this.
        filtered = any(isinstance(stage.block, FIR) for stage in row.stages)
        is_prepared, oversampled = isinstance(block, PreparedEqualizer), row.wire.samples_per_symbol != 1
        if oversampled and not filtered and (is_prepared or (position is None and isinstance(block, Downsample))):
            notes.append(
                f"Receiver '{name}' drops all but one sample of each symbol. A matched fir before it would use them."
            )
        if is_prepared and filtered:
            notes.append(
                f"Receiver '{name}': {block.label} takes the noise to be white, but the fir before it may colour it."
            )
        if is_prepared and oversampled:
            row.add(Downsample(), section)
        if isinstance(block, Demapper) and _gain_matters(row.wire) and not any(isinstance(b, OneTap) for b in listed):
            row.add(OneTap(), section)
            notes.append(
                f"Receiver '{name}' divides by the channel's main tap. "
                "To see the gain's effect, list one_tap with gain = 1."
            )
        if block.takes in (BITS, LLRS) or isinstance(block, Demapper) or (position is not None and position == undoing):
            _align(row, section)
        if block.takes == BITS and row.wire.kind == LLRS:
            row.add(HardDecision(), section)
        before = row.wire
        row.add(block, section, position)
        if isinstance(block, AdaptiveEqualizer) and (advice := block._advice(before)):
            notes.append(f"Receiver '{name}': {advice}.")
        if row.wire.ambiguity and row.wire.kind == SAMPLES:
            row.add(Resolver(row.wire.ambiguity), section)

    for position, block in enumerate(listed):
        if isinstance(block, Modulator | Training | Upsample) or (isinstance(block, AWGN) and not block.level_name):
            home = "channel" if isinstance(block, AWGN) else "transmitter"
            raise LinksimError(f"{section}[{position}]: {block.label} belongs in the {home}; move it there")
        same = [
            index for index, other in enumerate(pending) if type(other) is type(block) and other.label == block.label
        ]
        if same:
            due, pending = pending[: same[0]], pending[same[0] + 1 :]
        else:
            count = sum(other.takes == SAMPLES for other in pending) if block.takes in (BITS, LLRS) else 0
            due, pending = pending[:count], pending[count:]
        for other in due:
            add_ready(other)
        add_ready(block, position)
        if row.wire.kind != SAMPLES:  # The user's own detector has done the demapper's work.
            pending = [other for other in pending if other.takes != SAMPLES]
    for block in pending:
        add_ready(block)
    if row.wire.kind == LLRS:
        row.add(HardDecision(), section)
    if row.wire.kind != BITS:
        raise LinksimError(f'{section}: it ends in {row.wire.kind}; end it with a block that declares gives = "bits"')
    _align(row, section)
    return row.named(f"{name}.")


def _first_undoing(listed: list[Block], front: list[Stage]) -> int | None:
    """If the user's own block shapes the transmitted samples, the position from which the receiver's may undo it.

    Such a pair may work on whole frames, as an FFT does, so the delays must go first. That is safe for a last run of
    blocks that neither add a delay nor ask about one.
    """
    shaping = any(
        is_users(stage.block) and stage.section == "transmitter" and stage.wire.kind == SAMPLES for stage in front
    )
    if not shaping or front[-1].wire.preamble:
        return None
    timing = {"signal_delay", "taps", "channel_span"}
    timed = [
        i
        for i, block in enumerate(listed)
        if timing & set(block.ports) or (block.takes not in (BITS, LLRS) and block.delay)
    ]
    return max(timed, default=-1) + 1


def _align(row: _Row, section: str) -> None:
    if row.wire.signal_delay + row.wire.preamble:
        row.add(Deframe(), section)
    row.is_aligned = True


def _gain_matters(wire: Wire) -> bool:
    """Whether the main tap would move the demapper's decisions."""
    if wire.taps is None or wire.constellation is None or isinstance(wire.constellation, DPSK):
        return False
    gain = wire._main_tap
    on_circle = np.allclose(np.abs(wire.constellation.points), 1)
    return not np.isclose(gain / abs(gain) if on_circle and gain else gain, 1)
