"""Write the block reference and the manual's pictures again: python docs/regenerate.py"""

import inspect
import os
import re
from pathlib import Path

from PIL import Image

import linksim as ls
from linksim.cli.reference import by_heading, default_of, named_entries, signals_of, summary_of
from linksim.core.parameters import Declared, declared_parameters

DOCS = Path(__file__).resolve().parent
OPENING = """# Block reference

`docs/regenerate.py` makes this page from the declarations, as `linksim blocks NAME` does for one block. A heading is
the name in experiment files, or the class of a block that only Python can give. An empty default means unset. Examples
assume `import numpy as np` and `import linksim as ls`.
"""


def escaped(text: str) -> str:
    """Equations are plain text, whose stars and bars Markdown must leave alone."""
    pieces = re.split(r"(`[^`]*`)", text)
    return "".join(
        piece if piece.startswith("`") else re.sub(r"([*<|]|(?<!\w)_|\](?=\())", r"\\\1", piece) for piece in pieces
    )


def entry(name: str, declared: type[Declared]) -> list[str]:
    prose, prompt, example = inspect.cleandoc(declared.__doc__ or "").partition(">>>")
    facts = [f"`ls.{declared.__name__}`."] * (declared.__name__ in dir(ls)) + signals_of(declared)
    lines = [f"### {name}", "", *[" ".join(facts), ""] * bool(facts), escaped(prose.strip()), ""]
    if parameters := declared_parameters(declared).values():
        lines += ["| Parameter | Default | Meaning |", "| --- | --- | --- |"]
        for item in parameters:
            meaning = escaped(f"{item.description} Takes {item.expected}.".strip())
            lines.append(f"| `{item.name}` | {default_of(item)} | {meaning} |")
        lines.append("")
    return lines + ["```pycon", prompt + example, "```", ""] * bool(example)


def block_reference() -> str:
    named, public = named_entries(), {name: getattr(ls, name) for name in dir(ls)}
    blocks = {
        name: thing
        for name, thing in public.items()
        if isinstance(thing, type) and issubclass(thing, ls.Block) and declared_parameters(thing)
    }
    entries = named | {name: block for name, block in blocks.items() if block not in named.values()}
    groups = by_heading(entries)
    lines = [OPENING]
    for heading, group in groups.items():
        lines.append(f"- **{heading}:** " + ", ".join(f"[{name}](#{name.lower()})" for name in group))
    lines += ["- [Other public names](#other-public-names)", ""]
    for heading, group in groups.items():
        lines += [f"## {heading}", "", *(line for item in group.items() for line in entry(*item))]
    lines += ["## Other public names", "", "`help(ls.NAME)` has each one's arguments and an example.", ""]
    lines += ["| Name | Summary |", "| --- | --- |"]
    others = {name: thing for name, thing in public.items() if thing not in entries.values()}
    return "\n".join(
        [*lines, *(f"| `ls.{name}` | {escaped(summary_of(thing))} |" for name, thing in others.items()), ""]
    )


def first_program(page: Path) -> dict:
    """Run a page's first example, and return its names."""
    names = {"__name__": "example"}
    exec(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[0], names)
    return names


def draw_own_equalizer() -> None:
    names = first_program(DOCS / "own-algorithms.md")
    receivers = {f"{name}{code}": block for code in ("", ", LDPC") for name, block in names["receivers"].items()}
    coded = {name: ls.LDPC() >> ls.QAM(16) for name in receivers if "LDPC" in name}
    link = ls.Link(ls.QAM(16), names["channel"], receivers, transmitters=coded)
    stop = {"precision": 0.03, "max_bits": 2e7}
    results = ls.sweep(link, ebn0_db=range(6, 11), stop=stop, name="Your Wiener filter beside ls.MMSE")
    results.plot("own-equalizer.png")


def draw_modem() -> None:
    """The page's own example. Its many dots make a large file, unless it has few colours."""
    first_program(DOCS / "modem.md")
    with Image.open("modem.png") as picture:
        small = picture.convert("RGB").resize((1050, 620), Image.Resampling.LANCZOS)
    small.quantize(16, Image.Quantize.FASTOCTREE).save("modem.png", optimize=True)


if __name__ == "__main__":
    (DOCS / "block-reference.md").write_text(block_reference(), encoding="utf-8")
    os.chdir(DOCS)
    for page in (DOCS.parent / "README.md", DOCS / "training.md", DOCS / "diagnosis.md"):
        first_program(page)
    draw_own_equalizer()
    draw_modem()
