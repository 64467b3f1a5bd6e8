"""The block diagram of a prepared link."""

from collections.abc import Sequence

from linksim.core.diagram import Diagram, DiagramNode, diagram_node
from linksim.link.layout import Layout, Setting
from linksim.link.pipeline import Pipeline
from linksim.link.stage import Stage


def link_diagram(pipelines: Sequence[Pipeline], shown: Layout, swept: Sequence[Setting] = ()) -> Diagram:
    """Blocks show their parameters as `shown` has them, and `swept` ones as swept."""
    diagram: Diagram = {"nodes": {}, "edges": []}

    def add(name: str, node: DiagramNode, previous: str | None) -> str:
        diagram["nodes"][name] = node
        if previous:
            diagram["edges"].append({"source": previous, "target": name, "label": ""})
        return name

    def add_row(stages: list[Stage], previous: str | None, prefix: str) -> str | None:
        for stage in stages:
            previous = add(prefix + stage.name, _node(stage, shown, swept), previous)
        return previous

    for pipeline in pipelines:
        received = add_row(pipeline.front, None, f"{pipeline.prefix}." * bool(pipeline.prefix))
        for receiver, back in pipeline.backs.items():
            add(
                f"{receiver}.",
                {"title": receiver, "details": [], "told": [], "role": "end"},
                add_row(back, received, ""),
            )
    return diagram


def _node(stage: Stage, shown: Layout, swept: Sequence[Setting]) -> DiagramNode:
    block = shown.sections()[stage.address[0]][stage.address[1]] if stage.address else stage.block
    if hasattr(block, "wires") and not hasattr(stage.block, "wires"):  # The link took the graph apart.
        block = stage.block
    node = diagram_node(block.label, block, "block" if stage.address else "appended")
    for address, parameter in (target for setting in swept for target in setting.targets):
        if (address[0], parameter) == ("frame", "training") and stage.section == "frame.training":
            node["details"] = ["length: swept"]
        elif address == stage.address:
            kept = [line for line in node["details"] if not line.startswith(f"{parameter} =")]
            node["details"] = [*kept, f"{parameter}: swept"]
    return node
