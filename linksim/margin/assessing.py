"""Does this wireline channel work, and with which equalizer settings?"""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import Parameter, about
from linksim.experiment.folder import claimed
from linksim.io.atomic import check_apart, check_folder, write_or_stand_in
from linksim.io.csv_writing import write_csv
from linksim.link.description import plain_value
from linksim.margin.exporting import network_names, write_experiment
from linksim.margin.figures import Assessment, assess
from linksim.margin.paths import Paths, listed, named_channels, read_paths
from linksim.margin.pictures import picture_data
from linksim.margin.settings import Settings, settings_for
from linksim.modem.modulator import Modulator, usual_name

FORMAT_VERSION = 1
MOST_PICTURED = 8
_FILES = ("wireline.json", "ranking.csv", "report.html", "experiment.toml")
_COLUMNS = (
    "channel",
    "margin_db",
    "loss_at_nyquist_db",
    "eye_height_v",
    "eye_width_ui",
    "ber",
    "ber_after_fec",
    "codeword_error_ratio",
)
_ORDERS = {"2pam": 2, "pam2": 2, "nrz": 2, "4pam": 4, "pam4": 4}
_SYMBOL_RATE = Parameter("symbol_rate_hz", Annotated[float, about("", ge=1e6, le=5e11)], 0)


