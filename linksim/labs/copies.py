"""Copies of the labs to edit, in which the exercises are code like any other."""

import textwrap
from pathlib import Path

from linksim.core.errors import LinksimError
from linksim.io.atomic import write_copies
from linksim.labs.catalog import LABS, WORKBENCH, notebook_path
from linksim.labs.cells import cells_of, exercise_code, source_of_copy
from linksim.labs.jupyter import jupyter_notebook


def copy_labs(name: str | None, folder: Path, jupyter: bool, solved: bool) -> list[Path]:
    """Write one lab, or all, into `folder`. A file that someone has edited is never replaced."""
    if name == WORKBENCH:
        raise LinksimError("the workbench is no lab to copy; open it, and download the experiment file there")
    ending = "_solutions" * solved + (".ipynb" if jupyter else ".py")
    make = jupyter_notebook if jupyter else marimo_notebook
    copies = {folder / (notebook_path(lab).stem + ending): make(lab, solved) for lab in ([name] if name else LABS)}
    write_copies({path: text.encode() for path, text in copies.items()}, "choose another folder")
    return list(copies)


def marimo_notebook(lab: str, solved: bool) -> str:
    source = source_of_copy(lab)
    lines = source.splitlines()
    for cell in reversed(list(cells_of(source))):
        if code := exercise_code(cell, lab, solved):
            lines[cell.lines] = [textwrap.indent(code, "    "), ""]
    return "\n".join([*lines, ""])
