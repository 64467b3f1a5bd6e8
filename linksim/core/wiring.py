"""The structure of a graph: which port feeds which, where the loops are, and the order in which blocks run."""

import graphlib
from collections.abc import Mapping, Sequence

from linksim.core.basic import Delay
from linksim.core.block import Block
from linksim.core.diagram import Diagram, DiagramEdge, DiagramNode
from linksim.core.errors import LinksimError, brief, match_name

INPUT, OUTPUT = "input", "output"
Port = tuple[str, str]  # The block's name and the port's.


class Wiring:
    """Checks a list of wires and works out what running them needs."""

    def __init__(self, blocks: Mapping[str, Block], wires: Sequence[tuple[str, str]]) -> None:
        self._blocks = blocks
        for name in blocks:
            if not isinstance(name, str) or "." in name or name in (INPUT, OUTPUT):
                raise LinksimError(
                    f"{brief(name)} cannot name a block; use text with no dot, other than input or output"
                )
        self.sources: dict[Port, Port] = {}  # What feeds each input port.
        for wire in wires:
            if not (isinstance(wire, tuple | list) and len(wire) == 2 and all(isinstance(end, str) for end in wire)):
                raise LinksimError(f'a wire is a pair of names such as ("input", "sum.first"), not {brief(wire)}')
            target = self._port(wire[1], OUTPUT)
            if target in self.sources:
                raise LinksimError(f"two wires end at '{wire[1]}'; join signals with an Add block")
            self.sources[target] = self._port(wire[0], INPUT)
        self.inputs = tuple(dict.fromkeys(port for name, port in self.sources.values() if name == INPUT))
        self.outputs = tuple(port for name, port in self.sources if name == OUTPUT)
        if not (self.inputs and self.outputs):
            raise LinksimError('a graph needs a wire from "input" and a wire to "output"')
        for name, block in blocks.items():
            for port in block.inputs:
                if (name, port) not in self.sources:
                    raise LinksimError(f"nothing is wired to '{name}.{port}'; add a wire that ends there")
        self.forward = self._reach_from_input()
        self.loop_delays = [name for name, block in blocks.items() if isinstance(block, Delay) and self._loops(name)]
        self.order = self._running_order()

    def block_named(self, name: str) -> str:
        return match_name("block", name, self._blocks)

    def source_port(self, end: str) -> Port:
        name, port = self._port(end, INPUT)
        return (name, match_name("input", port, self.inputs)) if name == INPUT else (name, port)

    def main_path(self) -> list[str]:
        """The blocks on the shortest way from the input to the first output."""
        reached_from = dict(self.forward)
        path, name = [], self.sources[OUTPUT, self.outputs[0]][0]
        while name != INPUT:
            path.append(name)
            name = reached_from[name][0]
        return path[::-1]

    def diagram(self, nodes: dict[str, DiagramNode]) -> Diagram:
        def node_of(end: Port) -> str:
            if end[0] not in (INPUT, OUTPUT):
                return end[0]
            title = end[0] if end[1] == "signal" else end[1]
            nodes[".".join(end)] = {"title": title, "details": [], "told": [], "role": "end"}
            return ".".join(end)

        edges: list[DiagramEdge] = []
        for target, source in self.sources.items():
            labels = [source[1]] if source[0] != INPUT and len(self._blocks[source[0]].outputs) > 1 else []
            labels += [target[1]] if target[0] != OUTPUT and len(self._blocks[target[0]].inputs) > 1 else []
            edges.append(
                {"source": node_of(source), "target": node_of(target), "label": " \N{RIGHTWARDS ARROW} ".join(labels)}
            )
        return {"nodes": nodes, "edges": edges}

    def _port(self, end: str, own_end: str) -> Port:
        """Parse one end of a wire. `own_end` is INPUT for the end it leaves, and OUTPUT for the end it enters."""
        name, _, port = end.partition(".")
        name = match_name("block", name, [*self._blocks, own_end])
        if name == own_end:
            return name, port or "signal"
        ports = self._blocks[name].outputs if own_end == INPUT else self._blocks[name].inputs
        if not port and len(ports) > 1:
            raise LinksimError(f"'{name}' has several ports; write {' or '.join(f'{name}.{port}' for port in ports)}")
        return name, match_name(f"port of {name}", port or ports[0], ports)

    def _reach_from_input(self) -> list[tuple[str, Port]]:
        """Each block, breadth first, with the port from which the input first reaches it."""
        reached: dict[str, Port] = {}
        queue = [INPUT]
        for current in queue:
            for (name, _), source in self.sources.items():
                if source[0] == current and name != OUTPUT and name not in reached:
                    reached[name] = source
                    queue.append(name)
        if missing := [name for name in self._blocks if name not in reached]:
            raise LinksimError(f"no signal reaches '{missing[0]}' from the input; wire it in or remove it")
        return list(reached.items())

    def _feeders(self, name: str) -> set[str]:
        return {self.sources[name, port][0] for port in self._blocks[name].inputs} - {INPUT}

    def _loops(self, name: str) -> bool:
        upstream = list(self._feeders(name))
        for current in upstream:
            upstream.extend(self._feeders(current).difference(upstream))
        return name in upstream

    def _running_order(self) -> list[str]:
        needs = {name: sorted(self._feeders(name)) for name in self._blocks if name not in self.loop_delays}
        try:
            return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs]
        except graphlib.CycleError as error:
            raise LinksimError(f"the loop {' -> '.join(error.args[1])} has no delay; put a Delay block in it") from None
