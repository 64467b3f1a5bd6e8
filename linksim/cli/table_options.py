"""The options of every command that reads a table."""

from typing import Annotated

import typer

Delimiter = Annotated[
    str | None, typer.Option(metavar="NAME", help="In a table: comma, semicolon, tab, space or none. Default: found.")
]
Decimal = Annotated[str | None, typer.Option(metavar="NAME", help="In a table: point or comma. Default: found.")]
Header = Annotated[str | None, typer.Option(metavar="N", help="In a table: the lines above the data. Default: found.")]
