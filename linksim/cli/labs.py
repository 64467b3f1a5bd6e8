"""`linksim lab`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from linksim.core.errors import LinksimError
from linksim.labs.catalog import PAGES, page_named


def lab(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help=f"{', '.join(PAGES)}, or a lab's number. Default: all.")
    ] = None,
    copy: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a copy to edit there instead.")] = None,
    jupyter: Annotated[bool, typer.Option("--jupyter", help="Make the copy a Jupyter notebook.")] = False,
    solutions: Annotated[bool, typer.Option("--solutions", help="Solve the copy's exercises, for a teacher.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the answers.")] = Path("linksim-answers"),
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="The server's port. Default: a free one.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open the teaching labs and the workbench in a browser."""
    page = None if name is None else page_named(name)
    if copy is None:
        if jupyter or solutions:
            raise LinksimError(f"--{'jupyter' if jupyter else 'solutions'} describes a copy; add --copy DIR")
        from linksim.labs.server import serve

        serve(page, port, out, not no_browser)
        os._exit(0)  # Python would wait for the threads of pages that are still open, and marimo cannot end them.
    from linksim.labs.copies import copy_labs

    paths = copy_labs(page, copy, jupyter, solutions)
    what, target = (paths[0], paths[0]) if page else (f"{len(paths)} labs to {copy}", copy)
    print(f"Wrote {what}. Open with: {'jupyter lab' if jupyter else 'marimo edit'} {shlex.quote(str(target))}")
