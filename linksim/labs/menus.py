"""The workbench's menus and fields, made from the block declarations."""

import html
import json
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import marimo as mo

from channels.awgn import AWGN
from linksim.adaptive.catalog import RULES
from linksim.antennas.combiners import MRC, DiversityCombiner
from linksim.antennas.detector import MIMODetector
from linksim.coding.interleavers import Interleaver
from linksim.core.block import Block
from linksim.core.parameters import REQUIRED, Parameter, about, declared_parameters, file_name
from linksim.core.signals import BITS, SAMPLES
from linksim.experiment.catalog import built_in_blocks
from linksim.experiment.stop import Stop
from linksim.link.link import Frame
from linksim.modem.passband import Upconvert
from linksim.roles.coder import Encoder
from linksim.serdes.analog import CTLE
from linksim.serdes.ffe import FFE
from linksim.serdes.jitter import Jitter
from linksim.synchronization.phase import PhaseLoop
from linksim.synchronization.timing import TimingLoop

NONE, PLAIN = "none", "plain"


class Slot(NamedTuple):
    section: str  # Of the experiment file; "loops" go before every receiver.
    fits: Callable[[Any], bool]
    default: str = NONE


def _in(package: str) -> Callable[[Any], bool]:
    return lambda block: block.__module__.startswith(package) and block is not AWGN


def _is_channel(block: Any) -> bool:
    return _in("channels")(block) or block is Jitter


def _is_equalizer(block: Any) -> bool:
    return _in("equalizers")(block) or block in (CTLE, FFE, MRC, DiversityCombiner, MIMODetector)


def _is_code(block: Any) -> bool:
    return issubclass(block, Encoder) and _in("linksim.coding")(block) and not issubclass(block, Interleaver)


def _is_modulator(block: Any) -> bool:
    return (block.takes, block.gives) == (BITS, SAMPLES) and _in("linksim.modem")(block)


def _is_waveform(block: Any) -> bool:
    """A carrier is left out, since it needs a pulse before it."""
    has_receiver = block.inverse is not Block.inverse
    return block.takes == SAMPLES and block.gives != BITS and has_receiver and block is not Upconvert


SLOTS = {
    "Code": Slot("transmitter", _is_code),
    "Interleaver": Slot("transmitter", lambda block: issubclass(block, Interleaver)),
    "Modulation": Slot("transmitter", _is_modulator, "psk"),
    "Waveform": Slot("transmitter", _is_waveform),
    "Channel": Slot("channel", _is_channel, "fir"),
    "Then": Slot("channel", _is_channel),
    "Timing loop": Slot("loops", lambda block: issubclass(block, TimingLoop)),
    "Phase loop": Slot("loops", lambda block: issubclass(block, PhaseLoop)),
    "Receiver 1": Slot("receivers", _is_equalizer, "linear"),
    "Receiver 2": Slot("receivers", _is_equalizer, "dfe"),
    "Receiver 3": Slot("receivers", _is_equalizer, "mlse"),
}
# What a field begins with, where the declaration has no default or a first link wants another.
_SUGGESTED = {
    "psk": {"order": "4"},
    "constellation": {"symbols": "1, 1j, -1, -1j"},
    "fir": {"taps": "0.35, 0.87, 0.35"},
    "switching": {"taps": "[1, 0.4], [1, -0.2]", "at": "1000"},
    "matrix_channel": {"matrix": "[1], [0.5]"},
    "phase_noise": {"linewidth": "1e-5"},
    "colored_noise": {"correlation": "0.9"},
    "backplane": {"loss_db": "10", "symbol_rate_hz": "25e9"},
    "touchstone": {"symbol_rate_hz": "25e9"},
    "linear": {"length": "15"},
    "neural": {"fit_symbols": "20000", "epochs": "10"},  # The defaults would keep the page waiting for minutes.
    "sweep": {"ebn0_db": "0:2:14"},
    "frame": {"training": "300"},
    "stop": {"precision": "0.1", "max_bits": "1e6"},
}
_SWEEP = [
    Parameter("ebn0_db", Annotated[str, about("The points of the curve: start:step:stop, or a list.")], ""),
    Parameter("views_at_db", Annotated[float, about("The Eb/N0 of constellations and learning curves.")], None),
]


