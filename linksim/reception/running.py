"""Streaming a recording through a receiver: as one stream, or frame by frame from each training sequence."""

from collections.abc import Iterator, Sequence

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.signals import SAMPLES
from linksim.core.streaming import feed, wire_up
from linksim.core.traits import FILTERED, step_of
from linksim.io.recording import Recording
from linksim.link.adapter import is_users
from linksim.link.front import assemble_front
from linksim.link.plan import make_plan
from linksim.link.receiver import assemble_receiver
from linksim.link.row import Row
from linksim.link.stage import Stage
from linksim.link.study import Study
from linksim.link.tail import plan_tail, rates_along
from linksim.modem.framing import later_known
from linksim.modem.ofdm import has_training_blocks
from linksim.reception.converting import CONSTANT_NOTE, Converter, Wires, through
from linksim.reception.ofdm_frames import ofdm_positions, training_samples
from linksim.reception.plan import Plan, Settings, front_end
from linksim.reception.trial import best_of, finds_clock, rivals_of, with_wider_clock
from linksim.synchronization.frequency import CoarseFrequency
from linksim.synchronization.preamble import LEAST_TRAINING, PreambleDetector


def _symbol_stage(stages: list[Stage]) -> int | None:
    found = [i for i, stage in enumerate(stages) if stage.wire.kind == SAMPLES and stage.wire.samples_per_symbol == 1]
    return found[-1] if found and stages[found[-1]].wire.constellation is not None else None


