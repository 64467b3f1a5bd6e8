"""Drawing block diagrams."""

import os
from itertools import accumulate
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Polygon

from linksim.core.diagram import Diagram, DiagramNode
from linksim.view.figures import literal, new_figure, save_figure, shortened
from linksim.view.layout import arrange

# In inches.
_LINE, _MARGIN, _ROW_GAP, _LANE, _CHARACTER = 0.16, 0.15, 0.22, 0.13, 0.068
_WIRE = "#444444"
_BOXES: dict[str, dict[str, Any]] = {
    "block": {"facecolor": "#e3f0f9", "edgecolor": "#0072b2"},
    "appended": {"facecolor": "#f6f6f6", "edgecolor": "#888888", "linestyle": (0, (3, 2))},
    "end": {"facecolor": "none", "edgecolor": "none"},
}


def draw_diagram(diagram: Diagram, path: str | os.PathLike[str] | None) -> Figure:
    """What `draw` does for graphs and links."""
    return save_figure(diagram_figure(diagram, interactive=path is None), path)


def diagram_figure(diagram: Diagram, interactive: bool = False) -> Figure:
    """Boxes from left to right. Wires that skip a column or run back go below the boxes."""
    cells = arrange(diagram)
    lines = {name: _lines(node) for name, node in diagram["nodes"].items()}
    widths = [0.0] * (1 + max(column for column, _ in cells.values()))
    heights = [0.0] * (1 + max(row for _, row in cells.values()))
    gaps = [0.34] * len(widths)  # Before each column.
    sizes = {}
    for name, (column, row) in cells.items():
        longest = max(len(text) * (1.3 if style.get("weight") else 1) for text, style in lines[name])
        sizes[name] = (0.16 + _CHARACTER * longest, 0.14 + _LINE * len(lines[name]))
        widths[column], heights[row] = max(widths[column], sizes[name][0]), max(heights[row], sizes[name][1])
    entering: dict[str, list[Any]] = {}
    for edge in diagram["edges"]:
        entering.setdefault(edge["target"], []).append(edge)
    detours = [e for e in diagram["edges"] if _needs_detour(cells, e["source"], e["target"])]
    for name, edges in entering.items():
        column = cells[name][0]
        gaps[column] = max(gaps[column], *(0.24 + 0.1 * len(edges) + 0.06 * len(edge["label"]) for edge in edges))
        edges.sort(key=lambda edge: (edge in detours, cells[edge["source"]][1]))
        sizes[name] = (sizes[name][0], max(sizes[name][1], 0.22 * len(edges) + 0.1))
        heights[cells[name][1]] = max(heights[cells[name][1]], sizes[name][1])
    lefts = list(
        accumulate((width + gap for width, gap in zip(widths, [*gaps[1:], 0.2], strict=True)), initial=_MARGIN)
    )
    tops = list(accumulate((height + _ROW_GAP for height in heights), initial=_MARGIN))
    size = (lefts[-1], tops[-1] + _LANE * len(detours))
    figure = new_figure(size, interactive)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(size[1], 0))
    ax.set_axis_off()

    middles = {name: tops[row] + heights[row] / 2 for name, (_, row) in cells.items()}
    for name, (column, _) in cells.items():
        _draw_box(ax, diagram["nodes"][name]["role"], lines[name], lefts[column], middles[name], *sizes[name])
    for target, edges in entering.items():
        for slot, edge in enumerate(edges):
            source, column = edge["source"], cells[edge["source"]][0]
            start = (lefts[column] + sizes[source][0], middles[source])
            end = (lefts[cells[target][0]], middles[target] + 0.22 * slot - (0.11 * (len(edges) - 1)))
            turn = end[0] - gaps[cells[target][0]] + 0.12 + 0.08 * slot
            corners = [(turn, start[1])]
            if edge in detours:
                lane, leave = tops[-1] + _LANE * (detours.index(edge) - 0.5), lefts[column] + widths[column] + 0.06
                corners = [(leave, start[1]), (leave, lane), (turn, lane)]
            _draw_wire(ax, [start, *corners, (turn, end[1]), end], edge["label"])
    return figure


def _needs_detour(cells: dict[str, tuple[int, int]], source: str, target: str) -> bool:
    (first, row), (last, _) = cells[source], cells[target]
    return last <= first or any((column, row) in cells.values() for column in range(first + 1, last))


def _lines(node: DiagramNode) -> list[tuple[str, dict[str, Any]]]:
    lines: list[tuple[str, dict[str, Any]]] = [(shortened(node["title"], 32), {"size": 9, "weight": "bold"})]
    lines += [(shortened(detail, 48), {"size": 8}) for detail in node["details"]]
    if node["told"]:
        lines.append(
            ("given: " + ", ".join(port.partition("_")[0] for port in node["told"]), {"size": 8, "color": "#b34700"})
        )
    return lines


def _draw_box(ax: Any, role: str, lines: list[Any], left: float, middle: float, width: float, height: float) -> None:
    corner = (left, middle - height / 2)
    ax.add_artist(FancyBboxPatch(corner, width, height, boxstyle="round,pad=0,rounding_size=0.05", **_BOXES[role]))
    for number, (text, style) in enumerate(lines):
        y = middle + _LINE * (number - (len(lines) - 1) / 2)
        ax.text(left + width / 2, y, literal(text), ha="center", va="center", **style)


def _draw_wire(ax: Any, corners: list[tuple[float, float]], label: str) -> None:
    x, y = corners[-1]
    ax.add_artist(Line2D(*zip(*corners[:-1], (x - 0.05, y), strict=True), color=_WIRE, linewidth=1))
    ax.add_artist(Polygon([(x, y), (x - 0.09, y - 0.035), (x - 0.09, y + 0.035)], color=_WIRE, linewidth=0))
    if label:
        ax.text(x - 0.1, y - 0.02, literal(label), ha="right", va="bottom", size=7, color=_WIRE)
