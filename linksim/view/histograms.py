"""The errors that a block code's decoder gets: how long their bursts are, and how many fall into a codeword."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from linksim.core.diagram import setting_texts
from linksim.core.errors import LinksimError
from linksim.experiment.codeword_rows import HISTOGRAMS, has_codewords
from linksim.experiment.results import Results
from linksim.experiment.rows import Row
from linksim.view.figures import COLORS, MARKERS, literal, new_figure, shortened
from linksim.view.panels import add_legend, label_powers_of_ten

_MOST_CURVES = 12
_LABELS = {
    "burst_lengths": ("Wrong symbols in a row", "Share of bursts"),
    "wrong_symbols": ("Wrong code symbols in a codeword", "Share of codewords"),
}


def rows_with_histograms(results: Results) -> list[Row]:
    """Those whose decoder got any errors."""
    return [row for row in results.rows if has_codewords(row) and row["burst_lengths"]]


def histogram_figure(
    results: Results, names: Sequence[str] = HISTOGRAMS, ax: Any = None, interactive: bool = False
) -> Figure:
    """A panel for each of `names`, with a curve for each row. Of many rows, an even selection is drawn."""
    if not (rows := rows_with_histograms(results)):
        raise LinksimError(
            f"these results have no {names[0]}; it needs counted errors at the input of a block code's decoder, in "
            "bits or LLRs"
        )
    shown = [rows[index] for index in np.linspace(0, len(rows) - 1, min(len(rows), _MOST_CURVES)).round().astype(int)]
    panels, placement = [ax], {}
    if ax is None:
        figure = new_figure((8.6, 5.2 if len(names) == 1 else 3.8), interactive)
        spacing = {"left": 0.08, "right": 0.76, "bottom": 0.14, "top": 0.9, "wspace": 0.3}
        panels = list(figure.subplots(1, len(names), squeeze=False, gridspec_kw=spacing)[0])
        placement = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        figure.suptitle(literal(shortened(results.name, 70)), fontsize=11, x=0.42)
    for panel, name in zip(panels, names, strict=True):
        lines = _draw(panel, name, shown)
    legend = [
        (line, textwrap.fill(shortened(_label(results, row), 90), 26)) for line, row in zip(lines, shown, strict=True)
    ]
    if len(rows) > len(shown):
        legend.append((Line2D([], [], linestyle=""), f"{len(rows) - len(shown)} more are not drawn"))
    add_legend(panels[-1], legend, fontsize=8, **placement)
    return panels[0].figure


def _label(results: Results, row: Row) -> str:
    swept = {axis: row[axis] for axis in results.axes if len({repr(own[axis]) for own in results.rows}) > 1}
    return ", ".join([row["receiver"]] * (len(results.receivers) > 1 or not swept) + setting_texts(swept))


def _draw(ax: Any, name: str, rows: list[Row]) -> list[Any]:
    lines = []
    for index, row in enumerate(rows):
        counts = np.array(row[name], float)
        seen = np.flatnonzero(counts)
        shares = np.where(counts > 0, counts / counts.sum(), np.nan)[seen[0] :]
        style = {"color": COLORS[index % len(COLORS)], "marker": MARKERS[index % len(MARKERS)]}
        lines += ax.plot(np.arange(seen[0], len(counts)), shares, markersize=3.5, linewidth=1.1, **style)
    across, upwards = _LABELS[name]
    if name == "burst_lengths" and len(sizes := {row["burst_symbol_bits"] for row in rows}) == 1:
        size = sizes.pop()
        across = "Wrong bits in a row" if size == 1 else f"Wrong {size}-bit symbols in a row"
    ax.set(xlabel=across, ylabel=upwards, yscale="log")
    ax.set_ylim(min(ax.get_ylim()[0], 0.08), 1.3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    label_powers_of_ten(ax.yaxis)
    ax.grid(color="#d8d8d8", linewidth=0.7)
    return lines
