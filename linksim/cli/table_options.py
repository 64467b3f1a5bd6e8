"""The options of every command that reads a table."""

from typing import Annotated

import typer

Delimiter = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A table's delimiter: comma, semicolon, tab, space or none. Default: detected."),
]
Decimal = Annotated[
    str | None, typer.Option(metavar="NAME", help="A table's decimal mark: point or comma. Default: detected.")
]
Header = Annotated[
    str | None, typer.Option(metavar="N", help="Number of lines above a table's data. Default: detected.")
]
