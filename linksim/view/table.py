"""The results as a table for people: the same cells in the terminal, in Jupyter and in the report."""

import io
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from linksim.analysis.compare.comparison import Ranking
from linksim.core.diagram import short_text
from linksim.experiment.results import Results, told_receivers
from linksim.experiment.rows import UNFINISHED, Row
from linksim.experiment.target import level_axis
from linksim.link.trial import COUNTING, SEMI_ANALYTIC

TOLD_MARK = "* has perfect channel knowledge"
_LEVELS = {"ebn0_db": "Eb/N0 dB", "esn0_db": "Es/N0 dB", "code_rate": "code rate", "noise_variance": "noise variance"}


def table_cells(results: Results, rows: Sequence[Row], wide: bool = False, running: bool = False) -> list[list[str]]:
    """The heading and then the rows. A `wide` table adds frames, theory and the noise level in all its forms."""

    def present(column: str) -> bool:
        return wide and any(row[column] is not None for row in rows)

    levels = [column for column in _LEVELS if column not in results.axes and present(column)]
    rates = {"fer": "FER", "ser": "SER", "ber_theory": "theory BER", "ser_theory": "theory SER"}
    rates["ber_without_impairments"] = "ideal BER"
    rates["ber_union_bound"] = "union bound"
    scores = {"segmental_snr_db": "segSNR dB", "stoi": "STOI", "gmi": "GMI"}
    scores = {column: title for column, title in scores.items() if any(row.get(column) is not None for row in rows)}
    rates = {column: title for column, title in rates.items() if present(column)}
    coded = {"pre_fec_ber": "pre-FEC BER", "cer": "CER"} if wide else {"cer": "CER"}
    rates = {key: title for key, title in coded.items() if any(row.get(key) is not None for row in rows)} | rates
    heading = ["receiver", *(_LEVELS.get(axis, axis) for axis in [*results.axes, *levels])]
    methods = ["method"] * any(row["method"] != COUNTING for row in rows)
    cells = [
        [*heading, "bits", "errors", "BER", "95% interval", *rates.values(), *scores.values(), *methods, "stopped by"]
    ]
    for row in rows:
        bound, is_exact = row["ber"] == 0, row["method"] == SEMI_ANALYTIC
        cells.append(
            [
                row["receiver"] + (" *" if row["told_true_channel"] else ""),
                *(short_text(row[axis]) for axis in results.axes),
                *("" if row[column] is None else f"{row[column]:.4g}" for column in levels),
                *(_count(row[column]) if row["method"] == COUNTING else "" for column in ("bits", "bit_errors")),
                "0" if bound else _rate(row["ber"]),
                ""
                if row["ber"] is None or is_exact
                else f"{'below' if bound else _rate(row['ber_low']) + ' to'} {_rate(row['ber_high'])}",
                *(_rate(row.get(column)) for column in rates),
                *("" if row[column] is None else f"{row[column]:.{3 if column == 'gmi' else 2}f}" for column in scores),
                *(row[column].replace("_", " ") for column in methods),
                "running" if running and row["stopped_by"] == UNFINISHED else row["stopped_by"],
            ]
        )
    return cells


def required_cells(results: Results) -> list[list[str]]:
    """The heading and the rows of the levels that reach the target."""
    level, rows = str(level_axis(results.axes)), results.required
    others = [axis for axis in results.axes if axis != level]
    cells = [
        ["receiver", *others, f"{_LEVELS.get(level, level)} for {rows[0]['target_ber']:g}", "95% interval", "method"]
    ]
    told = told_receivers(results)
    for row in rows:
        name = row["receiver"] + " *" * (row["receiver"] in told)
        value, low, high = (
            "?" if row[level + end] is None else f"{row[level + end]:.2f}" for end in ("", "_low", "_high")
        )
        figures = ["", row["note"]] if row["note"] else [value, f"{low} to {high}"]
        cells.append([name, *(short_text(row[axis]) for axis in others), *figures, row["method"].replace("_", " ")])
    return cells


def rich_table(cells: list[list[str]]) -> Table:
    """Cells as a table for the terminal. They are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1), collapse_padding=True)
    for position, title in enumerate(cells[0]):
        is_text = position in (0, len(cells[0]) - 1)
        table.add_column(Text(title), justify="left" if is_text else "right", overflow="fold", no_wrap=position > 0)
    for line in cells[1:]:
        table.add_row(*map(Text, line), style={"running": "cyan", "diverged": "red"}.get(line[-1]))
    return table


def footnotes(results: Results) -> list[str]:
    """The lines below a table."""
    return [TOLD_MARK] * bool(told_receivers(results)) + results.notes


def results_summary(results: Results) -> Group:
    """Name, table and notes."""
    table = rich_table(required_cells(results) if results.required else table_cells(results, results.rows))
    return Group(Text(results.name, style="bold"), table, *map(Text, footnotes(results)))


def results_text(results: Results) -> str:
    """What printing results shows."""
    return _as_text(results_summary(results))


def analysis_text(data: dict[str, Any]) -> str:
    """What printing an analysis shows."""
    cells = [["receiver", "EVM", "final MSE", "predicted MSE", "Wiener MSE", "open eye", ""]]
    for name, found in data["receivers"].items():
        curve = found.get("learning_curve")
        errors = [
            None if curve is None else curve[-len(curve) // 10 :].mean(),
            found.get("predicted_mse"),
            found.get("wiener_mse"),
        ]
        evm, eye = found.get("evm"), found.get("open_eye")
        figures = ["" if evm is None else f"{evm:.1%}", *map(_rate, errors), "" if eye is None else f"{eye:.2f}"]
        cells.append([name, *figures, "diverged" if "diverged" in found else ""])
    return _as_text(rich_table(cells))


def ranking_summary(ranking: Ranking) -> Group:
    """The table of `linksim compare`."""
    cells = [["equalizer", "Eb/N0 dB", "converges in", "Msym/s", "settings"]]
    for row in ranking.rows:
        level = (
            "not reached"
            if row["ebn0_db"] is None
            else f"{row['ebn0_db']:.1f} \N{PLUS-MINUS SIGN}{row['ebn0_error_db']:.1f}"
        )
        speed = row["symbols_per_s"] and f"{row['symbols_per_s'] / 1e6:g}"
        cells.append(
            [
                row["equalizer"],
                level,
                "" if row["symbols_to_converge"] is None else str(row["symbols_to_converge"]),
                speed or "",
                row["settings"],
            ]
        )
    table = rich_table(cells)
    table.columns[0].no_wrap, table.columns[-1].no_wrap = True, False
    return Group(Text(ranking.name, style="bold"), table, *map(Text, ranking.notes))


def ranking_text(ranking: Ranking) -> str:
    """What printing a ranking shows."""
    return _as_text(ranking_summary(ranking))


def _as_text(content: Group | Table) -> str:
    text = io.StringIO()
    Console(file=text, width=200, force_jupyter=False, color_system=None).print(content)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _rate(value: float | None) -> str:
    return "" if value is None else f"{value:.2e}" if value else "0"


def _count(value: int) -> str:
    return str(value) if value < 10**6 else f"{value:.2e}".replace("e+0", "e").replace("e+", "e")
