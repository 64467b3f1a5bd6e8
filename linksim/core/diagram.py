"""A block diagram as plain data, so that results can store it and the view can draw it."""

import textwrap
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from linksim.core.block import Block
from linksim.core.parameters import declared_parameters

_PORTS_SHOWN = ("training", "taps", "doppler", "noise_variance")


class DiagramNode(TypedDict):
    title: str
    details: list[str]
    told: list[str]
    role: str  # "block", "appended" (by the link) or "end".


class DiagramEdge(TypedDict):
    source: str
    target: str
    label: str


class Diagram(TypedDict):
    nodes: dict[str, DiagramNode]
    edges: list[DiagramEdge]


def diagram_node(title: str, block: Block, role: str = "block") -> DiagramNode:
    """A box for `block`. It lists the first parameter, and those that differ from their defaults."""
    declared = declared_parameters(type(block))
    details = [] if title.rstrip("_0123456789") == block.label.lower() or title == block.label else [block.label]
    for position, (name, value) in enumerate(block.parameters.items()):
        default = declared[name].default if name in declared else None
        if value is not None and (position == 0 or name == "rule" or isinstance(value, np.ndarray) or value != default):
            details.append(f"{name} = {short_text(value)}")
    details += textwrap.wrap(", ".join(getattr(block, "blocks", ())), 28)  # What a graph holds.
    return {"title": title, "details": details, "told": [p for p in _PORTS_SHOWN if p in block.ports], "role": role}


def short_text(value: Any) -> str:
    """A parameter's value in a few characters."""
    if isinstance(value, np.ndarray | list | tuple):
        text = f"[{', '.join(map(short_text, value[:6]))}]"
        return text if len(value) <= 6 and len(text) <= 40 else f"{len(value)} values"
    if isinstance(value, complex):
        return f"{value.real:g}" if not value.imag else f"{value:g}" if value.real else f"{value.imag:g}j"
    return f"{value:g}" if isinstance(value, float) else str(value)


def setting_texts(values: Mapping[str, Any]) -> list[str]:
    """Each axis and its value, as text."""
    return [f"{axis} = {short_text(value)}" for axis, value in values.items()]
