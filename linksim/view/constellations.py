"""Samples before and after each receiver."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.view.figures import COLORS, literal, new_figure, shortened

_COLUMNS = 3
_PANELS = 12


def constellation_figure(stored: dict[str, Any]) -> Figure:
    """One panel for the received samples and one for each receiver. Real samples are drawn against time."""
    panels = [("received", stored["received"], "#666666")]
    panels += [
        (name, samples, COLORS[i % len(COLORS)]) for i, (name, samples) in enumerate(stored["receivers"].items())
    ]
    panels = panels[:_PANELS]
    columns = len(panels) if len(panels) <= 4 else _COLUMNS
    rows = -(-len(panels) // columns)
    figure = new_figure((2.9 * columns, 2.9 * rows))
    ideal = stored["ideal"]
    for index, (name, samples, color) in enumerate(panels):
        row, column = divmod(index, columns)
        ax = figure.add_axes(((column + 0.2) / columns, (rows - row - 0.83) / rows, 0.72 / columns, 0.72 / rows))
        parts = [np.array(samples[part]) for part in ("real", "imaginary") if part in samples]
        reach = 1.15 * max(np.percentile(np.abs(parts), 99.5) if parts[0].size else 0, 1e-30)
        if index:
            reach = max(reach, 1.25 * max(np.abs(part).max() for part in ideal.values()))
        # Decisions all fall on the ideal points, where small dots would hide behind the crosses.
        decided = index > 0 and len(parts) == 2 and len(set(zip(*parts, strict=True))) <= len(ideal["real"])
        dots: dict[str, Any] = {
            "color": color,
            "marker": ".",
            "markersize": 12 if decided else 3,
            "markeredgewidth": 0,
            "linestyle": "",
        }
        if len(parts) == 2:
            ax.plot(*parts, **dots)
            if index:
                ax.plot(
                    ideal["real"], ideal.get("imaginary", np.zeros(len(ideal["real"]))), "k+", markersize=4, mew=0.7
                )
            ax.set_xlim(-reach, reach)
        else:
            ax.plot(parts[0], **dots)
            if index and len(ideal["real"]) <= 16:
                ax.hlines(ideal["real"], 0, len(parts[0]), color="black", linewidth=0.5, zorder=1)
        ax.set_ylim(-reach, reach)
        ax.set_xlabel("in-phase" if len(parts) == 2 else "symbol", fontsize=8)
        ax.set_ylabel("quadrature" if len(parts) == 2 else "amplitude", fontsize=8)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=8)
        # Fixed places: finding them from the tick labels' sizes takes as long as drawing the panel.
        ax.xaxis.set_label_coords(0.5, -0.13)
        ax.yaxis.set_label_coords(-0.17, 0.5)
        ax.set_title(literal(shortened(name, 26)), fontsize=10, y=1)
    return figure
