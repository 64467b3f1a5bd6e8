"""`linksim blocks`: the reference, made from the declarations."""

import inspect
import json
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

from linksim.adaptive.catalog import RULES
from linksim.core.block import Block
from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import REQUIRED, declared_parameters
from linksim.experiment.analysis import Report
from linksim.experiment.catalog import built_in_blocks, find_block
from linksim.experiment.link import Frame
from linksim.experiment.stop import Stop

_TABLES: dict[str, Any] = {"frame": Frame, "stop": Stop, "report": Report}
_HEADINGS = {
    "linksim.modem": "Sources, modems, waveforms and framing",
    "linksim.coding": "Codes and interleavers",
    "linksim.speech": "Speech",
    "linksim.gsm": "The GSM traffic channel",
    "channels": "Channels and impairments",
    "hardware": "The sound card",
    "linksim.synchronization": "Synchronisation",
    "equalizers": "Equalizers",
    "linksim.cancellers": "Echo, noise and feedback cancellers",
    "linksim.estimation": "Estimators",
    "linksim.detection": "Change detectors",
    "linksim.core": "For graphs",
    "linksim.adaptive.filters": "Adaptive filters on their own",
    "linksim.adaptive": 'Update rules, for rule = "NAME"',
    "linksim.experiment": "Tables of an experiment file",
}


def _entries() -> dict[str, Any]:
    return built_in_blocks() | RULES | _TABLES


def block_list() -> str:
    """Every name, with the first words of its description."""
    entries, lines = _entries(), []
    width = max(map(len, entries)) + 2
    for package, heading in _HEADINGS.items():
        lines.append(heading)
        for name, declared in list(entries.items()):
            if declared.__module__.startswith(package):
                del entries[name]
                summary = inspect.cleandoc(declared.__doc__).split("\n")[0].split(": ")[0].split(". ")[0].rstrip(".")
                lines.append(f"  {name:{width}}{summary}")
        lines.append("")
    return "\n".join([*lines, "For one block's equation and parameters: linksim blocks NAME"])


def block_reference(name: str) -> str:
    """Description, parameters and ports of one block, rule or table."""
    entries = _entries()
    declared = find_block(name, Path()) if ":" in name else entries[match_name("block", name, entries)]
    if not (isinstance(declared, type) and hasattr(declared, "_declared_name")):
        signature = inspect.signature(declared) if inspect.isfunction(declared) else ""
        return f"{name}{signature}\n\n{inspect.getdoc(declared) or ''}"
    lines = [
        f"{declared._declared_name or name} (in Python, {declared.__name__})",
        "",
        inspect.cleandoc(declared.__doc__ or ""),
        "",
        "Parameters",
    ]
    for parameter in declared_parameters(declared).values():
        default = parameter.default
        shown = (
            " (required)"
            if default is REQUIRED
            else ""
            if default is None
            else f" = {json.dumps(default, default=str)}"
        )
        text = f"{parameter.description} Takes {parameter.expected}.".strip()
        lines += [
            f"  {parameter.name}{shown}",
            textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 6),
        ]
    if not declared_parameters(declared):
        lines.append("  none")
    if issubclass(declared, Block):
        with suppress(LinksimError):  # A block with a required parameter cannot be made here.
            block = declared()
            lines += ["", f"Takes {block.takes}, gives {block.gives.replace('any', 'the same')}."]
            lines += [f"Is told: {', '.join(block.ports)}."] if block.ports else []
    return "\n".join(lines)
