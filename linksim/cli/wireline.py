"""`linksim wireline`. It imports what it needs only when it runs."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.cli.messages import with_flags

_LEAST_COUNTABLE = 1e-5


def _option(metavar: str, description: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=description)


def wireline(
    channels: Annotated[
        list[Path], typer.Argument(metavar="THRU...", help="A channel's Touchstone file. Several are ranked.")
    ],
    symbol_rate_hz: Annotated[str, _option("HZ", "Symbols a second, such as 25.78125G.")],
    modulation: Annotated[str, _option("NAME", "2pam (or nrz), or 4pam.")] = "2pam",
    fext: Annotated[list[Path] | None, _option("FILE", "A far-end aggressor's path. Repeatable.")] = None,
    next: Annotated[list[Path] | None, _option("FILE", "A near-end aggressor's path. Repeatable.")] = None,
    port_order: Annotated[
        str | None, _option("LIST", "The ports in+, in-, out+, out-, such as 1,3,2,4. Default: found from the data.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        _option("KEY=VALUE", "Change a setting, such as dfe_taps=5 or ctle_db=-9,-6. The report lists all.", "--set"),
    ] = None,
    out: Annotated[
        Path | None, _option("DIR", "Folder for wireline.json, report.html and the rest. Default: THRU-wireline.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files in that folder.")] = False,
) -> None:
    """Find the equalizer settings, eye, BER and margin of a wireline channel."""
    from rich.console import Console

    from linksim.cli.receiving import _hertz
    from linksim.experiment.file import parse_change
    from linksim.margin.assessing import wireline as assess
    from linksim.margin.settings import by_name

    out = out or Path(f"{channels[0].stem}-wireline")
    settings = by_name(dict(parse_change(own, "--set takes KEY=VALUE, such as dfe_taps=5") for own in changes or []))
    try:
        with (
            Console(stderr=True).status("Preparing") as status,
            with_flags("symbol_rate_hz", "port_order", "overwrite"),
        ):
            result = assess(
                channels,
                _hertz("symbol_rate_hz", symbol_rate_hz),
                modulation,
                fext=fext or [],
                next=next or [],
                port_order=port_order,
                out=out,
                overwrite=overwrite,
                watch=lambda text: status.update(text.replace("[", r"\[")),
                **settings,
            )
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    print(result, end="\n\n")
    print(f"Report:  {out / 'report.html'}\nFigures: {out / 'wireline.json'}")
    if result.summary["ber"] < _LEAST_COUNTABLE:
        print(f"Link:    {out / 'experiment.toml'} (its BER is too low to count)")
    else:
        print(f"To count errors on this link: linksim run {out / 'experiment.toml'} --out {out / 'counted'}")
