"""Completing a receiver: the listed blocks, with what undoes the transmitter fitted in around them."""

from typing import NamedTuple

import numpy as np

from linksim.core.block import Block
from linksim.core.chain import flatten
from linksim.core.errors import LinksimError, blaming_user_code
from linksim.core.role import NO_TRAITS
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.traits import FILTERED, SOFT, TIMING, UNIT_GAIN, WHITE_NOISE, Traits, step_of
from linksim.core.wire import Wire
from linksim.link.adapter import first_undoing, is_users, parts_of_row, receiver_traits, traits_of, undoes_code
from linksim.link.advance import Advance, idle_samples
from linksim.link.bursts import EachBurst, learns_once
from linksim.link.completion import (
    DECIDE,
    DEFRAME,
    DETECT,
    DOWNSAMPLE,
    RESOLVE,
    RULES,
    Completion,
    Progress,
    deframer,
    takes_payload,
)
from linksim.link.each_bit import EachBit
from linksim.link.handover import before_sampler, with_memory_for
from linksim.link.notes import receiver_notes
from linksim.link.questions import (
    demaps,
    demaps_softly,
    downsamples,
    drops_prefixes,
    filters,
    is_matched_filter,
    is_receive_filter,
    mixes_on,
)
from linksim.link.row import Row
from linksim.link.settling import settle
from linksim.link.stage import Stage
from linksim.link.study import Study
from linksim.link.tail import sent_symbols
from linksim.modem.demapper import Demapper, HardDecision
from linksim.roles.coder import Decoder, Encoder, decodes
from linksim.roles.equalizer import Equalizer
from linksim.roles.synchronizer import Synchronizer


class _Pending(NamedTuple):
    """A block that undoes one of the transmitter's, and has yet to find its place."""

    block: Block
    undoes: Block


def assemble_receiver(
    name: str,
    listed: list[Block],
    front: list[Stage],
    bits: int,
    notes: list[str],
    study: Study,
    wire: Wire | None = None,
) -> list[Stage]:
    """`wire` describes a recording, if that takes the channel's place. What was sent is then unknown."""
    sent = sent_symbols(front, bits) if wire is None else None
    builder = _Builder(
        f"receivers.{name}", listed, front, Row(wire or front[-1].wire, notes, f"receivers.{name}"), sent, study
    )
    stages = builder.build().named(f"{name}.")
    notes += receiver_notes(name, wire or front[-1].wire, stages)
    if _turns_before_multipath(front) and any(map(_synchronizes_on_taps, stages)):
        notes.append(
            f"Receiver '{name}' is given the true taps, but a carrier offset before the multipath turns each of them. "
            "List the offset after the multipath, or let the receiver estimate the channel."
        )
    return stages


def _turns_before_multipath(front: list[Stage]) -> bool:
    turns = [i for i, stage in enumerate(front) if "phase" in stage.wire.synchronization.impairments]
    if not turns or "offset_hz" not in front[turns[0]].block.parameters:
        return False
    before, after = (np.diff(front[index].wire.channel_span or (0, 1))[0] for index in (turns[0], -1))
    return bool(after > before)


def _synchronizes_on_taps(stage: Stage) -> bool:
    return TIMING in stage.traits.completes and stage.block.told.response.tap_powers is not None


