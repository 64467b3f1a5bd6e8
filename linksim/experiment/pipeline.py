"""A link made ready for one point of a sweep."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from channels.awgn import AWGN
from linksim.core.diagram import Diagram, diagram_node
from linksim.core.errors import DivergenceError, LinksimError, NotFiniteError, blaming_user_code, located
from linksim.core.function import Function
from linksim.core.graph import Graph
from linksim.core.random import derive_seed
from linksim.core.wire import BITS, COUNT, Wire
from linksim.experiment.assembly import Stage, assemble_front, assemble_receiver
from linksim.experiment.counting import count_errors
from linksim.experiment.settings import Layout, Setting
from linksim.experiment.trial import Outcome, Trial
from linksim.modem.demapper import Demapper
from linksim.modem.dpsk import DPSK
from linksim.modem.framing import Deframe
from linksim.modem.modulator import Modulator

_CACHE_BYTES = 1_300_000  # A batch's samples and bits: near the L2 cache, and enough to hide Python's overhead.
_BATCH_BYTES = 1 << 24
_STATE_BYTES = 1 << 27
_LANES = 16
_MEMORYLESS = ("one_tap", "gain", "delay", "deframe", "demapper", "hard_decision")


class Pipeline(Trial):
    """Runs frames through the shared front and then through each receiver."""

    def __init__(self, layout: Layout, seed: int) -> None:
        self.notes: list[str] = []
        self.bits = layout.frame.bits
        self.front = assemble_front(layout, self.notes)
        self.backs = {name: assemble_receiver(name, blocks, self.front) for name, blocks in layout.receivers.items()}
        self.receivers = list(self.backs)
        for stage in self._stages():
            # Receivers with the same random block draw the same numbers, whatever they are called.
            stage.seed = derive_seed(seed, stage.section.partition(".")[0], stage.name.rpartition(".")[2])
        self.modulator = next((stage.block for stage in self.front if isinstance(stage.block, Modulator)), None)
        if self.modulator is not None and self.front[1].block is self.modulator:
            self.symbol_bits = self.modulator.bits_per_symbol
        whole = self.modulator.bits_per_symbol if self.modulator else 1
        late = max(_lag_in_bits([*self.front, *back]) for back in self.backs.values())
        self._sent_bits = math.ceil((self.bits + late) / whole) * whole
        self.batch = self._batch_size()
        self._rehearse(whole)

    @property
    def noise_wire(self) -> Wire | None:
        """The facts just after the noise is added."""
        return next((s.wire for s in reversed(self.front) if isinstance(s.block, AWGN) and s.wire.noise_variance), None)

    @property
    def is_textbook(self) -> bool:
        """Whether the link is plain symbols, a fixed filter and white noise, so that theory describes it."""
        return bool(self.symbol_bits and self.front[-1].wire.textbook and self.noise_wire)

    @property
    def is_flat(self) -> bool:
        """Whether the channel has a single path."""
        taps = self.front[-1].wire.taps
        return taps is not None and np.count_nonzero(taps) == 1

    def facts(self, receiver: str) -> dict[str, Any]:
        back = self.backs[receiver]
        independent = (
            self.is_textbook
            and self.is_flat
            and not isinstance(self.modulator, DPSK)
            and all(stage.block.declared_name in _MEMORYLESS for stage in back)
        )
        facts: dict[str, Any] = {}
        if (wire := self.noise_wire) and wire.noise_variance and wire.bits_per_sample:
            density = wire.noise_variance * (1 if wire.is_complex else 2)
            ratios = {
                "ebn0_db": wire.power / wire.bits_per_sample / density,
                "esn0_db": wire.power * wire.samples_per_symbol / density,
                "snr_db": wire.power / wire.noise_variance,
            }
            facts = {name: round(10 * math.log10(ratio), 9) + 0.0 for name, ratio in ratios.items()}
            facts["noise_variance"] = wire.noise_variance
        coded = [stage.wire.bits_per_sample for stage in self.front if stage.wire.kind == BITS]
        return facts | {
            "code_rate": float(coded[-1] or 1),
            "told_true_channel": any("taps" in stage.block.ports for stage in back),
            "longest_burst": self.symbol_bits if independent else None,
        }

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        started = time.perf_counter()
        sent = _step(self.front[0], first_frame, np.empty((self.batch, self._sent_bits), np.uint8))
        signal = sent
        for stage in self.front[1:]:
            signal = _step(stage, first_frame, signal)
        shared = time.perf_counter() - started
        for name, outcome in outcomes.items():
            started = time.perf_counter()
            received = signal
            try:
                for stage in self.backs[name]:
                    received = _step(stage, first_frame, received)
            except (DivergenceError, NotFiniteError) as error:
                outcome.divergence = str(error).partition("): ")[2] or str(error)
                continue
            if min(received.shape[1], sent.shape[1]) < self.bits or received.dtype != np.uint8:
                raise LinksimError(
                    f"receivers.{name}: it gave {received.shape[1]} values of type {received.dtype}, not {self.bits} "
                    "bits"
                )
            outcome.counts.append(count_errors(sent, received, self.bits, self.symbol_bits or 1))
            outcome.seconds += shared + time.perf_counter() - started

    def release(self) -> None:
        for stage in self._stages():
            stage.block.reset()

    def probe(self, frame: int, sent_bits: int | None = None) -> dict[str, np.ndarray]:
        """Every wire of one frame. The wires after an equalizer that diverges are missing."""
        wires: dict[str, np.ndarray] = {}

        def through(stages: list[Stage], signal: np.ndarray) -> np.ndarray:
            for stage in stages:
                output = _step(stage, frame, signal)
                if _is_users(stage):
                    _check_declaration(stage, signal, output)
                signal, wires[stage.name] = output, output[0]
            return signal

        signal = through(self.front, np.empty((1, sent_bits or self._sent_bits), np.uint8))
        for back in self.backs.values():
            with suppress(DivergenceError, NotFiniteError):
                through(back, signal)
        self.release()
        return wires

    def demapper_input(self, receiver: str) -> str | None:
        """The name of the wire on which `receiver` holds its symbol estimates."""
        stages = [self.front[-1], *self.backs[receiver]]
        return next((s.name for s, after in pairwise(stages) if isinstance(after.block, Demapper)), None)

    def diagram(self, swept: Sequence[Setting], shown: Layout) -> Diagram:
        """The whole link. Blocks show their parameters as `shown` has them, and `swept` ones as swept."""
        diagram: Diagram = {"nodes": {}, "edges": []}
        rows = [(None, self.front), *((self.front[-1].name, back) for back in self.backs.values())]
        for (previous, stages), receiver in zip(rows, [None, *self.backs], strict=True):
            for stage in stages:
                block = shown.sections()[stage.address[0]][stage.address[1]] if stage.address else stage.block
                node = diagram_node(block.label, block, "block" if stage.address else "appended")
                address = ("frame", 0) if stage.section == "frame.training" else stage.address
                for setting in swept:
                    if address in setting.addresses and (address != ("frame", 0) or setting.parameter == "training"):
                        kept = [line for line in node["details"] if not line.startswith(f"{setting.parameter} =")]
                        node["details"] = [*(kept if stage.address else []), f"{setting.parameter}: swept"]
                diagram["nodes"][stage.name] = node
                if previous:
                    diagram["edges"].append({"source": previous, "target": stage.name, "label": ""})
                previous = stage.name
            if receiver is not None and previous:
                diagram["nodes"][f"{receiver}."] = {"title": receiver, "details": [], "told": [], "role": "end"}
                diagram["edges"].append({"source": previous, "target": f"{receiver}.", "label": ""})
        return diagram

    def _stages(self) -> Iterator[Stage]:
        yield from self.front
        for back in self.backs.values():
            yield from back

    def _batch_size(self) -> int:
        wire = self.front[-1].wire
        samples = self.bits / (wire.bits_per_sample or 1) + wire.preamble
        frame_bytes = float(samples) * (8 if wire.is_complex else 4) + self.bits
        state = sum(stage.block.state_bytes() for stage in self._stages())
        fitting = max(int(_CACHE_BYTES / frame_bytes / _LANES), 1) * _LANES
        return max(min(fitting, 1024, int(_BATCH_BYTES / frame_bytes), _STATE_BYTES // max(state, 1)), 1)

    def _rehearse(self, whole: int) -> None:
        """Run one frame, which compiles the kernels and shows mistakes before any long work."""
        if not any(map(_is_users, self._stages())):
            self.probe(0, min(self._sent_bits, 16 * whole))
            return
        for extra in (0, 64, 512, 4096, self.bits):  # A user's block may hold back more than its delay.
            wires = self.probe(0, self._sent_bits + extra * whole)
            lengths = {
                name: len(wires.get(back[-1].name if back else self.front[-1].name, range(self.bits)))
                for name, back in self.backs.items()
            }
            if min(lengths.values()) >= self.bits:
                self._sent_bits += extra * whole
                return
        name = min(lengths, key=lambda receiver: lengths[receiver])
        raise LinksimError(
            f"receivers.{name}: it gives only {lengths[name]} of {self.bits} bits; check its blocks' rates"
        )


def _is_users(stage: Stage) -> bool:
    return not stage.block._built_in or isinstance(stage.block, Function | Graph)


def _step(stage: Stage, first_frame: int, signal: np.ndarray) -> np.ndarray:
    block = stage.block.reset(stage.seed, first_frame)
    try:
        return block._step(signal)
    except Exception:
        with located(stage.place):
            if not _is_users(stage):
                raise
            with blaming_user_code(block.label):
                raise


def _lag_in_bits(stages: list[Stage]) -> Fraction:
    """How many bits must follow the payload to push its last one through."""
    rate, lag = Fraction(1), Fraction(0)
    for stage in stages:
        rate *= Fraction(stage.block.rate).limit_denominator()
        if isinstance(stage.block, Deframe):
            lag += stage.block.told.signal_delay / rate
    return lag


def _check_declaration(stage: Stage, signal: np.ndarray, output: np.ndarray) -> None:
    """A wrong rate or kind would give a wrong curve without any error, so compare them with what the block did."""
    block = stage.block
    how = (
        "ls.Function(f, {0}=...), or {0} = ... in its entry"
        if isinstance(block, Function)
        else "{0} = ... in the class"
    )
    if stage.wire.kind != BITS and output.dtype.kind in "biu" and np.isin(output, (0, 1)).all():
        raise LinksimError(f'{stage.place}: it returns bits; declare that they are "bits" with {how.format("gives")}')
    if stage.wire.kind == BITS and not np.isin(output, (0, 1)).all():
        raise LinksimError(f'{stage.place}: it returns more than bits; declare "samples" with {how.format("gives")}')
    expected = signal.shape[1] * block.rate
    if block.takes != COUNT and abs(output.shape[1] - expected) > abs(block.delay) + max(0.1 * expected, 8):
        raise LinksimError(
            f"{stage.place}: it turned {signal.shape[1]} samples into {output.shape[1]}, but its rate is "
            f"{float(block.rate):g}; declare the outputs per input with {how.format('rate')}"
        )
