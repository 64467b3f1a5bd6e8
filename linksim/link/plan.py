"""The completed link, as data: every stage in its place, with the side information of its output."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from linksim.core.block import Block
from linksim.core.parameters import is_shipped
from linksim.core.random import derive_seed
from linksim.core.signals import BITS, COUNT
from linksim.core.streaming import given_facts
from linksim.core.traits import TIMING
from linksim.core.wire import Wire, span_of
from linksim.link.adapter import is_users, parts_of_row, traits_of
from linksim.link.front import assemble_front
from linksim.link.layout import Layout
from linksim.link.notes import training_notes
from linksim.link.questions import is_matched_filter
from linksim.link.receiver import assemble_receiver
from linksim.link.stage import Stage
from linksim.link.study import Study
from linksim.link.tail import plan_tail
from linksim.modem.modulator import is_differential
from linksim.modem.textbook import textbook_twin

_TRUE_CHANNEL = {"taps", "moving_taps", "matrix_taps"}


@dataclass(frozen=True, eq=False)
class Plan:
    """One transmitter and channel, the `front`, and the receivers that share them, the `backs`."""

    layout: Layout
    front: list[Stage]
    backs: dict[str, list[Stage]]
    notes: list[str]
    study: Study
    source_bits: int  # For one frame. They run on past the payload, as far as the slowest receiver needs.

    def stages(self) -> Iterator[Stage]:
        yield from self.front
        for back in self.backs.values():
            yield from back

    def with_tail(self, spare: int) -> "Plan":
        """The plan with a tail that gets the last bit, and `spare` more, through every delay."""
        source_bits, front = plan_tail(self.layout.frame.bits, spare, self.front, self.backs.values())
        return replace(self, front=front, source_bits=source_bits)

    @cached_property
    def modulator(self) -> Any:
        """The block that maps bits to a constellation, if there is one."""
        return next((stage.block for stage in self.front if stage.wire.constellation is stage.block), None)

    @cached_property
    def sender(self) -> Block | None:
        """The transmitter's first block, besides a source."""
        blocks = [part for own in self.layout.transmitter for part in (parts_of_row(own) if is_users(own) else [own])]
        return next((block for block in blocks if block.takes != COUNT), None)

    @property
    def symbol_bits(self) -> int:
        """0 if symbol errors have no meaning."""
        return traits_of(self.sender).symbol_bits if self.sender else 0

    @cached_property
    def textbook_modulator(self) -> Any:
        return textbook_twin(self.sender)

    @property
    def noise_wire(self) -> Wire | None:
        """The wire just after the noise is added."""
        return next((s.wire for s in reversed(self.front) if s.traits.adds_noise and s.wire.noise_variance), None)

    @property
    def is_textbook(self) -> bool:
        """Whether the link is plain symbols, a linear channel and white noise, so that theory describes it."""
        return bool(self.textbook_modulator and self.front[-1].wire.textbook and self.noise_wire)

    @property
    def is_flat(self) -> bool:
        """Whether the channel has a single path, and the pulse leaves no interference."""
        wire = self.front[-1].wire
        if wire.response.tap_powers is None or wire.format.pulse_interference > 1e-4:
            return False
        (first, end), (pulse_first, pulse_end) = (
            span_of(wire.response.tap_powers),
            (0, 1) if wire.pulse is None else span_of(wire.pulse),
        )
        return end - first == pulse_end - pulse_first and not (wire.moving_taps and wire.moving_taps.is_abrupt)

    @property
    def holds_card(self) -> bool:
        """Whether its frames go through a real sound card, in real time."""
        return any(stage.traits.real_time for stage in self.front)

    @property
    def is_plain(self) -> bool:
        """Whether the channel gets the modulator's symbols as they are."""
        return self.front[-1].wire.transmitter == (self.modulator,)

    def facts(self, receiver: str) -> dict[str, Any]:
        back = self.backs[receiver]
        independent = (
            self.is_textbook
            and self.is_flat
            and self.front[-1].wire.moving_taps is None
            and not self.front[-1].wire.synchronization.impairments
            and not is_differential(self.modulator)
            and all(stage.traits.memoryless or is_matched_filter(stage.block) for stage in back)
            and not any(is_users(stage.block) for stage in back)
        )
        facts: dict[str, Any] = {}
        if (wire := self.noise_wire) and wire.noise_variance and wire.bits_per_sample:
            density = wire.noise_variance * (1 if wire.is_complex else 2)
            ratios = {
                "ebn0_db": wire.power / wire.bits_per_sample / density,
                "esn0_db": wire.power * wire.samples_per_symbol / wire.occupancy / density,
                "snr_db": wire.power / wire.noise_variance,
            }
            facts = {name: round(10 * math.log10(ratio), 9) + 0.0 for name, ratio in ratios.items()}
            facts["noise_variance"] = wire.noise_variance
        coded = [stage.wire.bits_per_sample for stage in self.front if stage.wire.kind == BITS]
        return facts | {
            "code_rate": float(coded[-1] or 1),
            "told_true_channel": any(
                _TRUE_CHANNEL & set(stage.block.ports) and not _TRUE_CHANNEL & given_facts(stage.block).keys()
                for stage in back
            ),
            "symbol_bits": self.symbol_bits,
            "aid": " and ".join(_aid(stage) for stage in back if len(stage.block.inputs) > 1),
            "longest_burst": self.symbol_bits if independent else None,
        }


def make_plan(layout: Layout, seed: int, sequence: int = 0, study: Study | None = None) -> Plan:
    """Complete `layout`, whose blocks it takes over. `sequence` picks the training symbols.

    The plan depends on the arguments alone. A user's blocks are fitted and measured, unless `study` has done that.
    """
    notes, bits = list[str](), layout.frame.bits
    front = assemble_front(layout, notes, sequence)
    study = replace(study, front=front) if study else Study(front, bits, seed)
    backs = {
        name: assemble_receiver(name, blocks, front, bits, notes, study) for name, blocks in layout.receivers.items()
    }
    notes += training_notes(layout.frame, backs)
    plan = Plan(layout, front, backs, notes, study, bits)
    for stage in plan.stages():
        # Receivers with the same random block draw the same numbers, whatever they are called.
        section = stage.section.partition(".")[0].replace("transmitters", "transmitter")
        stage.seed = derive_seed(seed, section, stage.name.rpartition(".")[2])
    return plan


def _aid(stage: Stage) -> str:
    """What a block that sees the sent symbols does with them."""
    if TIMING in stage.traits.completes:
        return "delay and phase resolved once per frame"
    return "correct past decisions" if is_shipped(stage.block) else "sees the sent symbols"
