"""The two pages of the reference, as Markdown made from the docstrings and the declarations."""

import dataclasses
import inspect
import re
import textwrap
from functools import cached_property

import linksim as ls
from linksim.cli.reference import by_heading, default_of, described_entries, named_entries, signals_of, signature_of
from linksim.core.parameters import Declared, declared_parameters
from linksim.labs import kit

ORIGIN = "<!-- Made from the docstrings by: python docs/regenerate.py reference -->"
BLOCKS_OPENING = """# Block reference

This page describes every block, update rule and table of an experiment file. `linksim blocks NAME` prints one entry.
For `Link`, `sweep` and the other public names, see [functions and classes](api.md). The methods that all blocks share
are under [Block](api.md#block).

A heading is the name in experiment files, or the class of a block that only Python can give. An empty default means
unset. Examples assume `import numpy as np` and `import linksim as ls`.
"""
API_OPENING = """# Functions and classes

This page describes every public name that the [block reference](block-reference.md) does not. Examples assume
`import numpy as np` and `import linksim as ls`.
"""
# A name goes under the first heading that has the beginning of its module.
API_HEADINGS = {
    "Links and sweeps": ("linksim.link", "linksim.experiment"),
    "Analysis and comparison": ("linksim.analysis", "linksim.view"),
    "Theory": ("linksim.theory",),
    "Writing and connecting blocks": ("linksim.core", "linksim.roles"),
    "Files and recordings": ("linksim.io", "linksim.reception", "linksim.capture"),
    "Wireline links": ("linksim.margin",),
    "Speech and GSM": ("linksim.speech", "linksim.gsm"),
    "Cancelling echo and noise": ("linksim.cancellers", "linksim.cleaning", "channels.scene"),
    "Live sound": ("linksim.live", "hardware"),
    "Estimation": ("linksim.estimation",),
    "Change detection": ("linksim.detection",),
    "Writing a lab": ("linksim.labs",),
}
PUBLIC = {name: getattr(ls, name) for name in dir(ls)}
BLOCKS = described_entries()
_CODE_OR_MATH = r"(`[^`]*`|\$[^$]+\$)"
_SPECIAL_PARAGRAPH = r"(^ *>>>.*(?:\n.+)*|\$\$[^$]+\$\$)"


def escaped(text):
    """Outside code and equations, stars, bars and angle brackets mean themselves."""
    pieces = re.split(_CODE_OR_MATH, text)
    pieces[::2] = [re.sub(r"([*<|]|(?<!\w)_|\](?=\())", r"\\\1", piece) for piece in pieces[::2]]
    return "".join(pieces)


def cell(text):
    """A bar would end a table's cell, even in code or in an equation."""
    pieces = re.split(_CODE_OR_MATH, escaped(" ".join(text.split())))
    pieces[1::2] = [
        piece.replace("|", r"\|") if piece[0] == "`" else piece.replace(r"\|", r"\Vert{}").replace("|", r"\vert{}")
        for piece in pieces[1::2]
    ]
    return "".join(pieces)


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def paragraphs_of(docstring):
    """The docstring's prose, equations and examples, in its own order."""
    for part in re.split(_SPECIAL_PARAGRAPH, inspect.cleandoc(docstring or ""), flags=re.M):
        if part.lstrip().startswith(">>>"):
            yield f"```pycon\n{textwrap.dedent(part)}\n```"
        elif part.startswith("$$"):
            yield f"$$\n{textwrap.dedent(part.strip('$')).strip()}\n$$"
        elif part.strip():
            yield escaped(part.strip("\n").rstrip())


