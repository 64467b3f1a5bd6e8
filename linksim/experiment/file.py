"""Reading an experiment file."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, located, match_name, plain_name
from linksim.experiment.catalog import FILE_KEYS, files_from, load_code, make_block, with_plain_keys
from linksim.experiment.experiment import Experiment
from linksim.io.text import read_text
from linksim.link.layout import resolve
from linksim.link.link import Frame, Link, layout_of, link_of
from linksim.link.trial import COUNTING
from linksim.roles.channel import SNR_NAMES

MAX_FILE_BYTES = 1 << 20
_TOP_KEYS = ("name", "seed", "method", "target_ber", "gmi")
_KEYS = (*_TOP_KEYS, "transmitter", "transmitters", "channel", "receivers", "frame", "sweep", "stop", "report")
_NAMED = ("receivers", "transmitters")  # Tables whose keys are names that the user chose.
_RANGE_KEYS = {"start", "stop"}


def load_experiment(path: str | Path, changes: Mapping[str, Any] | None = None) -> Experiment:
    """Read an experiment from a TOML file.

    docs/experiments.md describes the format. `changes` replaces settings by key, as `linksim run --set` does. A file
    that names a block as `module:Class` runs that module's code, so load only files that you trust.

    >>> from importlib.resources import files
    >>> experiment = ls.load_experiment(files("linksim") / "examples/demo.toml", {"ebn0_db": [4, 6]})
    >>> experiment.axes
    {'ebn0_db': [4, 6]}
    """
    path = Path(path)
    with located(str(path)):
        experiment = experiment_of(_parse(path), path, changes or {})
    experiment._source = str(path)
    return experiment


def experiment_of(parsed: dict[str, Any], path: Path, changes: Mapping[str, Any]) -> Experiment:
    """The experiment that a file at `path` with these contents describes."""
    document = {match_name("key", key, _KEYS): value for key, value in with_plain_keys(parsed).items()}
    tables = {key: _table(document, key) for key in ("frame", "sweep", "stop", "report")}
    tables["sweep"] = {
        key: files_from(path.parent, values) if key.rpartition(".")[2] in FILE_KEYS else values
        for key, values in _flat_axes(tables["sweep"]).items()
    }
    load_code(path.parent, {**tables["sweep"], **changes})
    block_changes = {}
    for key, value in changes.items():
        with located(f"--set {key}"):
            if not _change_table(document, tables, plain_name(key), value):
                block_changes[key] = value
    link = _link(document, tables["frame"], path.parent)
    for key, value in block_changes.items():
        with located(f"--set {key}"):
            link = _change_blocks(link, tables["sweep"], key, value)
    return Experiment(
        link,
        tables["sweep"],
        seed=document.get("seed", 0),
        stop=tables["stop"],
        report=tables["report"],
        method=document.get("method", COUNTING),
        target_ber=document.get("target_ber"),
        gmi=document.get("gmi", False),
        name=document.get("name", path.stem),
    )


def parse_change(text: str, usage: str = "--set takes KEY=VALUE, such as stop.max_bits=1e7") -> tuple[str, Any]:
    """Split KEY=VALUE."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise LinksimError(f"{usage}; got {brief(text)}")
    words = [word.strip() for word in value.split(",")]
    are_names = len(words) > 1 and all(re.fullmatch(r"(?!true|false|inf|nan)[A-Za-z][-\w.]*", word) for word in words)
    return key, words if are_names and key != "name" else parse_value(value)


def parse_value(value: str) -> Any:
    """A value as people type it: TOML, a list with commas, a range start:step:stop, or else plain text."""
    if found := re.fullmatch(r"([-\d.]+):(?:([-\d.]+):)?([-\d.]+)", value):  # MATLAB's start:step:stop.
        value = f"{{ start = {found[1]}, step = {found[2] or 1}, stop = {found[3]} }}"
    mended = re.sub(r"(?<![\w.])\.(?=\d)", "0.", value)
    mended = re.sub(r"(?<![^\s,[])[-+]?\d[-+\d.e]*[ij]\b", r'"\g<0>"', mended)  # TOML has no complex numbers.
    mended = re.sub(r'(?<=[\d"])\s+(?=[-\d"])', ", ", mended)
    for form in (value, f"[{value}]", mended, f"[{mended}]"):
        try:
            return tomllib.loads(f"value = {form}")["value"]
        except (ValueError, RecursionError):
            continue
    return value


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_FILE_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise LinksimError("its lists are nested too deeply; is it the right file?") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        if re.search("[\u2018\u2019\u201c\u201d\u2212]", line):
            remedy = 'Use the plain quotes and minus sign of a keyboard, " and -'
        elif re.search(r"(?<![\w\"'])[\d.]+[ij]\b", line):
            remedy = 'Put complex numbers in quotes, as in "0.3+0.4j"'
        else:
            remedy = "Put text in quotes, write 0.5 for .5, and separate entries with commas"
        raise LinksimError(f"this is not valid TOML: {error}{f': {brief(line)}' if line else ''}. {remedy}") from None


