"""The taps of a channel and of equalizers that have several inputs or outputs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.view.figures import COLORS, shortened
from linksim.view.panels import add_legend, label_axes, panel_grid

_MOST_ROWS = 4
_MOST_STEMS = 100


def matrix_figure(data: dict[str, Any], interactive: bool) -> Figure | None:
    """A panel for each output of each matrix of taps, with a colour for each input."""
    matrices = [("channel to antenna", "transmit", "tap", data.get("matrix_taps"))]
    for name, found in data["receivers"].items():
        short = shortened(name, 14)
        matrices += [
            (f"{short}: forward, output", "input", "tap", found.get("weights")),
            (f"{short}: feedback, output", "stream", "tap", found.get("feedback_weights")),
            (f"{short}: combined, output", "stream", "symbol", found.get("combined")),
        ]
    rows = [
        (f"{title} {number}", source, unit, row, np.abs(taps).max())
        for title, source, unit, taps in matrices
        if taps is not None and np.ndim(taps) == 3 and np.size(taps)
        for number, row in enumerate(taps[:_MOST_ROWS])
    ]
    if not rows:
        return None
    figure, panels = panel_grid([title for title, *_ in rows], (3.1, 2.3), 4, interactive)
    for ax, (_, source, unit, row, peak) in zip(panels, rows, strict=False):
        lines = []
        for number, (taps, color) in enumerate(zip(np.abs(row), COLORS, strict=False)):
            # Each input's stems stand a little to the side, so that none hides another.
            places = np.arange(len(taps)) + 0.5 * (number - (min(len(row), len(COLORS)) - 1) / 2) / len(row)
            if has_stems := len(taps) <= _MOST_STEMS:
                ax.vlines(places, 0, taps, color=color, linewidth=1)
            (line,) = ax.plot(places, taps, "." if has_stems else "-", color=color, markersize=4, linewidth=1)
            lines.append((line, f"{source} {number}"))
        ax.set(xlim=(-0.7, row.shape[1] - 0.3), ylim=(0, 1.08 * peak or 1))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        label_axes(ax, unit, "magnitude")
        if len(lines) > 1:
            add_legend(ax, lines, fontsize=6.5, loc="best", framealpha=0.6, handlelength=0.8)
    return figure
