"""Running a plan's frames."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from linksim.core.errors import DivergenceError, LinksimError, NotFiniteError
from linksim.core.random import derive_seed
from linksim.core.role import nanoseconds
from linksim.core.streaming import keep_streams, wire_at, wire_up
from linksim.link.adapter import holds_user_code, is_users
from linksim.link.codewords import codeword_counter
from linksim.link.corrections import Correction, corrections_of
from linksim.link.counting import count_errors
from linksim.link.plan import Plan, make_plan
from linksim.link.speech_scores import score_frames
from linksim.link.stage import Stage, walk
from linksim.link.trial import CODEWORD_ROW, Outcome, Trial, with_rows
from linksim.link.witness import Witness, first_difference, signature
from linksim.modem.framing import later_known, with_training_of
from linksim.roles.source import Source

_CACHE_BYTES = 1_300_000  # A batch's samples and bits: near the L2 cache, and enough to hide Python's overhead.
_BATCH_BYTES = 1 << 24
_BATCH_NANOSECONDS = 3e7
_STATE_BYTES = 1 << 27
_LANES = 16


class Pipeline(Trial):
    """Runs frames through a plan's front, and then through each receiver."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.notes, self.receivers = plan, plan.notes, list(plan.backs)
        self.bits, self._symbol_bits = plan.layout.frame.bits, plan.symbol_bits
        self.prefix = "" if plan.layout.transmitter_section == "transmitter" else f"{self.receivers[0]}."
        self.batch = self._batch_size()
        self._witnesses: dict[str, Witness] = {}
        self._rehearse()
        self._codewords = codeword_counter(self.front, self.backs)
        if self._codewords and self._codewords.notes:
            self.notes = self.notes + self._codewords.notes

    @property
    def front(self) -> list[Stage]:
        return self.plan.front

    @property
    def backs(self) -> dict[str, list[Stage]]:
        return self.plan.backs

    def facts(self, receiver: str) -> dict[str, Any]:
        return self.plan.facts(receiver) | (self._codewords.facts(receiver) if self._codewords else {})

    def witness(self, receiver: str) -> Witness | None:
        return self._witnesses.get(receiver)

    def changed_place(self) -> str | None:
        """Where a user's code no longer gives what it gave when the pipeline was made."""
        now = self._witnesses_of(self.probe(0))
        return next(filter(None, (first_difference(old, now[name]) for name, old in self._witnesses.items())), None)

    def corrections(self, receiver: str) -> list[Correction]:
        return corrections_of(self.plan, receiver)

    def send(self, first_frame: int, frames: int) -> Iterator[tuple[Stage, np.ndarray, np.ndarray | None]]:
        """Each stage of the front with its output, and with the symbols that were sent."""
        self._draw_training(first_frame)
        return walk(self.front, first_frame, self.clock(frames))

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        started = time.perf_counter()
        counter, kept = self._codewords, {}
        around_encoder = (counter.position - 1, counter.position) if counter else ()
        for position, (_, signal, symbols) in enumerate(self.send(first_frame, self.batch)):  # noqa: B007
            if position in (0, *around_encoder):  # Keeping no other wire lets their memory be used again.
                kept[position] = signal
        sent = kept[0]
        shared = time.perf_counter() - started
        for name, outcome in outcomes.items():
            started = time.perf_counter()
            received, around_decoder = signal, list[np.ndarray]()
            try:
                for stage in self.backs[name]:
                    if counter and stage is counter.decoders.get(name):
                        around_decoder = [received, received := stage.step(first_frame, received, symbols)]
                    else:
                        received = stage.step(first_frame, received, symbols)
            except (DivergenceError, NotFiniteError) as error:
                outcome.divergence = str(error).partition("): ")[2] or str(error)
                continue
            if min(received.shape[1], sent.shape[1]) < self.bits or received.dtype != np.uint8:
                raise LinksimError(
                    f"receivers.{name}: it gave {received.shape[1]} values of type {received.dtype}, not {self.bits} "
                    "bits"
                )
            counts = count_errors(sent, received, self.bits, self._symbol_bits or 1)
            if isinstance(source := self.front[0].block, Source) and type(source).speech is not Source.speech:
                decoders = [stage.block for stage in self.backs[name] if hasattr(stage.block, "bad_frames")]
                is_lost = keep_streams(decoders[0]).bad_frames if decoders else None
                counts = np.vstack([counts, score_frames(source, first_frame, received[:, : self.bits], is_lost)])
            if counter and around_decoder:
                rows, histograms = counter(name, *(kept[position] for position in around_encoder), *around_decoder)
                counts = with_rows(counts, CODEWORD_ROW, rows)
                outcome.histograms += [histograms] if histograms else []
            outcome.counts.append(counts)
            outcome.seconds += shared + time.perf_counter() - started

    def release(self) -> None:
        for stage in self.plan.stages():
            stage.block.reset()

    def with_training(self, sequence: int) -> "Pipeline":
        """The same link and random numbers, with another training sequence."""
        frame = self.plan.layout.frame
        if not (sequence and isinstance(frame.training, int) and frame.training):
            return self
        return Pipeline(make_plan(self.plan.layout.at([], {}), self.plan.study.seed, sequence, self.plan.study))

    def clock(self, frames: int) -> np.ndarray:
        """The source's input for so many frames."""
        return np.empty((frames, self.plan.source_bits), np.uint8)

    def probe(self, frame: int, clock: np.ndarray | None = None, with_taps: bool = False) -> dict[str, np.ndarray]:
        """Every wire of one frame. The wires after an equalizer that diverges are missing."""
        wires: dict[str, np.ndarray] = {}
        self._draw_training(frame)

        def through(stages: list[Stage], signal: np.ndarray, sent: np.ndarray | None) -> tuple[np.ndarray, Any]:
            for stage, output, symbols in walk(stages, frame, signal, sent):
                if is_users(stage.block):
                    stage.check_declaration(signal.shape[-1], output)
                signal, sent, wires[stage.name] = output, symbols, output[0]
                if with_taps and hasattr(stage.block, "true_taps"):
                    wires[f"{stage.name}.taps"] = stage.block.true_taps(output.shape[-1])
            return signal, sent

        received = through(self.front, self.clock(1) if clock is None else clock, None)
        for back in self.backs.values():
            with suppress(DivergenceError, NotFiniteError):
                through(back, *received)
        self.release()
        return wires

    def _draw_training(self, frame: int) -> None:
        """With random training, give every block this frame's symbols."""
        index = next((i for i, stage in enumerate(self.front) if stage.rule == "train"), None)
        if index is None or not self.plan.layout.frame.random_training:
            return
        sender = self.front[index]
        before, sequence = wire_at(sender.block), derive_seed(self.plan.study.seed, "training", frame)
        sender.block = sender.block.replace(sequence=sequence)
        after = wire_up(sender.block, before)
        for block in (stage.block for stage in self.plan.stages() if stage is not sender):
            if {"training", "antenna_training"} & set(block.ports) and wire_at(block).training is not None:
                wire_up(block.reset(), with_training_of(wire_at(block), after))

    def _batch_size(self) -> int:
        if self.plan.layout.frame.random_training:  # The streams of a batch share their training.
            return 1
        wire = self.front[-1].wire
        samples = max(self.bits / (wire.bits_per_sample or 1), wire.frame_length or 0) + wire.preamble
        samples += later_known(wire) * wire.samples_per_symbol
        antennas = max(stage.wire.antennas for stage in self.front)
        frame_bytes = float(samples) * antennas * (8 if wire.is_complex else 4) + self.bits
        state = sum(stage.block.state_bytes() for stage in self.plan.stages())
        slowest = max(sum(nanoseconds(stage.block) for stage in back) for back in self.backs.values())
        room = _CACHE_BYTES * (3 if slowest > 5 else 1)  # A trellis search is limited by arithmetic, not by memory.
        fitting = max(int(room / frame_bytes / _LANES), 1) * _LANES
        fitting = min(fitting, max(int(_BATCH_NANOSECONDS / (slowest * samples + 1) / _LANES), 1) * _LANES)
        return max(min(fitting, 1024, int(_BATCH_BYTES / frame_bytes), _STATE_BYTES // max(state, 1)), 1)

    def _rehearse(self) -> None:
        """Size the tail and run one frame, which compiles the kernels and shows mistakes before any long work."""
        plan = self.plan
        if plan.holds_card:  # One worker, and nothing is played yet.
            self.plan, self.repeatable, self.batch = plan.with_tail(64), False, min(self.batch, 8)
            return
        has_own_code = any(holds_user_code(stage.block) for stage in plan.stages())
        for spare in (0, 64, 512, 4096, self.bits):  # A user's block may hold back more than its delay.
            self.plan = plan.with_tail(spare)
            if not has_own_code:  # Words must be whole, and a short frame would be padded.
                self.probe(0, None if plan.front[-1].wire.code else self.clock(min(self.batch, _LANES))[:, :160])
                return
            wires = self.probe(0)
            ends = {name: wires.get([*self.front, *back][-1].name) for name, back in self.backs.items()}
            short = {name: len(bits) for name, bits in ends.items() if bits is not None and len(bits) < self.bits}
            if not short:
                again = self.probe(0)
                self.note_if_unrepeatable(
                    all(np.array_equal(wire, again.get(name, ())) for name, wire in wires.items())
                )
                self._witnesses = self._witnesses_of(wires)
                return
        name, count = short.popitem()
        raise LinksimError(f"receivers.{name}: it gives only {count} of {self.bits} bits; check its blocks' rates")

    def _witnesses_of(self, wires: dict[str, np.ndarray]) -> dict[str, Witness]:
        """For each receiver that depends on a user's code, what that code gave in the first frame."""
        names = {stage.name for stage in self.plan.stages() if holds_user_code(stage.block)}
        paths = {
            name: [stage for stage in (*self.front, *back) if stage.name in names] for name, back in self.backs.items()
        }
        return {
            name: {stage.place: signature(wires.get(stage.name, np.zeros(0))) for stage in path}
            | self._witness_in_noise(name, wires)
            for name, path in paths.items()
            if path
        }

    def _witness_in_noise(self, receiver: str, wires: dict[str, np.ndarray]) -> Witness:
        """At a high SNR, any two models give the same decisions. Strong noise tells them apart."""
        back, signal = self.backs[receiver], wires[self.front[-1].name][None]
        own = [stage for stage in back if holds_user_code(stage.block)]
        if not own or signal.dtype.kind not in "fc":
            return {}
        sent = next((wires[stage.name][None] for stage in self.front[::-1] if stage.traits.sends_symbols), None)
        noise = 0.5 * np.sqrt(np.mean(np.abs(signal) ** 2)) * np.random.default_rng(0).normal(size=signal.shape)
        found = {}
        with suppress(LinksimError), np.errstate(all="ignore"):
            for stage, output, _ in walk(back, 0, (signal + noise).astype(signal.dtype), sent):
                if any(stage is other for other in own):
                    found[f"{stage.place}, in strong noise,"] = signature(output)
        self.release()
        return found