def _table(document: dict[str, Any], key: str) -> dict[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise LinksimError(f"{key} must be a table: write [{key}] on a line, and its keys below; got {brief(table)}")
    for inner in table:
        if (
            plain_name(inner) in ("name", "seed", "target_ber", "transmitter")
            or (key != "sweep" and plain_name(inner) == "method")
            or (plain_name(inner) == "gmi" and isinstance(table[inner], bool))
            or (key in _NAMED and plain_name(inner) == "channel")
        ):
            raise LinksimError(
                f"'{inner}' stands under [{key}]; move it to the top of the file, above the first [heading]"
            )
    with located(key):
        return table if key in _NAMED else with_plain_keys(table)


def _flat_axes(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `lms.step = [...]` as a table in a table; join such keys again."""
    axes: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and not _RANGE_KEYS & set(map(plain_name, value)):
            axes |= _flat_axes(value, f"{prefix}{plain_name(key)}.")
        else:
            axes[prefix + plain_name(key)] = value
    return axes


def _change_table(document: dict[str, Any], tables: dict[str, Any], key: str, value: Any) -> bool:
    """Apply a change to anything but a block. Returns whether `key` was such a thing."""
    section, _, inner = key.partition(".")
    if key in (*_TOP_KEYS, "transmitter", "channel"):
        document[key] = str(value) if key == "name" else value
    elif key in (*tables["sweep"], *SNR_NAMES) or (section == "frame" and isinstance(value, list | dict)):
        tables["sweep"][key] = value
    elif section in tables and inner:
        axis, _, end = inner.rpartition(".")
        if isinstance(tables[section].get(axis), dict):
            tables[section][axis] = with_plain_keys(tables[section][axis]) | {end: value}
        else:
            tables[section][inner] = value
    elif key in ("precision", "bit_errors", "frame_errors", "codeword_errors", "max_bits", "max_seconds"):
        tables["stop"][key] = value
    else:
        return False
    return True


def _change_blocks(link: Link, axes: dict[str, Any], key: str, value: Any) -> Link:
    setting = resolve(layout_of(link), key)
    for axis in (resolve(layout_of(link), name) for name in axes):
        if set(axis.targets) & set(setting.targets):
            raise LinksimError(f"this parameter is swept; set its values with --set sweep.{axis.name}=[...]")
    are_counts = isinstance(value, list) and len(value) > 0 and all(isinstance(own, int) and own >= 0 for own in value)
    if are_counts and {parameter for _, parameter in setting.targets} <= {"training", "length"}:
        axes[key] = value  # They could pass for training symbols, but mean several lengths.
        return link
    try:
        return link_of(layout_of(link).at([setting], {setting.name: value}))
    except LinksimError:
        if not (isinstance(value, list | dict) and value):
            raise
        axes[key] = value  # Several values for a parameter that takes one make an axis.
        return link


def _link(document: dict[str, Any], frame: dict[str, Any], folder: Path) -> Link:
    receivers, transmitters = (_table(document, key) for key in _NAMED)
    if not document.get("transmitter") and not (transmitters and receivers.keys() <= transmitters.keys()):
        raise LinksimError(
            'there is no transmitter; add one at the top, such as transmitter = [{ block = "psk", order = 4 }]'
        )
    with located("frame"):
        frame = {key: files_from(folder, value) if key in FILE_KEYS else value for key, value in frame.items()}
        settings: dict[str, Any] = Frame(**frame).parameters | ({} if "bits" in frame else {"bits": None})
    return Link(
        _blocks("transmitter", document.get("transmitter", []), folder),
        _blocks("channel", document.get("channel", "awgn"), folder),
        {name: _blocks(f"receivers.{name}", entries, folder) for name, entries in receivers.items()},
        transmitters={name: _blocks(f"transmitters.{name}", own, folder) for name, own in transmitters.items()},
        **settings,
    )


def _blocks(place: str, entries: Any, folder: Path) -> list[Block]:
    blocks = []
    for position, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        with located(f"{place}[{position}]"):
            blocks.append(make_block(entry, folder))
    return blocks
