"""`linksim blocks`: the reference, made from the declarations."""

import inspect
import json
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

from linksim.adaptive.catalog import RULES
from linksim.analysis.views.analysis import Report
from linksim.core.block import Block
from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import REQUIRED, Declared, Parameter, declared_parameters, file_name
from linksim.experiment.catalog import built_in_blocks, find_block
from linksim.experiment.stop import Stop
from linksim.link.link import Frame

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
    "linksim": "Tables of an experiment file",
}


def named_entries() -> dict[str, Any]:
    """All that has a name in experiment files."""
    return built_in_blocks() | RULES | _TABLES


def by_heading(entries: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """`entries`, each under the first heading that its package has."""
    groups: dict[str, dict[str, Any]] = {heading: {} for heading in _HEADINGS.values()}
    for name, declared in entries.items():
        groups[next(title for key, title in _HEADINGS.items() if declared.__module__.startswith(key))][name] = declared
    return groups


def summary_of(thing: Any) -> str:
    """The first words of a docstring."""
    paragraph = inspect.cleandoc(thing.__doc__).split("\n\n")[0].replace("\n", " ")
    return re.split(r": |(?<!\.)\. ", paragraph)[0].rstrip(".")


def default_of(parameter: Parameter) -> str:
    """As an experiment file would give it; empty if the parameter is unset by default."""
    default = parameter.default
    if isinstance(default, Block):
        return type(default).__name__
    return "required" if default is REQUIRED else "" if default is None else json.dumps(default, default=str)


def signals_of(declared: type) -> list[str]:
    """What a block takes, gives and is told, with its default parameters."""
    if issubclass(declared, Block):
        with suppress(LinksimError):  # A block with a required parameter cannot be made here.
            block = declared()
            told = [f"Is told: {', '.join(block.ports)}."] * bool(block.ports)
            return [f"Takes {block.takes}, gives {block.gives.replace('any', 'the same')}.", *told]
    return []


def block_list() -> str:
    """Every name, with the first words of its description."""
    width, lines = max(map(len, named_entries())) + 2, []
    for heading, group in by_heading(named_entries()).items():
        lines += [heading, *(f"  {name:{width}}{summary_of(declared)}" for name, declared in group.items()), ""]
    return "\n".join([*lines, "For one block's equation and parameters: linksim blocks NAME"])


def block_reference(name: str) -> str:
    """Description, parameters and ports of one block, rule or table."""
    entries = named_entries()
    declared = find_block(name, Path()) if ":" in name else entries[match_name("block", name, entries)]
    if not (isinstance(declared, type) and issubclass(declared, Declared)):
        signature = inspect.signature(declared) if inspect.isfunction(declared) else ""
        return f"{name}{signature}\n\n{inspect.getdoc(declared) or ''}"
    lines = [
        f"{file_name(declared) or name} (in Python, {declared.__name__})",
        "",
        inspect.cleandoc(declared.__doc__ or ""),
        "",
        "Parameters",
    ]
    for parameter in declared_parameters(declared).values():
        default = default_of(parameter)
        shown = " (required)" if parameter.default is REQUIRED else default and f" = {default}"
        text = f"{parameter.description} Takes {parameter.expected}.".strip()
        lines += [
            f"  {parameter.name}{shown}",
            textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 6),
        ]
    if not declared_parameters(declared):
        lines.append("  none")
    return "\n".join([*lines, "", *signals_of(declared)]).rstrip()
