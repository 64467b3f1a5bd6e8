"""Blocks wired by named ports, with fan-out and feedback."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from linksim.core.antennas import mixes, unfolded, without_single_antenna
from linksim.core.basic import Add
from linksim.core.block import Block
from linksim.core.diagram import Diagram, diagram_node
from linksim.core.errors import LinksimError, located
from linksim.core.function import as_block
from linksim.core.parameters import keep_attributes
from linksim.core.ports import PORTS
from linksim.core.random import derive_seed
from linksim.core.role import Role, role_of, run_frames
from linksim.core.signals import ANY, COUNT
from linksim.core.streaming import as_called, attach, feed, start_streams, wire_up
from linksim.core.traits import Traits
from linksim.core.wire import Wire, overridden, summed
from linksim.core.wiring import INPUT, OUTPUT, Port, Wiring


class Probe:
    """Records what passes over one wire. `Graph.probe` makes one; resetting the graph empties it."""

    def __init__(self) -> None:
        self._chunks: list[np.ndarray] = []

    @property
    def data(self) -> np.ndarray:
        """Everything recorded so far, with time on the last axis."""
        return np.concatenate(self._chunks, axis=-1) if self._chunks else np.zeros(0)


class Graph(Role):
    """Blocks wired together freely, with branches and feedback loops.

    A graph is itself a block. `blocks` is a dictionary of blocks by name, and `wires` is a list of pairs (from, to).
    Each end of a wire is "block.port", or just "block" if it has only one such port. The graph's own ends are "input"
    and "output", or "input.name" and "output.name" if it has several. A loop must pass through a `Delay`.

    >>> echo = ls.Graph(
    ...     blocks={"sum": ls.Add(), "wait": ls.Delay(2), "loss": ls.Gain(0.5)},
    ...     wires=[("input", "sum.first"), ("sum", "output"),
    ...            ("sum", "wait"), ("wait", "loss"), ("loss", "sum.second")],
    ... )
    >>> fed_back = echo.probe("loss")
    >>> echo([1.0, 0, 0, 0, 0])
    array([1.  , 0.  , 0.5 , 0.  , 0.25])
    >>> fed_back.data
    array([0.  , 0.  , 0.5 , 0.  , 0.25])
    """

    _is_framed = False

    def __init__(self, blocks: Mapping[str, Any], wires: Iterable[tuple[str, str]]) -> None:
        self.blocks = {name: as_block(block) for name, block in blocks.items()}
        if len({id(block) for block in self.blocks.values()}) < len(self.blocks):
            raise LinksimError("one block stands in two places, which would share its state; use block.copy()")
        self.wires = list(wires)
        self._wiring = Wiring(self.blocks, self.wires)
        self._probes: dict[Port, Probe] = {}
        keep_attributes(self)

    def __getitem__(self, name: str) -> Block:
        return self.blocks[self._wiring.block_named(name)]

    def __repr__(self) -> str:
        return f"Graph({self.blocks!r}, {self.wires!r})"

    def probe(self, wire: str) -> Probe:
        """Record the wire that leaves "block", "block.port" or "input" from now on.

        For a channel that changes, "block.taps" records its true taps: (taps, time) or (streams, taps, time).
        """
        name, _, port = wire.partition(".")
        if port == "taps" and hasattr(self.blocks.get(name), "true_taps"):
            if self._streams:
                raise LinksimError(f"probe '{wire}' before the first chunk, or call reset() first")
            return self._probes.setdefault((name, port), Probe())
        return self._probes.setdefault(self._wiring.source_port(wire), Probe())

    def diagram(self) -> Diagram:
        """The boxes and arrows that `draw` draws."""
        return self._wiring.diagram({name: diagram_node(name, block) for name, block in self.blocks.items()})

    def draw(self, path: str | Path | None = None) -> Any:
        """Draw the block diagram, save it if `path` (.svg, .png or .pdf) is given, and return the figure."""
        from linksim.view.diagram import draw_diagram

        return draw_diagram(self.diagram(), path)

    def _repr_html_(self) -> str:
        from linksim.view.report import diagram_html

        return diagram_html(self.diagram())

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._wiring.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._wiring.outputs

    @property
    def ports(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(port for block in self.blocks.values() for port in block.ports))

    @property
    def takes(self) -> str:
        kinds = {self.blocks[name].takes for name, source in self._wiring.forward if source[0] == INPUT}
        return kinds.pop() if len(kinds) == 1 else ANY

    @property
    def gives(self) -> str:
        return next((block.gives for block in reversed(self._main_path) if block.gives != ANY), ANY)

    @property
    def traits(self) -> Traits:
        path = self._main_path
        is_row = len(path) == len(self.blocks) and not self._given and all(len(block.inputs) == 1 for block in path)
        is_row = is_row and len(self.outputs) == 1 and all(len(block.outputs) == 1 for block in path)
        return Traits(
            in_words=all(role_of(block).traits.in_words for block in path),
            parts=tuple(path) if is_row else (),
            mixes_antennas=self._wire.antennas > 1 or any(map(mixes, self.blocks.values())),
        )

    @property
    def _takes_antennas(self) -> bool:
        if {"antennas", "matrix_taps"} & self._given.keys():
            return overridden(self._wire, self._given).antennas > 1
        first = self.blocks[self._wiring.forward[0][0]] if self.blocks else None
        return first is not None and first._takes_antennas

    @property
    def rate(self) -> Fraction:
        return math.prod((Fraction(block.rate).limit_denominator() for block in self._main_path), start=Fraction(1))

    @property
    def delay(self) -> int:
        """The delay along the shortest path from the input to the first output."""
        before, after = overridden(self._wire, self._given), self.describe(self._wire)
        return after.signal_delay + after.preamble - round((before.signal_delay + before.preamble) * self.rate)

    @cached_property
    def _main_path(self) -> list[Block]:
        return [self.blocks[name] for name in self._wiring.main_path()]

    def convert_input(self, signal: Any) -> Any:
        first = [self.blocks[name] for name, source in self._wiring.forward if source[0] == INPUT]
        return role_of(first[0]).convert_input(signal) if len(first) == 1 else signal

    def _tellable_ports(self) -> tuple[str, ...]:
        return tuple(PORTS)

    def describe(self, wire: Wire) -> Wire:
        facts = {INPUT: overridden(wire, self._given)}
        forward = dict(self._wiring.forward)
        for name in forward if self._wiring.loop_delays else self._wiring.order:
            block = self.blocks[name]
            with located(f"block '{name}'"):
                facts[name] = wire_up(block, facts[forward[name][0]])
                if isinstance(block, Add) and not self._wiring.loop_delays and len(self.inputs) == 1:
                    branches = [facts[self._wiring.sources[name, port][0]] for port in block.inputs]
                    facts[name] = summed(facts[INPUT], *branches) or facts[name]
        return facts[self._wiring.sources[OUTPUT, self.outputs[0]][0]]

    def backlog(self, length: int) -> int:
        return math.ceil(sum(role_of(block).backlog(length) for block in self._main_path) / min(float(self.rate), 1))

    def process_frames(self, *arrays: np.ndarray) -> Any:
        self._is_framed = not self._wiring.loop_delays
        return feed(self, *arrays)

    def state_bytes(self) -> int:
        return sum(block.state_bytes() for block in self.blocks.values())

    def output_length(self, length: int) -> int:
        path = self._main_path
        if self.rate == 1 or all(
            not isinstance(block, Role) or type(block).output_length is Role.output_length for block in path
        ):
            return super().output_length(length)
        for block in self._main_path:  # A transmitter that works on groups sends the last one whole.
            length = role_of(block).output_length(length)
        return length

    def reset(self, seed: int | None = None, first_stream: int | None = None) -> Self:
        for name, block in self.blocks.items():
            block.reset(None if seed is None else derive_seed(seed, name), first_stream)
        for probe in self._probes.values():
            probe._chunks.clear()
        return super().reset()

    def replace(self, **changes: Any) -> Self:
        """A fresh copy. A key "block.parameter" changes a parameter of one of its blocks."""
        graph = self.copy().reset()
        by_block: dict[str, dict[str, Any]] = {}
        for key, value in changes.items():
            name, _, parameter = key.partition(".")
            by_block.setdefault(self._wiring.block_named(name), {})[parameter] = value
        graph.blocks.update({name: graph.blocks[name].replace(**own) for name, own in by_block.items()})
        attach(graph, Wire())
        return graph

    def start(self, streams: int, dtype: np.dtype) -> None:
        if self._wire.kind == ANY:  # Outside a link, only the first chunk says what the samples are like.
            precision = np.float32 if dtype.char in "fF" else np.float64
            self._wire = self._wire.but(is_complex=dtype.kind == "c", precision=precision)
        self.describe(self._wire)
        if self._wiring.loop_delays:
            self._start_loops(streams, dtype)

    def process(self, *signals: np.ndarray) -> Any:
        signals, length = tuple(map(without_single_antenna, signals)), signals[0].shape[-1]
        step = min((self.blocks[name].delay for name in self._wiring.loop_delays), default=length) or 1
        starts = range(0, length or 1, step)
        chunks = [self._advance([signal[..., start : start + step] for signal in signals]) for start in starts]
        outputs = [
            parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1) for parts in zip(*chunks, strict=True)
        ]
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    def _advance(self, signals: list[np.ndarray]) -> list[np.ndarray]:
        """Run one chunk that is no longer than any loop's delay, so the delays already hold their output."""
        values = self._evaluate(signals)
        for name in self._wiring.loop_delays:
            arrived = values[self._wiring.sources[name, "signal"]]
            if arrived.shape != signals[0].shape:
                raise LinksimError(f"the loop through '{name}' changes the rate; a loop must run at the input's rate")
            feed(self.blocks[name], arrived)
        for port, probe in self._probes.items():
            recorded = values[port].copy() if port in values else self._true_taps(port[0], values[port[0], "output"])
            probe._chunks.append(as_called(self, recorded))
        return [values[self._wiring.sources[OUTPUT, port]] for port in self.outputs]

    def _true_taps(self, name: str, output: np.ndarray) -> np.ndarray:
        readers = vars(self).setdefault("_tap_readers", {})
        if name not in readers:
            channel: Any = self.blocks[name]
            readers[name] = channel.moving_taps.open(len(output), output.dtype)
        return readers[name](output.shape[-1])

    def _evaluate(self, signals: list[np.ndarray]) -> dict[Port, np.ndarray]:
        values = {(INPUT, port): signal for port, signal in zip(self.inputs, signals, strict=True)}
        for name in self._wiring.loop_delays:
            held = vars(self.blocks[name])["_held"][:, : signals[0].shape[-1]]
            values[name, "output"] = unfolded(held, self._antennas_fed)
        for name in self._wiring.order:
            block = self.blocks[name]
            arrays = [values[self._wiring.sources[name, port]] for port in block.inputs]
            if len({array.shape[-1] for array in arrays}) > 1 and block.takes != COUNT:
                raise LinksimError(f"the inputs of '{name}' differ in length; its branches must run at one rate")
            result = run_frames(block, *arrays) if self._is_framed else feed(block, *arrays)
            results = result if isinstance(result, tuple) else (result,)
            values.update({(name, port): array for port, array in zip(block.outputs, results, strict=True)})
        return values

    def _start_loops(self, streams: int, dtype: np.dtype) -> None:
        """Find, on copies, the sample type that comes back around each loop: a complex gain may lie on the way."""
        types = dict.fromkeys(self._wiring.loop_delays, dtype)
        for _ in self._wiring.loop_delays:
            trial = self.copy().reset()
            for name, loop_type in types.items():
                trial._start_delay(name, 1, self._antennas_fed, loop_type)
            trial._antennas_fed = self._antennas_fed
            values = trial._evaluate(
                [unfolded(np.zeros((self._antennas_fed, 1), dtype), self._antennas_fed)] * len(self.inputs)
            )
            types = {name: values[self._wiring.sources[name, "signal"]].dtype for name in types}
        for name, loop_type in types.items():
            self._start_delay(name, streams, self._antennas_fed, loop_type)

    def _start_delay(self, name: str, streams: int, antennas: int, dtype: np.dtype) -> None:
        self.blocks[name]._antennas_fed = antennas
        start_streams(self.blocks[name], streams * antennas, dtype)
