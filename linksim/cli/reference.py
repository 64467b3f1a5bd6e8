"""`linksim blocks`: the reference, made from the declarations."""

import inspect
import json
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

import linksim as ls
from linksim.adaptive.catalog import RULES
from linksim.analysis.views.analysis import Report
from linksim.cli.plain_math import plain_math
from linksim.core.block import Block
from linksim.core.errors import LinksimError, match_name, plain_name
from linksim.core.parameters import REQUIRED, Declared, Parameter, declared_parameters
from linksim.experiment.catalog import built_in_blocks, find_block
from linksim.experiment.stop import Stop
from linksim.link.advance import Advance
from linksim.link.antenna_mean import AntennaMean
from linksim.link.levels import LevelMap
from linksim.link.link import Frame
from linksim.link.resolver import Resolver
from linksim.link.soft_scale import Calibration
from linksim.link.tail import Tail
from linksim.reception.centering import Centered

# linksim makes these, so their constructors are internal.
RESULT_CLASSES = {
    *("Analysis", "Call", "Cancellation", "EchoScene", "Estimates", "Evaluation", "FittedModel", "JumpSearch"),
    *("LiveRun", "Measurement", "Monitoring", "Reception", "Recording", "Results", "Segmentation", "Transfer", "Wire"),
    *("Capacity", "Equalization", "StatisticalEye", "WirelineResult"),
}
_TABLES: dict[str, Any] = {"frame": Frame, "stop": Stop, "report": Report}
# No file can list these, but `link.explain()` and the reports name them.
_ADDED = {
    "advance": Advance,
    "antenna_mean": AntennaMean,
    "calibration": Calibration,
    "level_map": LevelMap,
    "resolve": Resolver,
    "tail": Tail,
    "Centered": Centered,
}
_ADDED_HEADING = "Blocks that only linksim itself adds"
_HEADINGS = {
    "linksim.modem": "Sources, modems, waveforms and framing",
    "linksim.coding": "Codes and interleavers",
    "linksim.speech": "Speech coders",
    "linksim.gsm": "The GSM traffic channel",
    "channels": "Channels and impairments",
    "linksim.serdes": "Wireline transmitters and receivers",
    "linksim.antennas": "Several antennas",
    "hardware": "The sound card",
    "linksim.synchronization": "Synchronization",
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


def described_entries() -> dict[str, Any]:
    """The named entries, the blocks that only Python can give, and those that only linksim adds."""
    named = named_entries()
    unnamed = {
        name: thing
        for name in dir(ls)
        if isinstance(thing := getattr(ls, name), type) and issubclass(thing, Block) and thing not in named.values()
    }
    return named | {name: block for name, block in unnamed.items() if declared_parameters(block)} | _ADDED


def by_heading(entries: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """`entries`, each under the first heading that its package has."""
    groups: dict[str, dict[str, Any]] = {heading: {} for heading in (*_HEADINGS.values(), _ADDED_HEADING)}
    for name, declared in entries.items():
        heading = next(title for key, title in _HEADINGS.items() if declared.__module__.startswith(key))
        groups[_ADDED_HEADING if name in _ADDED else heading][name] = declared
    return groups


def summary_of(thing: Any) -> str:
    """The first words of a docstring."""
    paragraph = plain_math(inspect.cleandoc(thing.__doc__)).split("\n\n")[0].replace("\n", " ")
    return re.split(r": |(?<!\.)\. ", paragraph)[0].rstrip(".")


def default_of(parameter: Parameter) -> str:
    """As an experiment file would give it; empty if the parameter is unset by default."""
    default = parameter.default
    if isinstance(default, Block):
        return type(default).__name__
    return "required" if default is REQUIRED else "" if default is None else json.dumps(default, default=str)


def signals_of(declared: type) -> list[str]:
    """What a block takes and gives, and the side information that it gets, with its default parameters."""
    if issubclass(declared, Block) and declared.__init__ is Declared.__init__:
        with suppress(LinksimError):  # A block with a required parameter cannot be made here.
            block = declared()
            ports = [f"Side information: {', '.join(block.ports)}."] * bool(block.ports)
            return [f"Takes {block.takes}, gives {block.gives.replace('any', 'the same')}.", *ports]
    return []


def signature_of(name: str, thing: Any) -> str:
    """The call with its arguments and their defaults, and without their types."""
    if isinstance(thing, type) and (issubclass(thing, Exception) or name.removeprefix("ls.") in RESULT_CLASSES):
        return name
    arguments = [
        item.replace(annotation=item.empty)
        for item in inspect.signature(thing).parameters.values()
        if item.name != "self"
    ]
    return f"{name}{inspect.Signature(arguments, __validate_parameters__=False)}"


def block_list() -> str:
    """Every name, with the first words of its description."""
    entries = described_entries()
    width, lines = max(map(len, entries)) + 2, []
    for heading, group in by_heading(entries).items():
        lines += [heading, *(f"  {name:{width}}{summary_of(declared)}" for name, declared in group.items()), ""]
    return "\n".join([*lines, "For one block's equation and parameters: linksim blocks NAME"])


def _entry_named(name: str) -> tuple[str, Any]:
    """The entry with this name in experiment files or in Python, and the name that it is listed under."""
    if ":" in name:
        return name, find_block(name, Path())
    entries = described_entries()
    listed = {plain_name(key): key for key in entries}
    public = name.removeprefix("ls.")
    if name not in entries and public in dir(ls):
        thing = getattr(ls, public)
        return next((key for key, entry in entries.items() if entry is thing), public), thing
    key = listed[match_name("block", name, listed)]
    return key, entries[key]


def block_reference(name: str) -> str:
    """Description, parameters and ports of one block, rule or table, or the docstring of any other public name."""
    name, declared = _entry_named(name)
    if name in _ADDED:
        return f"{name} (linksim adds it where it is needed)\n\n{plain_math(inspect.getdoc(declared) or '')}"
    if not (isinstance(declared, type) and issubclass(declared, Declared)):
        call = signature_of(name, declared) if inspect.isfunction(declared) or inspect.isclass(declared) else name
        return f"{call}\n\n{plain_math(inspect.getdoc(declared) or '')}"
    lines = [
        f"{name} (in Python, {declared.__name__})",
        "",
        plain_math(inspect.cleandoc(declared.__doc__ or "")),
        "",
        "Parameters",
    ]
    for parameter in declared_parameters(declared).values():
        default = default_of(parameter)
        shown = " (required)" if parameter.default is REQUIRED else default and f" = {default}"
        text = f"{plain_math(parameter.description)} Takes {parameter.expected}.".strip()
        lines += [
            f"  {parameter.name}{shown}",
            textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 6),
        ]
    if not declared_parameters(declared):
        lines.append("  none")
    return "\n".join([*lines, "", *signals_of(declared)]).rstrip()
