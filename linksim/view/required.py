"""The level that reaches a target BER, against another parameter."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from linksim.core.diagram import setting_texts
from linksim.core.errors import LinksimError
from linksim.experiment.results import Results, told_receivers
from linksim.experiment.target import level_axis
from linksim.view.figures import COLORS, MARKERS, literal, shortened
from linksim.view.panels import finish_single, single_panel
from linksim.view.rates import AXIS_LABELS, horizontal_axis


def required_figure(results: Results, ax: Any = None, interactive: bool = False) -> Figure:
    if not (rows := results.required):
        raise LinksimError("these results have no target; give the sweep a target_ber")
    level = str(level_axis(results.axes))
    along, *others = [axis for axis in results.axes if axis != level] or ["receiver"]
    if ax is None:
        ax = single_panel(interactive, "", "")[1]
        ax.set_position((0.1, 0.14, 0.62, 0.77))
    ax.set_title(literal(shortened(results.name, 70)), fontsize=11)
    place, curves, entries = horizontal_axis(ax, along, rows), dict[str, list[Any]](), []
    told = told_receivers(results)
    for row in rows:
        name = [row["receiver"]] * (along != "receiver") + setting_texts({axis: row[axis] for axis in others})
        mark = "(true channel)" * (along != "receiver" and row["receiver"] in told)
        curves.setdefault(f"{', '.join(name)} {mark}".strip(), []).append(row)
    for index, (label, own) in enumerate(curves.items()):
        own.sort(key=lambda row: place(row[along]))
        value, low, high = (np.array([row[level + end] for row in own], float) for end in ("", "_low", "_high"))
        style = {"color": COLORS[index % len(COLORS)], "marker": MARKERS[index % len(MARKERS)], "markersize": 4.5}
        spread = np.nan_to_num(np.maximum([value - low, high - value], 0))
        bars = ax.errorbar(
            [place(row[along]) for row in own], value, spread, capsize=2.5, linestyle="-" * (place is float), **style
        )
        entries.append((bars[0], label))
    if missing := sum(row[level] is None for row in rows):
        entries.append((Line2D([], [], linestyle=""), f"{missing} outside the search's limits"))
    if missing == len(rows):
        ax.set_ylim(min(results.experiment["sweep"][level]), max(results.experiment["sweep"][level]))
    ax.set_ylabel(literal(shortened(f"{AXIS_LABELS.get(level, level)} for a BER of {rows[0]['target_ber']:g}", 60)))
    finish_single(ax, [entry for entry in entries if entry[1]])
    return ax.figure
