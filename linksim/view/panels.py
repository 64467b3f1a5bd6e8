"""Single plots, and grids of small ones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from linksim.view.figures import literal, new_figure, shortened

_MOST_PANELS = 24
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def panel_grid(
    titles: list[str], size: tuple[float, float], most_columns: int, interactive: bool
) -> tuple[Figure, list[Any]]:
    """A figure with one titled panel of `size` inches for each of the first 24 titles."""
    titles = titles[:_MOST_PANELS]
    rows = -(-len(titles) // most_columns)
    columns = -(-len(titles) // rows)
    (width, height), panels = size, []
    figure = new_figure((width * columns, height * rows), interactive)
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        corner = ((column + 0.62 / width) / columns, (rows - row - 1 + 0.5 / height) / rows)
        ax = figure.add_axes((*corner, (1 - 0.8 / width) / columns, (1 - 0.85 / height) / rows))
        # Fixed places: finding them from the tick labels' sizes takes as long as drawing the panel.
        ax.xaxis.set_label_coords(0.5, -0.27 / (height - 0.85))
        ax.yaxis.set_label_coords(-0.42 / (width - 0.8), 0.5)
        ax.set_title(literal(shortened(title, int(11 * width))), fontsize=9.5, y=1)
        ax.locator_params(nbins=int(1.2 * min(size)) + 1)
        ax.tick_params(labelsize=8)
        panels.append(ax)
    return figure, panels


def label_axes(ax: Any, x: str, y: str) -> None:
    ax.set_xlabel(x, fontsize=8.5)
    ax.set_ylabel(y, fontsize=8.5)


def label_powers_of_ten(axis: Any) -> None:
    """In plain characters: typesetting the exponents as mathematics takes longer than the rest of a figure."""
    axis.set_major_locator(LogLocator(numticks=20))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"10{str(round(np.log10(value))).translate(_SUPERSCRIPTS)}")
    )
    axis.set_minor_locator(NullLocator())


def add_legend(ax: Any, entries: list[tuple[Any, str]], **placement: Any) -> None:
    """A legend whose labels stay as they are; Matplotlib would drop those that begin with an underscore."""
    box = ax.legend([handle for handle, _ in entries], ["label"] * len(entries), **placement)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def decibels(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-30))


def single_panel(interactive: bool, x: str, y: str) -> tuple[Figure, Any]:
    figure = new_figure((8.6, 3.9), interactive)
    ax = figure.add_axes((0.1, 0.14, 0.62, 0.82), xlabel=x, ylabel=y)
    ax.grid(color="#e4e4e4", linewidth=0.7)
    ax.set_axisbelow(True)
    return figure, ax


def finish_single(ax: Any, entries: list[tuple[Any, str]]) -> None:
    shown = [(handle, shortened(label, 30)) for handle, label in entries[-18:]]
    if shown:
        add_legend(ax, shown, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
