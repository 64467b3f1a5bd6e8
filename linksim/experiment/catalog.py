"""Blocks by name: linksim's own, and users' as `module:Class`."""

import importlib
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from linksim.adaptive.catalog import RULES
from linksim.core import namespace
from linksim.core.block import BUILT_IN, Block
from linksim.core.errors import LinksimError, blaming_user_code, brief, match_name, plain_name
from linksim.core.function import Function, as_block
from linksim.io.taps import names_a_file

FILE_KEYS = ("taps", "matrix", "file")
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
    for name, module in importlib.import_module("linksim")._homes().items():
        if not module.startswith(
            (
                "linksim.experiment",
                "linksim.view",
                "linksim.io",
                "linksim.reception",
                "linksim.cleaning",
                "linksim.live",
            )
        ):
            namespace.lookup(name)
    return dict(sorted(BUILT_IN.items()))


def built_in_block(name: str) -> Any:
    """The class of one block that linksim ships."""
    # Most blocks are named as their class is. Loading that one alone saves a second.
    for public in importlib.import_module("linksim")._homes():
        if public.lower() == name.replace("_", ""):
            namespace.lookup(public)
    blocks = BUILT_IN if name in BUILT_IN else built_in_blocks()
    return blocks[match_name("block", name, blocks)]


def find_block(name: Any, folder: Path) -> Any:
    """The class, function or ready-made block that `name` stands for. A user's module may lie in `folder`."""
    if not isinstance(name, str):
        raise LinksimError(f'block must be a name such as "awgn", not {brief(name)}')
    if ":" in name:
        return _import(name, folder)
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
    if isinstance(found, type) and issubclass(found, Block):
        if found._built_in:
            parameters |= {key: files_from(folder, parameters[key]) for key in FILE_KEYS if key in parameters}
        with blaming_user_code(found.__name__):
            return found(**parameters)
    if isinstance(found, type):
        raise LinksimError(f"{found.__name__} is no block; derive it from linksim.Block")
    block = as_block(found) if isinstance(found, Block) or not callable(found) else None
    return block.replace(**parameters) if block else Function(found, **parameters)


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


def _import(name: str, folder: Path) -> Any:
    module_name, _, attribute = (part.strip() for part in name.rpartition(":"))
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise LinksimError(
            f'write a block of your own as "module:Class", for module.py beside the file; got {brief(name)}'
        )
    places = [str(place.resolve()) for place in (folder, Path())]
    sys.path.extend(
        place for place in dict.fromkeys(places) if place not in sys.path
    )  # Last, so that nothing is hidden.
    importlib.invalidate_caches()
    with blaming_user_code(f"importing {module_name}"):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if error.name != module_name.partition(".")[0]:
                raise
            raise LinksimError(f"there is no module '{module_name}'; put {module_name}.py in {places[0]}") from None
    beside = Path(places[0], f"{module_name}.py")
    if beside.exists() and Path(getattr(module, "__file__", None) or "").resolve() != beside.resolve():
        raise LinksimError(f"{beside} has the name of another module, which is imported instead; rename the file")
    if not hasattr(module, attribute):
        own = [key for key, item in vars(module).items() if getattr(item, "__module__", None) == module.__name__]
        attribute = match_name(f"name in {module_name}:", attribute, own)
    return getattr(module, attribute)
