"""`linksim monitor`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import linksim as ls
from linksim.cli.messages import Output, with_flags, working
from linksim.cli.table_options import Decimal, Delimiter, Header


def monitor(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table, sound, SigMF, raw IQ, NumPy or MAT file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the changes as a JSON list.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The plot: PNG, SVG or PDF. Default: DATA-changes.png here, and none with --json."
        ),
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The signal's name, or its number from 0. Default: all.")
    ] = None,
    model: Annotated[
        str,
        typer.Option(metavar="NAME", help="What may change: mean_variance, mean, variance, or ar for the spectrum."),
    ] = "mean_variance",
    order: Annotated[int, typer.Option(metavar="N", help="Order of the AR model.")] = 8,
    caution: Annotated[float, typer.Option(metavar="X", help="Above 1 finds fewer changes, and below 1 more.")] = 1,
    sample_rate_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="Sample rate, if the file does not give it.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="TYPE", help="Format, if the file's name does not give it: csv, cf32, ci16...")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array or sheet of the file to read.")
    ] = None,
    allow_truncated: Annotated[bool, typer.Option("--allow-truncated", help="Use a file that is cut short.")] = False,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
) -> None:
    """Find where a recorded signal changes: time, kind and size."""
    from linksim.detection.monitoring import segments_of
    from linksim.io.atomic import check_apart, check_writable

    plot = Output(out, Path(f"{data.stem}-changes.png")) if out or not as_json else None
    if plot:
        check_apart(plot.path, data)
        check_writable(plot.path)
    options = {
        "sample_rate_hz": sample_rate_hz,
        "format": format,
        "variable": variable,
        "allow_truncated": allow_truncated,
        "delimiter": delimiter,
        "decimal": decimal,
        "header": header,
    }
    with with_flags("sample_rate_hz", "allow_truncated", "caution", "order"), working(f"Reading {data.name}"):
        result = ls.monitor(data, model, column=column, order=order, caution=caution, **options)
        if plot:
            result.plot(plot.path)
    if as_json and (reading := segments_of(result)[0].reading):
        print(reading, file=sys.stderr)
    print(json.dumps(result.changes, indent=1) if as_json else result)
    if plot:
        print(f"\nPlot: {plot}", file=sys.stderr if as_json else sys.stdout)
