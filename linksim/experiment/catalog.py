"""Blocks by name: linksim's own, and users' as `module:Class`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import linksim as ls
from linksim.adaptive.catalog import RULES
from linksim.core.block import BUILT_IN, Block
from linksim.core.errors import LinksimError, brief, match_name, plain_name
from linksim.core.function import block_from
from linksim.core.importing import import_named
from linksim.core.parameters import is_shipped
from linksim.io.file_names import names_a_file, split_name

FILE_KEYS = ("taps", "matrix", "file", "training", "path", "fext", "next")
_OTHER_NAMES = {
    "viterbi": 'block = "mlse" }, or for a code, { block = "viterbi_decoder"',
    "gsm": 'block = "speech", coder = "gsm"',
    "interleaver": 'block = "random_interleaver"',
    "rayleigh": 'block = "fading"',
    **dict.fromkeys(("rice", "rician"), 'block = "fading", k_factor = 4'),
    **dict.fromkeys(("rrc", "root_raised_cosine"), 'block = "pulse", shape = "rrc"'),
    "raised_cosine": 'block = "pulse", shape = "rc"',
    **dict.fromkeys(("fde", "sc_fde"), 'block = "frequency_domain"'),
}


def built_in_blocks() -> dict[str, type[Block]]:
    """Every block that linksim ships, by its name in experiment files."""
    for name, module in ls.__homes__().items():
        if not module.startswith(
            (
                "linksim.experiment",
                "linksim.link",
                "linksim.theory",
                "linksim.analysis",
                "linksim.view",
                "linksim.io",
                "linksim.reception",
                "linksim.capture",
                "linksim.cleaning",
                "linksim.live",
            )
        ):
            getattr(ls, name)
    return dict(sorted(BUILT_IN.items()))


def built_in_block(name: str) -> Any:
    """The class of one block that linksim ships."""
    # Most blocks are named as their class is. Loading that one alone saves a second.
    for public in ls.__homes__():
        if public.lower() == name.replace("_", ""):
            getattr(ls, public)
    blocks = BUILT_IN if name in BUILT_IN else built_in_blocks()
    return blocks[match_name("block", name, blocks)]


def find_block(name: Any, folder: Path) -> Any:
    """The class, function or ready-made block that `name` stands for. A user's module may lie in `folder`."""
    if not isinstance(name, str):
        raise LinksimError(f'block must be a name such as "awgn", not {brief(name)}')
    if ":" in name:
        return import_named(name, folder)
    if entry := _entry_meant(plain_name(name)):
        raise LinksimError(f"unknown block {brief(name)}. Did you mean {{ {entry} }}?")
    return built_in_block(name)


def make_block(entry: Any, folder: Path) -> Block:
    """The block of one entry in an experiment file."""
    if isinstance(entry, str):
        entry = {"block": entry}
    if not isinstance(entry, Mapping):
        raise LinksimError(f'write each block as a table such as {{ block = "awgn" }}, not {brief(entry)}')
    parameters = with_plain_keys(entry)
    if "block" not in parameters:
        raise LinksimError(
            f'the key "block" is missing from {brief(dict(entry))}; name the block, as in {{ block = "awgn" }}'
        )
    found = find_block(parameters.pop("block"), folder)
    if isinstance(found, type) and issubclass(found, Block) and is_shipped(found):
        keys = [key for key in FILE_KEYS if key in parameters and not _is_local_path(folder, key, parameters[key])]
        parameters |= {key: files_from(folder, parameters[key]) for key in keys}
    load_code(folder, parameters)
    return block_from(found, parameters)


def _is_local_path(folder: Path, key: str, value: Any) -> bool:
    """A `path` may also lie in the current folder, where released files expect a sound card's."""
    if key != "path" or not names_a_file(value):
        return False
    file = split_name(value)[0]
    return os.path.isfile(file) and not os.path.exists(folder / file)  # noqa: PTH110, PTH113  # These never raise.


def load_code(folder: Path, table: Mapping[str, Any]) -> None:
    """Import the rules and equalizers that `table` names as `module:name`, so that blocks find them in `folder`."""
    for key, values in table.items():
        if key.rpartition(".")[2] in ("rule", "equalizer"):
            for value in values if isinstance(values, list) else [values]:
                name = value.get("block") if isinstance(value, Mapping) else value
                if isinstance(name, str) and ":" in name:
                    import_named(name, folder)


def files_from(folder: Path, value: Any) -> Any:
    """`value`, with the files that it names taken to lie in `folder`."""
    if isinstance(value, list):
        return [files_from(folder, item) for item in value]
    return str(folder / value) if names_a_file(value) else value


def with_plain_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with its keys in lower case."""
    plain: dict[str, Any] = {}
    for key, value in table.items():
        if plain_name(key) in plain:
            raise LinksimError(f"the key '{key}' stands twice, in different spellings; keep one")
        plain[plain_name(key)] = value
    return plain


def modulation_named(name: str) -> tuple[str, int] | None:
    """The block and the order of a name such as "16qam", "QAM-16" or "bpsk"."""
    name = plain_name(name)
    if found := re.fullmatch(r"(\d{1,9})_?(qam|psk|pam|dpsk)|(qam|psk|pam|dpsk)_?(\d{1,9})", name):
        return found[2] or found[3], int(found[1] or found[4])
    if found := re.fullmatch(r"(d?)([bq])psk", name):
        return f"{found[1]}psk", 2 if found[2] == "b" else 4
    return None


def _entry_meant(name: str) -> str | None:
    """The entry for a name that is common elsewhere, but is a block and a parameter here."""
    if name in RULES:
        return f'block = "linear", rule = "{name}"'
    if found := modulation_named(name):
        return f'block = "{found[0]}", order = {found[1]}'
    return _OTHER_NAMES.get(name)