class _Builder:
    def __init__(
        self, section: str, listed: list[Block], front: list[Stage], row: Row, sent: range | None, study: Study
    ) -> None:
        placed = [
            (i, part)
            for i, block in enumerate(listed)
            for part in (parts_of_row(block) if is_users(block) else [block])
        ]
        self._positions, listed = [position for position, _ in placed], [part for _, part in placed]
        self._pending, self._skipped = _estimating_for(listed, _undoing_blocks(front, listed)), list[_Pending]()
        listed = [_with_knowledge_of(block, listed[i + 1 :]) for i, block in enumerate(listed)]
        listed = [with_memory_for(block, listed[i + 1 :]) for i, block in enumerate(listed)]
        self._section, self._listed, self._row = section, listed, row
        self._traits, self._undoing = before_sampler(listed, receiver_traits(listed)), first_undoing(listed, front)
        wants_soft = any(map(demaps_softly, [*listed, *(other.block for other in self._pending)]))
        has_own_gain = any(UNIT_GAIN in traits.completes for traits in self._traits)
        self._progress = Progress(row, study, sent, wants_soft, has_own_gain)

    def build(self) -> Row:
        row = self._row
        for number, (block, traits) in enumerate(zip(self._listed, self._traits, strict=True)):
            if traits.place in ("transmitter", "channel"):
                place = f"{self._section}[{self._positions[number]}]"
                raise LinksimError(f"{place}: {block.label} belongs in the {traits.place}; move it there")
            due = self._due_before(block, traits)
            for other in due:
                if downsamples(other.block) and "training" in block.ports:  # While it can still pick the sample.
                    self._apply((DETECT, RESOLVE), block, traits)
                self._add_pending(other)
            self._add_listed(block, traits, number, was_moved=bool(due))
            if row.wire.kind != SAMPLES:  # The user's own detector has done the demapper's work.
                self._pending = _after_detection(self._pending, row.wire)
        for other in self._pending:
            self._add_pending(other)
        if row.wire.kind == LLRS:
            row.add(HardDecision(), self._section, rule=DECIDE.name, reason=DECIDE.reason.format("the error counter"))
        if row.wire.kind != BITS:
            raise LinksimError(
                f'{self._section}: it ends in {row.wire.kind}; end it with a block that declares gives = "bits"'
            )
        if last := deframer(row):
            row.add(last, self._section, rule=DEFRAME.name, reason=DEFRAME.reason.format("the error counter"))
        return row

    def _due_before(self, block: Block, traits: Traits) -> list[_Pending]:
        """Take from the pending blocks those that must come first, and the one that `block` stands for."""
        pending, is_decoder = self._pending, isinstance(block, Decoder)
        same = [i for i, other in enumerate(pending) if _stands_for(block, other)]
        same = same or [i for i, other in enumerate(pending) if _is_alike(block, other.block)]
        if same and is_decoder and block.takes == SAMPLES:  # It stands for all that lies between.
            self._pending, self._skipped = pending[same[0] + 1 :], pending[: same[0]]
            return [other for other in pending[: same[0]] if step_of(traits_of(other.block).completes)]
        if same:
            count = same[0]
        elif block.takes in (BITS, LLRS) or (is_decoder and block.takes != SAMPLES):
            count = sum(other.block.takes == SAMPLES for other in pending)
        else:
            steps = [step_of(traits_of(other.block).completes) for other in pending]
            count = max((i + 1 for i, step in enumerate(steps) if 0 < step <= step_of(traits.needs)), default=0)
        self._pending = pending[count + bool(same) :]
        return pending[:count]

    def _apply(self, rules: tuple[Completion, ...], block: Block, traits: Traits) -> None:
        for rule in rules:
            if added := rule.block_before(self._progress, block, traits):
                if rule is DOWNSAMPLE:  # It picks a sample, so the timing must be known by then.
                    self._apply((DETECT, RESOLVE), added, traits_of(added))
                self._row.add(added, self._section, rule=rule.name, reason=rule.reason.format(block.label))
            if rule is DEFRAME:
                self._row.is_aligned = takes_payload(self._progress, block, traits)

    def _add_pending(self, pending: _Pending) -> None:
        block = pending.block
        if downsamples(block) and self._row.wire.samples_per_symbol == 1:
            return  # A timing loop or a fractionally spaced equalizer has done this.
        if traits_of(block).mixes_antennas and max(self._row.wire.antennas, self._row.wire.transmit_antennas) == 1:
            return  # A listed block has made one stream of the antennas.
        if type(block) is Decoder:
            raise LinksimError(
                f"{self._section}: nothing decodes {pending.undoes.label}; "
                "list its decoder here, or let its method inverse return one"
            )
        self._apply(RULES, block, traits_of(block))
        self._note(self._row.add(block, self._section, rule="undo", reason=f"it undoes {pending.undoes.label}"))

    def _add_listed(self, block: Block, traits: Traits, number: int, was_moved: bool) -> None:
        row, progress, count = self._row, self._progress, len(self._row.stages)
        progress.starts_undoing, position = number == self._undoing, self._positions[number]
        progress.combines_later = row.wire.antennas * row.wire.transmit_antennas > 1 and any(
            mixes_on(later.copy(), row.wire) for later in self._listed[number + 1 :]
        )
        self._apply(RULES, block, traits)
        progress.starts_undoing, before = False, row.wire
        is_guessed = traits is not NO_TRAITS and traits_of(block) is NO_TRAITS
        is_placed = is_guessed and (
            was_moved or any(stage.rule in ("downsample", "whiten") for stage in row.stages[count:])
        )
        is_own_equalizer = is_placed or (isinstance(block, Equalizer) and row.wire.kind == SAMPLES and is_users(block))
        if is_own_equalizer and (idle := idle_samples(block, row.wire)):
            reason = f"{block.label} expects the training at the start, and does not ask for signal_delay"
            row.add(Advance(idle), self._section, rule="advance", reason=reason)
            before = row.wire
        block = progress.study.fitted(block, (self._section, position), number, row)
        if learns_once(block, traits, row.wire):
            block = EachBurst(block)
        elif (traits.decides or (WHITE_NOISE in traits.needs and block.gives == LLRS)) and _has_foreign_pilots(
            row.wire
        ):
            raise LinksimError(
                f"{self._section}[{position}]: {block.label} would take the known symbols between bursts for points of "
                "the constellation; train with such points, or use an equalizer with no trellis"
            )
        stage = row.add(block, self._section, position, traits=traits if is_guessed else None)
        stage.measured = ("taken for an equalizer, and placed like one",) if is_placed else ()
        self._note(stage)
        if is_users(block) and row.wire.response.assumed and before.kind == SAMPLES:
            stage.is_undeclared = True
            settle(progress, before, self._listed[number + 1 :])
        if (
            is_users(block)
            and row.wire.code
            and not isinstance(block, Decoder)
            and undoes_code(block, row.wire.code[-1])
        ):
            row.revise(row.wire.but(code=row.wire.code[:-1]))
        self._check_skipped(stage, before)
        grown = row.wire.synchronization.ambiguity > before.synchronization.ambiguity
        progress.is_blind |= grown and not isinstance(block, Synchronizer)

    def _check_skipped(self, stage: Stage, before: Wire) -> None:
        """A block that equalizes and decodes does the work of all that lies between, and must be able to."""
        absorbed = set(before.framing.precoders) - set(stage.wire.framing.precoders)
        for other in self._skipped:
            traits = traits_of(other.block)
            if not (demaps(other.block) or traits.in_words or step_of(traits.completes) or other.undoes in absorbed):
                raise LinksimError(
                    f"{stage.place}: it cannot undo the transmitter's {other.undoes.label}, which lies between the "
                    "code and the channel; remove that, or equalize and decode apart, as with bcjr"
                )
        self._skipped = []

    def _note(self, stage: Stage) -> None:
        if stage.traits.adaptive or is_users(stage.block):
            self._progress.knows_noise = False


