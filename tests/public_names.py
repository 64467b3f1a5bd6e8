"""The public names, as pairs such as ("ls.DFE", "0:forward"). Running this module adds new ones to the fixture."""

import functools
import inspect
import itertools

import typer

import linksim as ls
from linksim.cli.main import app
from linksim.cli.reference import RESULT_CLASSES, named_entries
from linksim.core.parameters import declared_parameters
from linksim.experiment.file import _KEYS
from linksim.labs import kit
from linksim.labs.catalog import PAGES
from linksim.labs.exercises import EXERCISES
from tests.support import ROOT

FIXTURE = ROOT / "tests" / "fixtures" / "public-names.txt"
BASES = ("Block", "Role", "Source", "Encoder", "Decoder", "Channel", "Synchronizer", "Equalizer", "Rule")


def arguments(function):
    for position, item in enumerate(inspect.signature(function).parameters.values()):
        if item.name != "self" and item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD):
            yield item.name if item.kind is item.KEYWORD_ONLY else f"{position}:{item.name}"


def words_of(name, thing):
    yield "()"
    if not isinstance(thing, type):
        yield from arguments(thing)
    elif not issubclass(thing, Exception):
        yield from () if name in RESULT_CLASSES else arguments(thing)
        bases = [getattr(ls, base) for base in BASES if issubclass(thing, getattr(ls, base)) and base != name]
        common = [member for base in bases for member in dir(base)]
        parameters = [*declared_parameters(thing), *thing._without] if hasattr(thing, "_without") else ()
        released = {word[1:] for owner, word in promised() if owner == f"ls.{name}"}
        for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - ({*common, *parameters} - released):
            if not member.startswith("_"):
                method = getattr(thing, member, None)
                yield f".{member}"
                yield from (f".{member}({word})" for word in (arguments(method) if inspect.isfunction(method) else ()))


def commands(command=None, name="linksim"):
    """Each command's words, and its flags."""
    command = command or typer.main.get_command(app)
    yield name, {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def present():
    groups = {f"ls.{name}": words_of(name, getattr(ls, name)) for name in dir(ls)}
    groups |= {f"kit.{name}": words_of(name, getattr(kit, name)) for name in kit.__all__}
    groups |= {name: ["()", *flags] for name, flags in commands()}
    groups |= {"file keys": _KEYS, "file names": named_entries(), "labs": PAGES, "exercises": EXERCISES}
    groups |= {f"file {name}": declared_parameters(named_entries()[name]) for name in ("frame", "report")}
    return {(name, word) for name, words in groups.items() for word in words}


@functools.cache
def promised():
    lines = (line.partition(": ") for line in FIXTURE.read_text().splitlines())
    return {(name, word) for name, _, words in lines for word in words.split()}


if __name__ == "__main__":
    pairs = itertools.groupby(sorted(promised() | present()), lambda pair: pair[0])
    FIXTURE.write_text("".join(f"{name}: {' '.join(word for _, word in group)}\n" for name, group in pairs))
