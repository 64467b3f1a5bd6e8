"""A row of stages under construction."""

from linksim.core.antennas import mixes
from linksim.core.block import Block
from linksim.core.chain import unique_names
from linksim.core.errors import LinksimError, blaming_user_code, located
from linksim.core.role import role_of
from linksim.core.signals import SAMPLES
from linksim.core.streaming import wire_up
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.link.adapter import is_undeclared, traits_of, with_antennas_found
from linksim.link.each_antenna import EachAntenna, needs_own_training
from linksim.link.stage import Stage, place_of


class Row:
    """Each block that is added is given the side information that those before it left."""

    def __init__(self, wire: Wire, notes: list[str], section: str = "") -> None:
        self.wire, self.notes, self.section = wire, notes, section
        self.stages: list[Stage] = []
        self.is_aligned = False

    def add(
        self,
        block: Block,
        section: str,
        position: int | None = None,
        *,
        traits: Traits | None = None,
        rule: str = "",
        reason: str = "",
    ) -> Stage:
        """`position` is where the user listed it. Otherwise a `rule` of the link adds it, for a `reason`."""
        address, before = None if position is None else (section, position), self.wire
        with located(place_of(section, address, block)), blaming_user_code(block.label):
            if needs_own_training(block, before):
                block = EachAntenna(block)
            self.wire = wire_up(block, before)
            if self.wire.kind != SAMPLES and before.kind == SAMPLES and self.wire.antennas > 1:
                self.wire = _after_detector(block, before, self.wire)
            elif is_undeclared(block) and before.kind == SAMPLES and mixes(block):
                self.wire = _after_own_mixer(with_antennas_found(block, before, self.wire), section)
            advice = role_of(block).advice(before)
        if advice:
            kind, _, receiver = section.partition(".")
            self.notes.append(
                f"Receiver '{receiver}': {advice}." if kind == "receivers" else f"{block.label}: {advice}."
            )
        stage = Stage(
            block, section, address, self.wire, traits or traits_of(block), rule, reason, is_aligned=self.is_aligned
        )
        self.stages.append(stage)
        self.is_aligned = False
        return stage

    def revise(self, wire: Wire) -> None:
        """Replace the side information that the last block left."""
        self.stages[-1].wire = self.wire = wire

    def completes(self, *words: str) -> bool:
        return any(word in stage.traits.completes for stage in self.stages for word in words)

    def named(self, prefix: str = "") -> list[Stage]:
        for stage, name in zip(self.stages, unique_names(stage.block for stage in self.stages), strict=True):
            stage.name = prefix + name
        return self.stages


def _after_detector(block: Block, before: Wire, after: Wire) -> Wire:
    if not mixes(block):
        raise LinksimError(
            f"{block.label} would give the bits of {before.antennas} antennas apart. List a combiner such as mrc "
            "before it, or mimo_detector and spatial_demultiplexing"
        )
    return after.but(antennas=1, transmit_antennas=1, is_superposed=False)


def _after_own_mixer(wire: Wire, section: str) -> Wire:
    """Its place says what a block does with the antennas: it spreads the symbols, mixes them, or separates them."""
    if section == "channel":
        return wire.but(is_superposed=max(wire.antennas, wire.transmit_antennas) > 1)
    if not section.startswith("receivers"):
        return wire.but(transmit_antennas=wire.antennas)
    sending = 1 if wire.antennas == 1 else wire.transmit_antennas
    return wire.but(transmit_antennas=sending, is_superposed=wire.format.is_superposed and wire.antennas != sending)