class WirelineResult:
    """What `wireline` found. It prints as a table.

    - `summary`: the contents of wireline.json. It begins with the best channel's figures, such as `margin_db`.
    - `rows`: a dictionary of those figures for each channel, best first.
    - `notes`: how the files were read, warnings, and the channels that were left out.

    >>> channels = {"long": ls.Backplane(30), "short": ls.Backplane(10)}
    >>> [row["channel"] for row in ls.wireline(channels, 10e9, package_mm=12, dfe_taps=1, ctle_db=-6).rows]
    ['short', 'long']
    """

    def __init__(self, summary: dict[str, Any], pictures: list[dict[str, Any]]) -> None:
        self.summary, self._pictures = summary, pictures
        self.rows: list[dict[str, Any]] = summary["rows"]
        self.notes: list[str] = summary["notes"]

    def plot(self, view: str | None = None, path: str | os.PathLike[str] | None = None) -> Any:
        """The best channel's overview, or the `view` "loss", "pulse", "eye", "bathtub", "budget" or "bursts".

        `path` saves it as PNG, SVG or PDF.
        """
        from linksim.view.wireline import plot_wireline

        return plot_wireline(self._pictures[0], view, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the figures, the views, the notes and the settings."""
        from linksim.view.wireline import write_wireline_report

        write_wireline_report(self.summary, self._pictures, Path(path))

    def __repr__(self) -> str:
        from linksim.view.wireline_text import wireline_text

        return wireline_text(self.summary)


def wireline(
    channel: Any,
    symbol_rate_hz: float,
    modulation: Any = "2pam",
    *,
    fext: Any = (),
    next: Any = (),
    port_order: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    watch: Callable[[str], None] | None = None,
    **settings: Any,
) -> WirelineResult:
    r"""Find the best equalizer settings for a wireline channel, and its eye, error rates and margin.

    It chooses the CTLE, the transmit FFE, the receive FFE and the DFE. The margin follows the method of IEEE 802.3
    Annex 93A, with no claim of compliance:

    $$
    \text{margin} = 20 \log_{10} (A_s / A_{ni})
    $$

    $A_s$ is half the distance between two levels at the slicer. Noise and interference together exceed $A_{ni}$ with
    the probability `target_error_ratio`. Everything is computed, and nothing is counted. See docs/wireline.md.

    - `channel`: a Touchstone file's name, or a `Touchstone` or `Backplane` block. A list of them, or a dictionary by
      name, is ranked by margin. One that cannot be read gets a note, and the others are still ranked.
    - `symbol_rate_hz`, and `modulation`, which is "2pam" or "4pam".
    - `fext` and `next`: the paths from far-end and near-end aggressors, as files. They disturb every channel.
    - `port_order`: the files' ports (in+, in-, out+, out-). By default they are found from the data.
    - `out` and `overwrite`: a folder for wireline.json, ranking.csv, report.html and the best channel's
      experiment.toml, and whether to replace the files in it.
    - `watch`: a function that is called with a line of text at each step.
    - Further keywords change the settings that docs/wireline.md lists, such as `dfe_taps=5` or `package_mm=12`.

    Source of the equations: PyChOpMarg, an open implementation of that annex.

    >>> result = ls.wireline(ls.Backplane(), 10e9, package_mm=12, dfe_taps=1)
    >>> result.summary["eye_open"], result.summary["margin_db"] > 3
    (True, True)
    """
    modulation = usual_name(modulation) if isinstance(modulation, Modulator) else modulation
    symbol_rate_hz, order = _SYMBOL_RATE.check(symbol_rate_hz), _ORDERS[match_name("modulation", modulation, _ORDERS)]
    chosen, watch = settings_for(order, settings), watch or (lambda _: None)
    folder = None if out is None else Path(out)
    named, fext, next = named_channels(channel), listed(fext), listed(next)
    if folder:
        _check_output(
            folder, [*_FILES, *network_names(len(fext), len(next))], overwrite, [*named.values(), *fext, *next]
        )
    watch("Reading the channels")
    channels, left_out = read_paths(named, fext, next, port_order, symbol_rate_hz)
    with ExitStack() as stack:
        if folder:
            stack.enter_context(claimed(folder))
        summary, best = _rank(channels, left_out, symbol_rate_hz, order, chosen, watch)
        result = WirelineResult(summary, [picture_data(own, symbol_rate_hz, chosen) for own in best])
        if folder:
            watch("Writing the report")
            _write_files(folder, result)
            write_experiment(folder, best[0], chosen)
    return result


def _check_output(folder: Path, names: list[str], overwrite: bool, inputs: list[Any]) -> None:
    check_folder(folder, names, overwrite)
    files = [Path(path) for own in inputs for path in listed(getattr(own, "path", own)) if isinstance(path, str | Path)]
    for name in names:
        check_apart(folder / name, *files)


def _rank(
    channels: list[Paths],
    left_out: dict[str, str],
    symbol_rate_hz: float,
    order: int,
    settings: Settings,
    watch: Callable[[str], None],
) -> tuple[dict[str, Any], list[Assessment]]:
    """The contents of wireline.json, and the best few channels in full."""
    rows: list[dict[str, Any]] = []
    best: list[Assessment] = []
    for paths in channels:
        watch(f"Equalizing {paths.through.name}")
        try:
            best.append(assess(paths, symbol_rate_hz, order, settings))
        except LinksimError as error:
            left_out[paths.through.name] = f"{paths.through.name}: {error}"
            continue
        rows.append(best[-1].row)
        best = sorted(best, key=lambda own: -own.row["margin_db"])[:MOST_PICTURED]
    if not rows:
        raise LinksimError("; ".join(left_out.values()))
    rows.sort(key=lambda row: -row["margin_db"])
    notes = [f"Left out: {reason}" for reason in left_out.values()] + [note for row in rows for note in row["notes"]]
    summary = {
        "format": "linksim wireline",
        "format_version": FORMAT_VERSION,
        **rows[0],
        "notes": list(dict.fromkeys(notes)),
        "symbol_rate_hz": symbol_rate_hz,
        "modulation": f"{order}-PAM",
        "fext": [path.name for path in channels[0].far],
        "next": [path.name for path in channels[0].near],
        "settings": plain_value(settings.parameters),
        "rows": rows,
        "left_out": [{"channel": name, "reason": reason} for name, reason in left_out.items()],
    }
    return summary, best


def _write_files(folder: Path, result: WirelineResult) -> None:
    write_or_stand_in(folder / "wireline.json", json.dumps(result.summary, indent=1, allow_nan=False).encode() + b"\n")
    write_csv(folder / "ranking.csv", _COLUMNS, result.rows)
    result.report(folder / "report.html")