def _undoing_blocks(front: list[Stage], listed: list[Block]) -> list[_Pending]:
    """What undoes the transmitter, in a receiver's order, as far as the `listed` blocks leave it to do."""
    pending = []
    for sender in (stage.block for stage in reversed(front)):
        with blaming_user_code(sender.label):
            inverse = flatten(sender.inverse())
        # An encoder with no inverse keeps a place for the decoder that the user lists.
        pending += [
            _Pending(block, sender) for block in inverse or ([Decoder()] if isinstance(sender, Encoder) else [])
        ]
    decoders = [block for block in listed if isinstance(block, Decoder)]
    kept = [other.block for other in pending if not any(_stands_for(decoder, other) for decoder in decoders)]
    in_use = [block for block in (*listed, *kept) if type(block) is not Decoder]
    if any(block.takes == LLRS or SOFT in traits_of(block).needs for block in in_use):
        pending = [other._replace(block=Demapper("exact")) if demaps(other.block) else other for other in pending]
    if any(block.takes == SAMPLES and traits_of(block).in_words for block in in_use):
        pending = [other for other in pending if not demaps(other.block)]
    if _has_own_filter(listed):
        pending = [other for other in pending if not is_receive_filter(other.block)]
    for i in range(1, len(pending)):  # Timing loops and equalizers must see the result of such a block.
        traits = traits_of(pending[i].block)
        if downsamples(pending[i - 1].block) and traits.memoryless and FILTERED in traits.completes:
            pending[i - 1], pending[i] = pending[i], pending[i - 1]
    return pending


def _estimating_for(listed: list[Block], pending: list[_Pending]) -> list[_Pending]:
    """A combiner that is to estimate the channel needs the added blocks, such as OFDM's receiver, to do so too."""
    if not any(traits_of(block).mixes_antennas and block.parameters.get("channel") == "estimated" for block in listed):
        return pending
    return [
        own._replace(block=own.block.replace(channel="estimated")) if "channel" in own.block.parameters else own
        for own in pending
    ]


def _with_knowledge_of(block: Block, later: list[Block]) -> Block:
    """A synchronizer that leaves its `channel` open gets no true taps if the blocks after it estimate them."""
    is_open = TIMING in traits_of(block).completes and block.parameters.get("channel", "") is None
    estimates = any(other.parameters.get("channel") in ("estimated", "tracked") for other in later)
    return block.replace(channel="estimated") if is_open and estimates else block


def _after_detection(pending: list[_Pending], wire: Wire) -> list[_Pending]:
    """Prefixes are still to be dropped if the detector gave values for every symbol."""
    size = getattr(wire.constellation, "bits_per_symbol", 0)
    if wire.samples_per_symbol == size:
        pending = [
            own._replace(block=EachBit(own.block, size)) if drops_prefixes(own.block) else own for own in pending
        ]
    return [other for other in pending if other.block.takes != SAMPLES]


def _stands_for(block: Block, pending: _Pending) -> bool:
    """Whether `block` decodes the code that `pending` would."""
    if not isinstance(pending.block, Decoder):
        return False
    return decodes(block, pending.undoes) if isinstance(block, Decoder) else undoes_code(block, pending.undoes)


def _has_foreign_pilots(wire: Wire) -> bool:
    if wire.known_symbols is None or wire.constellation is None:
        return False
    known = np.unique(wire.known_symbols[wire.preamble :][np.isfinite(wire.known_symbols[wire.preamble :])])
    return bool(np.abs(known[:, None] - wire.constellation.points).min(axis=1).max() > 1e-3)


def _is_alike(block: Block, other: Block) -> bool:
    functions = [getattr(own, "function", None) for own in (block, other)]
    return type(block) is type(other) and len({getattr(own, "__name__", type(own)) for own in functions}) == 1


def _has_own_filter(listed: list[Block]) -> bool:
    """Whether the list has a matched filter, or a filter of its own followed by `downsample`."""
    sampler = next((position for position, block in enumerate(listed) if downsamples(block)), 0)
    return any(map(is_matched_filter, listed)) or any(filters(block) or is_users(block) for block in listed[:sampler])
