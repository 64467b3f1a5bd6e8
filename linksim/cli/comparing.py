"""`linksim compare`."""

import re
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import tomli_w
from rich.console import Console

from linksim.analysis.compare.comparison import COLUMNS, compare
from linksim.cli.messages import with_flags
from linksim.cli.receiving import _hertz
from linksim.core.errors import located
from linksim.experiment.folder import claimed
from linksim.io.atomic import check_folder, write_or_stand_in
from linksim.io.csv_writing import write_csv
from linksim.io.file_names import names_a_file
from linksim.io.formats import is_touchstone
from linksim.io.taps import parse_taps, taps_in
from linksim.view.table import ranking_summary

_FILES = ("ranking.csv", "experiment.toml")


def compare_on(
    channel: str,
    modulation: str | None,
    target_ber: float,
    seed: int,
    out: Path | None,
    overwrite: bool,
    equalizers: list[str],
    table: dict[str, str | None],
    workers: int | None,
    symbol_rate_hz: str | None = None,
) -> None:
    """Print the ranking, and write it and its experiment file to `out`."""
    taps, errors = _channel(channel, table), Console(stderr=True)
    with ExitStack() as stack:
        if out:
            stack.enter_context(claimed(out))
            with with_flags("overwrite"):
                check_folder(out, _FILES, overwrite)
        with (
            errors.status("Preparing") as status,
            with_flags("channel", "modulation", "target_ber", "seed", "workers", "symbol_rate_hz", first=True),
        ):
            ranking = compare(
                taps,
                modulation,
                target_ber=target_ber,
                seed=seed,
                watch=status.update,
                equalizers=equalizers,
                workers=workers,
                symbol_rate_hz=None if symbol_rate_hz is None else _hertz("symbol_rate_hz", symbol_rate_hz),
            )
        Console(width=None if sys.stdout.isatty() else 200).print(ranking_summary(ranking))
        if out:
            write_csv(out / _FILES[0], COLUMNS, ranking.rows)
            write_or_stand_in(out / _FILES[1], tomli_w.dumps(ranking.experiment).encode())
            print(f"\nFor the curves and views of these settings: linksim run {out / _FILES[1]} --out {out}")


def _channel(text: str, table: dict[str, str | None]) -> Any:
    """The taps that `text` lists or whose file it names; otherwise `text`: a channel's name or a Touchstone file."""
    if is_touchstone(Path(text)):
        return text
    if len(text) < 250 and (Path(text).exists() or re.search(r"[/\\]", text) or names_a_file(text)):
        taps, reading, doubts, _ = taps_in(text, **table)
        if reading:
            print(f"{text}: {reading}", file=sys.stderr)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return taps
    if re.match(r"\s*[-+.\d\[(]|\s*$", text):
        with located("--channel"):
            return parse_taps(text, **table)
    return text