def call_of(name, thing):
    call = textwrap.fill(signature_of(name, thing), 80, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{call}\n```"


def link_to(declared):
    """A link to the entry of a public class."""
    name = next((name for name, block in BLOCKS.items() if block is declared), None)
    page = "block-reference.md" if name else "api.md"
    return f"[{declared.__name__}]({page}#{(name or declared.__name__).lower()})"


def result_of(function):
    result = inspect.get_annotations(function).get("return") if inspect.isfunction(function) else None
    result = PUBLIC.get(result) if isinstance(result, str) else result
    return [f"Returns {link_to(result)}."] if isinstance(result, type) and result in PUBLIC.values() else []


def parameters_of(thing):
    if isinstance(thing, type) and issubclass(thing, Declared) and declared_parameters(thing):
        rows = [
            [f"`{item.name}`", cell(default_of(item)), cell(f"{item.description} Takes {item.expected}.")]
            for item in declared_parameters(thing).values()
        ]
        return [table(["Parameter", "Default", "Meaning"], rows)]
    if dataclasses.is_dataclass(thing):
        names = [f"`{field.name}`" for field in dataclasses.fields(thing) if not field.name.startswith("_")]
        return [f"Fields: {', '.join(names)}."] if names else []
    return []


def public_bases(declared):
    return [base for base in declared.__mro__[1:] if base in PUBLIC.values()]


def members_of(declared):
    """Its public methods and properties, without those that the entry of a base class has."""
    inherited = {name for base in public_bases(declared) for name in dir(base)}
    for name in dir(declared):
        member = inspect.getattr_static(declared, name)
        member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
        is_member = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if is_member and name not in inherited and (not name.startswith("_") or name in ("__call__", "__getitem__")):
            yield name, member


def members_text(declared):
    members = dict(members_of(declared))
    properties = [
        [f"`{name}`", cell((item.__doc__ or "").partition(">>>")[0])]
        for name, item in members.items()
        if not inspect.isfunction(item)
    ]
    if properties:
        yield table(["Property", "Meaning"], properties)
    for name, method in members.items():
        if inspect.isfunction(method):
            yield f"#### `{declared.__name__}.{name}`"
            yield from [call_of(f".{name}", method), *paragraphs_of(method.__doc__), *result_of(method)]


def entry(heading, thing, call):
    """`call` is how Python names it, or None if it has no public name."""
    is_class = isinstance(thing, type)
    paragraphs = list(paragraphs_of(thing.__doc__))
    examples_start = next((at for at, text in enumerate(paragraphs) if text.startswith("```")), len(paragraphs))
    facts = result_of(thing)
    if is_class:
        facts += signals_of(thing) + [f"Base class: {link_to(base)}." for base in public_bases(thing)[:1]]
    return [
        f"### {heading}",
        *([call_of(call, thing)] if call else []),
        *paragraphs[:examples_start],
        *([" ".join(facts)] if facts else []),
        *(parameters_of(thing) if call or heading in named_entries() else []),
        *paragraphs[examples_start:],
        *(members_text(thing) if is_class and call else []),
    ]


def anchor_of(name, group):
    """Anchors are in lower case, so `transfer` gets a number after `Transfer`."""
    earlier = [other for other in group if other.lower() == name.lower()].index(name)
    return name.lower().replace(".", "") + (f"-{earlier}" if earlier else "")


def page(opening, groups, call_for):
    contents = [
        f"- **{heading}:** " + ", ".join(f"[{name}](#{anchor_of(name, group)})" for name in group)
        for heading, group in groups.items()
    ]
    parts = [ORIGIN, opening.strip(), "\n".join(contents)]
    for heading, group in groups.items():
        parts.append(f"## {heading}")
        for name, thing in group.items():
            parts += entry(name, thing, call_for(name, thing))
    return "\n\n".join(parts) + "\n"


def block_page():
    calls = {thing: f"ls.{name}" for name, thing in PUBLIC.items()}
    return page(BLOCKS_OPENING, by_heading(BLOCKS), lambda name, thing: calls.get(thing))


def api_page():
    blocks = BLOCKS.values()
    groups = {heading: {} for heading in API_HEADINGS}
    for name, thing in PUBLIC.items():
        if thing not in blocks:
            groups[next(key for key, modules in API_HEADINGS.items() if thing.__module__.startswith(modules))][name] = (
                thing
            )
    groups["Writing a lab"] |= {f"kit.{name}": getattr(kit, name) for name in kit.__all__}
    return page(API_OPENING, groups, lambda name, thing: name if "." in name else f"ls.{name}")


def reference_pages():
    """The text of each page, by its file's name."""
    return {"block-reference.md": block_page(), "api.md": api_page()}
