"""`linksim equalize`. It imports what it needs only when it runs."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.cli.messages import with_flags, with_table_flags
from linksim.cli.table_options import Decimal, Delimiter, Header
from linksim.core.errors import LinksimError, brief

_ARGUMENTS = (
    "samples_per_symbol",
    "symbol_rate_hz",
    "sample_rate_hz",
    "carrier_hz",
    "training_share",
    "sent_variable",
    "allow_truncated",
    "overwrite",
)
# These arguments are ordinary words too, so they become flags only where a message asks for them.
_PLAIN_WORDS = re.compile(r"(?:(?<=give )|(?<=with ))(?:modulation|variable|format|channels?)\b")
_WRITTEN = {"report.html": "Report", "ranking.csv": "Ranking", "bits.txt": "Bits", "symbols.npy": "Symbols"}


def _option(metavar: str, description: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=description)


def equalize(
    capture: Annotated[Path, typer.Argument(metavar="CAPTURE", help="A NumPy, MAT, CSV, SigMF, raw or sound file.")],
    sent: Annotated[
        str | None, _option("FILE", "The sent symbols at any scale, or one period of them, or a name such as prbs15.")
    ] = None,
    modulation: Annotated[
        str | None, _option("NAME", "2pam, 4pam, qpsk, 16qam and so on. Without it, --sent is a waveform.")
    ] = None,
    samples_per_symbol: Annotated[float | None, _option("X", "Nominal; it need not be whole.")] = None,
    symbol_rate_hz: Annotated[str | None, _option("HZ", "Instead of --samples-per-symbol, such as 25.78125G.")] = None,
    sample_rate_hz: Annotated[str | None, _option("HZ", "Sample rate, if the file does not give it.")] = None,
    carrier_hz: Annotated[str | None, _option("HZ", "The carrier's frequency in the capture. Default: 0.")] = None,
    training_share: Annotated[float, _option("X", "The share to learn from; the rest is held out.")] = 0.5,
    equalizers: Annotated[
        list[str] | None,
        _option(
            "MODULE:NAME",
            "An equalizer or rule of your own, from MODULE.py in this folder; or a block as in an experiment file, "
            "such as '{ block = \"dfe\", forward = 31 }'. Repeatable.",
            "--equalizer",
        ),
    ] = None,
    families: Annotated[
        list[str] | None,
        _option("NAME", "Rank only these built-in ones: ffe, dfe, mlse, volterra... Repeatable.", "--family"),
    ] = None,
    format: Annotated[str | None, _option("TYPE", "Format, if the file's name does not give it: f32, ci16...")] = None,
    channel: Annotated[int | None, _option("N", "One of the capture's channels, from 0.")] = None,
    channels: Annotated[
        str | None,
        _option(
            "LIST",
            "Channels to equalize together: all, or 0,1,2, or 0+1,2+3 for pairs of I and Q. "
            "Without it, two real channels are I and Q of one signal.",
        ),
    ] = None,
    variable: Annotated[str | None, _option("NAME", "Which array or sheet of the capture to read.")] = None,
    sent_variable: Annotated[str | None, _option("NAME", "Which array or sheet of --sent to read.")] = None,
    allow_truncated: Annotated[bool, typer.Option("--allow-truncated", help="Use a file that is cut short.")] = False,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    seed: Annotated[int, _option("N", "Fixes all randomness.")] = 0,
    out: Annotated[
        Path | None, _option("DIR", "Folder for ranking.csv, report.html and the rest. Default: CAPTURE-equalized.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files in that folder.")] = False,
) -> None:
    """Rank equalizers on a capture whose sent symbols are known."""
    options: dict[str, Any] = dict(locals())
    out = options["out"] = out or Path(f"{capture.stem}-equalized")
    options["equalizers"] = [_entry(text) for text in equalizers or []]
    result = _run(options | {"families": families or None})
    print(with_table_flags(repr(result)), end="\n\n")
    for name, title in _WRITTEN.items():
        if (out / name).exists():
            print(f"{title + ':':9}{out / name}")
    if result.experiment:
        print(f"To simulate on from here: linksim run {out / 'experiment.toml'} --out {out / 'simulated'}")


def _run(options: dict[str, Any]) -> Any:
    from rich.console import Console

    from linksim.capture.ranking.equalizing import equalize as rank
    from linksim.cli.receiving import _hertz

    try:
        with (
            Console(stderr=True).status("Preparing") as status,
            with_flags(*_ARGUMENTS),
            with_flags("seed", first=True, equalizers="equalizer", families="family"),
        ):
            options |= {name: _hertz(name, text) for name, text in options.items() if name.endswith("_hz") and text}
            return rank(**options, watch=lambda text: status.update(text.replace("[", r"\[")))
    except LinksimError as error:
        raise LinksimError(_PLAIN_WORDS.sub(r"--\g<0>", with_table_flags(str(error)))) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _entry(text: str) -> Any:
    """A name, or a table as an experiment file writes it."""
    import tomllib

    try:
        return tomllib.loads(f"entry = {text}")["entry"] if text.lstrip().startswith("{") else text
    except tomllib.TOMLDecodeError:
        raise LinksimError(
            f"--equalizer {brief(text)} is no block; write it as '{{ block = \"dfe\", forward = 31 }}'"
        ) from None
