"""Grids of small plots."""

from typing import Any

from matplotlib.figure import Figure

from linksim.view.figures import literal, new_figure, shortened

_MOST_PANELS = 24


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


def add_legend(ax: Any, entries: list[tuple[Any, str]], **placement: Any) -> None:
    """A legend whose labels stay as they are; Matplotlib would drop those that begin with an underscore."""
    box = ax.legend([handle for handle, _ in entries], ["label"] * len(entries), **placement)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(literal(label))
