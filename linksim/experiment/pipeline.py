"""A link made ready for one point of a sweep."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from channels.awgn import AWGN
from channels.moving import MovingChannel
from linksim.core.block import Block
from linksim.core.errors import DivergenceError, LinksimError, NotFiniteError
from linksim.core.random import derive_seed
from linksim.core.signals import BITS, COUNT
from linksim.core.wire import Wire, span_of
from linksim.experiment.counting import count_errors
from linksim.experiment.front import assemble_front
from linksim.experiment.receiver import assemble_receiver
from linksim.experiment.resolver import Resolver
from linksim.experiment.settings import Layout
from linksim.experiment.speech_scores import score_frames
from linksim.experiment.stage import Stage, is_users, walk
from linksim.experiment.tail import plan_tail
from linksim.experiment.theory import textbook_twin
from linksim.experiment.trial import Outcome, Trial
from linksim.modem.dpsk import DPSK
from linksim.modem.fsk import FSK
from linksim.modem.modulator import Modulator
from linksim.modem.offset import OffsetModulator
from linksim.modem.pulse import Pulse
from linksim.speech.source import Speech

_CACHE_BYTES = 1_300_000  # A batch's samples and bits: near the L2 cache, and enough to hide Python's overhead.
_BATCH_BYTES = 1 << 24
_BATCH_NANOSECONDS = 3e7
_STATE_BYTES = 1 << 27
_LANES = 16
_MEMORYLESS = ("one_tap", "gain", "delay", "matched_filter", "downsample", "deframe", "demapper", "hard_decision")


class Pipeline(Trial):
    """Runs frames through the shared front and then through each receiver."""

    symbol_bits = 0  # 0 if symbol errors have no meaning.

    def __init__(self, layout: Layout, seed: int, sequence: int = 0) -> None:
        self._layout, self._seed = layout, seed
        self.notes = []
        self.bits = layout.frame.bits
        self.front = assemble_front(layout, self.notes, sequence)
        self.backs = {
            name: assemble_receiver(name, blocks, self.front, self.bits, self.notes)
            for name, blocks in layout.receivers.items()
        }
        self.receivers = list(self.backs)
        self.prefix = "" if layout.transmitter_section == "transmitter" else f"{self.receivers[0]}."
        for stage in self._stages():
            # Receivers with the same random block draw the same numbers, whatever they are called.
            stage.seed = derive_seed(
                seed,
                stage.section.partition(".")[0].replace("transmitters", "transmitter"),
                stage.name.rpartition(".")[2],
            )
        self.modulator = next((stage.block for stage in self.front if isinstance(stage.block, Modulator)), None)
        sender = next((block for block in layout.transmitter if block.takes != COUNT), None)
        self.textbook_modulator = textbook_twin(sender)
        if isinstance(sender, OffsetModulator):
            self.symbol_bits = sender._bits_per_symbol
        elif isinstance(sender, Modulator | FSK):
            self.symbol_bits = sender.bits_per_symbol
        self.batch = self._batch_size()
        self._rehearse()

    @property
    def noise_wire(self) -> Wire | None:
        """The facts just after the noise is added."""
        return next((s.wire for s in reversed(self.front) if isinstance(s.block, AWGN) and s.wire.noise_variance), None)

    @property
    def is_textbook(self) -> bool:
        """Whether the link is plain symbols, a linear channel and white noise, so that theory describes it."""
        return bool(self.textbook_modulator and self.front[-1].wire.textbook and self.noise_wire)

    @property
    def is_flat(self) -> bool:
        """Whether the channel has a single path, and the pulse leaves no interference."""
        wire = self.front[-1].wire
        pulses = [block for block in wire.transmitter if isinstance(block, Pulse)]
        if wire._tap_powers is None or any(pulse._interference > 1e-4 for pulse in pulses):
            return False
        (first, end), (pulse_first, pulse_end) = (
            span_of(wire._tap_powers),
            (0, 1) if wire.pulse is None else span_of(wire.pulse),
        )
        return end - first == pulse_end - pulse_first and not (wire.moving_taps and wire.moving_taps.is_abrupt)

    @property
    def holds_card(self) -> bool:
        """Whether its frames go through a real sound card, in real time."""
        return any(getattr(stage.block, "_holds_card", False) for stage in self.front)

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
            and not self.front[-1].wire._impairments
            and not isinstance(self.modulator, DPSK)
            and all(stage.block._declared_name in _MEMORYLESS for stage in back)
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
                {"taps", "moving_taps"} & set(stage.block.ports)
                and not {"taps", "moving_taps"} & stage.block._given.keys()
                for stage in back
            ),
            "symbol_bits": self.symbol_bits,
            "aid": " and ".join(_aid(stage.block) for stage in back if len(stage.block.inputs) > 1),
            "longest_burst": self.symbol_bits if independent else None,
        }

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        started = time.perf_counter()
        steps = walk(self.front, first_frame, self.clock(self.batch))
        sent = next(steps)[1]
        _, signal, symbols = deque(steps, maxlen=1)[0]  # Keeping no other wire lets their memory be used again.
        shared = time.perf_counter() - started
        for name, outcome in outcomes.items():
            started = time.perf_counter()
            received = signal
            try:
                for stage in self.backs[name]:
                    received = stage.step(first_frame, received, symbols)
            except (DivergenceError, NotFiniteError) as error:
                outcome.divergence = str(error).partition("): ")[2] or str(error)
                continue
            if min(received.shape[1], sent.shape[1]) < self.bits or received.dtype != np.uint8:
                raise LinksimError(
                    f"receivers.{name}: it gave {received.shape[1]} values of type {received.dtype}, not {self.bits} "
                    "bits"
                )
            counts = count_errors(sent, received, self.bits, self.symbol_bits or 1)
            if isinstance(source := self.front[0].block, Speech):
                is_bad = next(
                    (vars(s.block).get("_is_bad") for s in self.backs[name] if s.block.label == "gsm_traffic_decoder"),
                    None,
                )
                counts = np.vstack([counts, score_frames(source, first_frame, received[:, : self.bits], is_bad)])
            outcome.counts.append(counts)
            outcome.seconds += shared + time.perf_counter() - started

    def release(self) -> None:
        for stage in self._stages():
            stage.block.reset()

    def with_training(self, sequence: int) -> "Pipeline":
        """The same link and random numbers, with another training sequence."""
        if not (sequence and self._layout.frame.training):
            return self
        return Pipeline(self._layout.at([], {}), self._seed, sequence)

    def clock(self, frames: int) -> np.ndarray:
        """The source's input for so many frames."""
        return np.empty((frames, self._source_bits), np.uint8)

    def probe(self, frame: int, clock: np.ndarray | None = None, with_taps: bool = False) -> dict[str, np.ndarray]:
        """Every wire of one frame. The wires after an equalizer that diverges are missing."""
        wires: dict[str, np.ndarray] = {}

        def through(stages: list[Stage], signal: np.ndarray, sent: np.ndarray | None) -> tuple[np.ndarray, Any]:
            for stage, output, symbols in walk(stages, frame, signal, sent):
                if is_users(stage.block):
                    stage.check_declaration(signal.shape[1], output)
                signal, sent, wires[stage.name] = output, symbols, output[0]
                if isinstance(stage.block, MovingChannel) and with_taps:
                    wires[f"{stage.name}.taps"] = stage.block.true_taps(output.shape[1])
            return signal, sent

        received = through(self.front, self.clock(1) if clock is None else clock, None)
        for back in self.backs.values():
            with suppress(DivergenceError, NotFiniteError):
                through(back, *received)
        self.release()
        return wires

    def _stages(self) -> Iterator[Stage]:
        yield from self.front
        for back in self.backs.values():
            yield from back

    def _batch_size(self) -> int:
        wire = self.front[-1].wire
        samples = max(self.bits / (wire.bits_per_sample or 1), wire.frame_length or 0) + wire.preamble
        frame_bytes = float(samples) * (8 if wire.is_complex else 4) + self.bits
        state = sum(stage.block.state_bytes() for stage in self._stages())
        slowest = max(sum(stage.block._nanoseconds() for stage in back) for back in self.backs.values())
        room = _CACHE_BYTES * (3 if slowest > 5 else 1)  # A trellis search waits for arithmetic, not for memory.
        fitting = max(int(room / frame_bytes / _LANES), 1) * _LANES
        fitting = min(fitting, max(int(_BATCH_NANOSECONDS / (slowest * samples + 1) / _LANES), 1) * _LANES)
        return max(min(fitting, 1024, int(_BATCH_BYTES / frame_bytes), _STATE_BYTES // max(state, 1)), 1)

    def _rehearse(self) -> None:
        """Size the tail and run one frame, which compiles the kernels and shows mistakes before any long work."""
        front, own_code = self.front, any(is_users(stage.block) for stage in self._stages())
        if self.holds_card:  # One worker, and nothing is played yet.
            self._source_bits, self.front = plan_tail(self.bits, 64, front, self.backs.values())
            self.repeatable, self.batch = False, min(self.batch, 8)
            return
        for spare in (0, 64, 512, 4096, self.bits):  # A user's block may hold back more than its delay.
            self._source_bits, self.front = plan_tail(self.bits, spare, front, self.backs.values())
            if self.front[-1].wire.code and not own_code:  # Words must be whole, and a short frame would be padded.
                self.probe(0)
                return
            if not own_code:
                self.probe(0, self.clock(min(self.batch, _LANES))[:, :160])
                return
            wires = self.probe(0)
            ends = {name: wires.get([*self.front, *back][-1].name) for name, back in self.backs.items()}
            short = {name: len(bits) for name, bits in ends.items() if bits is not None and len(bits) < self.bits}
            if not short:
                again = self.probe(0)
                self.note_if_unrepeatable(
                    all(np.array_equal(wire, again.get(name, ())) for name, wire in wires.items())
                )
                return
        name, count = short.popitem()
        raise LinksimError(f"receivers.{name}: it gives only {count} of {self.bits} bits; check its blocks' rates")


def _aid(block: Block) -> str:
    """What a block that sees the sent symbols does with them."""
    if isinstance(block, Resolver):
        return "delay and phase resolved once per frame"
    return "correct past decisions" if block._built_in else "sees the sent symbols"