def block_menus() -> Any:
    """A menu for each slot."""
    menus = {}
    for title, slot in SLOTS.items():
        names = [name for name, block in built_in_blocks().items() if slot.fits(block)]
        extra = [NONE] * (title != "Modulation") + [PLAIN] * (slot.section == "receivers")
        menus[title] = _menu([*extra, *names], slot.default, f"**{title}**")
    return mo.ui.dictionary(menus)


def rule_menus(blocks: Mapping[str, str], memory: dict[Any, Any]) -> Any:
    """A menu of update rules for each slot whose block has one."""
    menus = {}
    for title, name in blocks.items():
        if rule := _parameters(name).get("rule"):
            key = (title, name, "rule")
            menus[title] = _menu(list(RULES), memory.get(key, rule.default), "rule", _into(memory, key))
    return mo.ui.dictionary(menus)


def parameter_fields(blocks: Mapping[str, str], rules: Mapping[str, str], memory: dict[Any, Any]) -> Any:
    """A field for each parameter. Fields are made anew when a menu changes, so `memory` keeps what was typed."""
    groups: dict[str, list[tuple[str, Parameter]]] = {}
    for title, name in blocks.items():
        groups[title] = [(name, item) for item in _parameters(name).values() if item.name not in ("rule", "seed")]
        if title in rules:
            groups[title][:0] = [(rules[title], item) for item in declared_parameters(RULES[rules[title]]).values()]
    for table in (Frame, Stop):
        groups[file_name(table)] = [(file_name(table), item) for item in declared_parameters(table).values()]
    groups["sweep"] = [("sweep", item) for item in _SWEEP]
    return mo.ui.dictionary(
        {
            title: mo.ui.dictionary({item.name: _field(title, owner, item, memory) for owner, item in group})
            for title, group in groups.items()
        }
    )


def sidebar(blocks: Any, rules: Any, fields: Any) -> Any:
    groups = []  # One for each title, since the browser remembers by position which of them are unfolded.
    for title in fields:
        rows = [menus[title] for menus in (blocks, rules) if title in menus]
        if own := list(fields[title].values()):
            rows.append(_folded("parameters" if title in blocks else f"**{title.capitalize()}**", own))
        groups.append("".join(f'<div style="margin-top: 0.25rem">{row.text}</div>' for row in rows))
    return mo.sidebar(mo.Html("".join(f"<div>{group}</div>" for group in groups)), width="350px")


def _folded(heading: str, fields: list[Any]) -> Any:
    style = "font-weight: bold" if "*" in heading else "font-size: 0.85rem; color: #666; margin-left: 1rem"
    summary = f'<summary style="cursor: pointer; {style}">{heading.strip("*")}</summary>'
    body = mo.vstack(fields, gap=0.2, align="end").text
    return mo.Html(f"<details>{summary}{body}</details>")


def _parameters(name: str) -> dict[str, Parameter]:
    return {} if name in (NONE, PLAIN) else declared_parameters(built_in_blocks()[name])


def _field(title: str, owner: str, parameter: Parameter, memory: dict[Any, Any]) -> Any:
    """An empty field means the default, which it shows in gray."""
    key = (title, owner, parameter.name)
    value = memory.get(key, _SUGGESTED.get(owner, {}).get(parameter.name, ""))
    tip = html.escape(f"{parameter.description} Takes {parameter.expected}.".strip())
    label = f'<span title="{tip}">{parameter.name}</span>'
    default = "automatic" if parameter.default is None else _as_typed(parameter.default)
    if parameter.options:
        options = {default: ""} | {
            _as_typed(item): _as_typed(item) for item in parameter.options if item != parameter.default
        }
        return _menu(options, value or default, label, _into(memory, key))
    return mo.ui.text(value, placeholder=default, label=label, on_change=_into(memory, key))


def _as_typed(value: Any) -> str:
    return "required" if value is REQUIRED else value if isinstance(value, str) else json.dumps(value).strip("[]")


def _menu(options: Any, value: str, label: str, on_change: Callable[[Any], None] | None = None) -> Any:
    return mo.ui.dropdown(options, value, allow_select_none=False, searchable=False, label=label, on_change=on_change)


def _into(memory: dict[Any, Any], key: Any) -> Callable[[Any], None]:
    return lambda value: memory.update({key: value})