class Receiver:
    """`run` gives the wires of one piece after another."""

    def __init__(self, plan: Plan, settings: Settings, recording: Recording, notes: list[str]) -> None:
        ((self.name, listed),) = plan.layout.receivers.items()
        self._recording, self._notes, self.frame_bits = recording, notes, plan.layout.frame.bits
        self._front = assemble_front(plan.layout, [], 0)
        study = Study(self._front, self.frame_bits, 0)
        if any(map(is_users, listed)):  # What was sent is known only in the link's simulation.
            study = make_plan(plan.layout.at([], {}), 0).study
            notes += ["Your equalizer was fitted on the experiment's simulated channel."] if study.blocks else []
        sent = self._front[-1].wire
        self.link_rate_hz = sent.sample_rate_hz
        if settings.symbol_rate_hz:
            self.link_rate_hz = (
                settings.symbol_rate_hz * float(sent.samples_per_symbol) * (2 if sent.occupancy == 0.5 else 1)
            )
        converters = front_end(plan, settings, recording, self.link_rate_hz)
        self.link_rate_hz = self.link_rate_hz or recording.sample_rate_hz
        is_complex = (recording.is_complex or bool(settings.carrier_hz)) and not plan.discriminates
        if plan.has_own_link and (bool(sent.carrier) == is_complex) and (sent.carrier or sent.is_complex):
            raise LinksimError(
                "the experiment's signal is real, on a carrier, so it needs a real recording and no carrier_hz"
                if sent.carrier
                else "the recording is real, but the experiment's signal is complex; give its carrier as carrier_hz"
            )
        self.has_frames = sent.training is not None and len(sent.training) >= LEAST_TRAINING
        self.has_frames |= has_training_blocks(sent)
        self.wire = sent.but(
            taps=None,
            delay_profile=sent.delay_profile,
            noise_variance=None,
            is_complex=is_complex,
            delay_uncertainty=1 if self.has_frames else None,
            impairments=frozenset(("phase", "timing") if is_complex or sent.carrier else ("timing",)),
        )
        self.stages = assemble_receiver(self.name, listed, self._front, self.frame_bits, notes, study, self.wire)
        notes[:] = [note for note in notes if "the channel fades" not in note]  # That is the simulated channel.
        for stage in self.stages:
            if len(stage.block.inputs) > 1:
                raise LinksimError(
                    f"{stage.place}: it needs the symbols that were sent, which a recording lacks; remove it"
                )
        self.frame_starts_s: list[float] = []
        self._converter = Converter(converters, recording, self.link_rate_hz, notes)
        self._study = study
        if not (plan.has_own_link or self.has_frames):
            if not finds_clock(self._assembled(listed), self._converter):
                wider = with_wider_clock(listed)
                if finds_clock(self._assembled(wider), self._converter):
                    listed, self.stages = wider, self._assembled(wider)
                    notes.append("The symbol rate is more than 1% from the one given; give a closer value.")
            self._keep_best({"": listed} | (rivals_of(listed) if settings.equalizer_length else {}))

    def _assembled(self, blocks: Sequence[Block]) -> list[Stage]:
        fresh = [block.replace() for block in blocks]
        return assemble_receiver(self.name, fresh, self._front, self.frame_bits, [], self._study, self.wire)

    def _keep_best(self, rows: dict[str, list[Block]]) -> None:
        """Go on with the best row of blocks, whose key is its note, and with the recording's mean in or out."""
        converters = [self._converter] + [self._converter.with_constant()] * (CONSTANT_NOTE in self._notes)
        entries = [(note, converter) for note in rows for converter in converters]
        if len(entries) == 1:
            return
        receivers = [self._assembled(rows[note]) for note, _ in entries]
        best = best_of(
            [stages[: (_symbol_stage(stages) or 0) + 1] for stages in receivers], [entry[1] for entry in entries]
        )
        self.stages, (note, self._converter) = receivers[best], entries[best]
        if self._converter is not converters[0]:
            self._notes.remove(CONSTANT_NOTE)
        self._notes += [note] * bool(note)

    @property
    def symbol_stage(self) -> int | None:
        """The last stage that gives estimates of the symbols."""
        return _symbol_stage(self.stages)

    @property
    def decides(self) -> bool:
        """Whether those are decisions already, which have no error vector."""
        return any(stage.traits.decides for stage in self.stages)

    def run(self) -> Iterator[Wires]:
        return self._frames() if self.has_frames else through(self.stages, self._converter.chunks())

    def _frames(self) -> Iterator[Wires]:
        source_bits, front = plan_tail(self.frame_bits, 0, self._front, [self.stages])
        rate, wire = rates_along(front)[-1], self.wire
        needed = (wire.frame_length if wire.code else int(self.frame_bits * rate)) or 0
        known = wire.preamble + int((later_known(wire) + training_samples(front)) * wire.samples_per_symbol)
        needed += known
        length = max(int(source_bits * rate) + known, needed + self._spare(front))
        chunks, held, first = self._converter.chunks(), np.zeros(wire.signal_delay), -wire.signal_delay
        for position in self._positions(needed):
            start = position - wire.signal_delay
            while first + len(held) < start + length and (chunk := next(chunks, None)) is not None:
                dropped = min(max(start - first, 0), len(held))
                held, first = np.concatenate([held[dropped:], chunk]), first + dropped
            frame = held[start - first :][:length]
            if len(frame) < needed + wire.signal_delay - 2 * wire.samples_per_symbol:
                self._notes.append("The recording ends within a frame, which is left out.")
                return
            scale = np.sqrt(wire.power / np.mean(np.abs(frame[wire.signal_delay :][:needed]) ** 2))
            signal, wires = np.pad(frame * scale, (0, length - len(frame)))[None], [frame]
            for stage in self.stages:
                signal = stage.step(0, signal, None)
                wires.append(signal[0])
            self.frame_starts_s.append(position / (self.link_rate_hz or 1))
            yield wires

    @staticmethod
    def _spare(front: list[Stage]) -> int:
        """The samples of the tail behind a coded frame."""
        index = next((i for i, stage in enumerate(front) if stage.name == "coded_tail"), None)
        return (
            0 if index is None else int(front[index].block.parameters["length"] * rates_along(front[index + 1 :])[-1])
        )

    def _positions(self, spacing: int) -> Iterator[int]:
        """The samples at which frames' first symbols peak. They lie nearly `spacing` apart, or further."""
        if has_training_blocks(self.wire):
            for delay in ofdm_positions(self.stages, self._converter.chunks(), spacing):
                yield max(delay + self.wire.signal_delay, 0)
            return
        row = Row(self.wire.but(signal_delay=0, delay_uncertainty=None), [])
        for stage in self.stages:
            block = stage.block
            if isinstance(block, CoarseFrequency) or (0 < step_of(stage.traits.completes) <= step_of((FILTERED,))):
                row.add(block.replace(), stage.section)
        lag, detector = row.wire.signal_delay, PreambleDetector()
        wire_up(detector, row.wire.but(signal_delay=0))
        origin, to_skip = 0, 0
        tail = [np.zeros(detector.backlog(0))]
        for signal in (
            part for parts in ((w[-1] for w in through(row.stages, self._converter.chunks())), tail) for part in parts
        ):
            while len(signal := signal[(skipped := min(to_skip, len(signal))) :]) or skipped:
                to_skip -= skipped
                if not len(signal):
                    break
                signal = feed(detector, signal[None] + 0j)[0]
                if (found := int(detector.found_at)) >= 0:
                    yield max(origin + found - lag, 0)
                    to_skip = max(int(0.98 * spacing) - 4 * int(row.wire.samples_per_symbol), spacing // 2)
                    origin += found + to_skip
                    detector.reset()
