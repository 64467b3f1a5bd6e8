"""The workbench's choices as an experiment file."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from linksim.core.errors import LinksimError
from linksim.experiment.file import parse_value
from linksim.labs.menus import NONE, PLAIN, SLOTS


def document_of(
    blocks: Mapping[str, str], rules: Mapping[str, str], fields: Mapping[str, Mapping[str, str]]
) -> dict[str, Any]:
    """The contents of the file. It lists only what was chosen or typed."""
    typed = {
        title: {name: _value(name, text) for name, text in group.items() if text.strip()}
        for title, group in fields.items()
    }
    sections: dict[str, list[Any]] = {slot.section: [] for slot in SLOTS.values()}
    receivers: dict[str, list[Any]] = {}
    for title, name in blocks.items():
        entry = {"block": name} | ({"rule": rules[title]} if title in rules else {}) | typed[title]
        if name != NONE and SLOTS[title].section == "receivers":
            label = f"{name}-{rules[title]}" if title in rules else name
            receivers[f"{label}-{title[-1]}" if label in receivers else label] = [entry] * (name != PLAIN)
        elif name != NONE:
            sections[SLOTS[title].section].append(entry)
    if "ebn0_db" not in typed["sweep"]:
        raise LinksimError("the curve has no points; under Sweep, give ebn0_db some, such as 0:2:14")
    if not isinstance(typed["sweep"].get("views_at_db", 0), int | float):
        raise LinksimError("under Sweep, views_at_db takes one number, such as 10")
    has_noise = any(entry["block"] == "colored_noise" for entry in sections["channel"])
    at = {"at": {"ebn0_db": typed["sweep"]["views_at_db"]}} if "views_at_db" in typed["sweep"] else {}
    return {
        "name": "Workbench",
        "seed": 1,
        "transmitter": sections["transmitter"],
        "channel": sections["channel"] + [{"block": "awgn"}] * (not has_noise),
        "receivers": {name: sections["loops"] + entries for name, entries in (receivers or {PLAIN: []}).items()},
        "frame": typed["frame"],
        "sweep": {"ebn0_db": typed["sweep"]["ebn0_db"]},
        "stop": typed["stop"],
        "report": at,
    }


def _value(name: str, text: str) -> Any:
    value = parse_value(text.strip())
    return [value] if name == "taps" and isinstance(value, int | float) else value


def file_text(document: Mapping[str, Any]) -> str:
    """TOML in the style of the examples: each list of blocks on one line."""
    lines = [_line(key, value) for key, value in document.items() if not isinstance(value, dict)]
    for key, table in document.items():
        if isinstance(table, dict) and table:
            lines += ["", f"[{key}]", *(_line(*item) for item in table.items())]
    return "\n".join([*lines, ""])


def _line(key: str, value: Any) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_line(*item) for item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
