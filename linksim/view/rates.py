"""Error-rate curves with their intervals, upper bounds and theory."""

import math
import os
import textwrap
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from linksim.core.diagram import setting_texts, short_text
from linksim.core.errors import LinksimError, match_name
from linksim.experiment.codeword_rows import HISTOGRAMS
from linksim.experiment.results import Results, stored_record
from linksim.experiment.rows import Row, main_axis
from linksim.link.trial import COUNTING, IMPORTANCE, SEMI_ANALYTIC
from linksim.view.figures import COLORS, MARKERS, literal, new_figure, save_figure, shortened
from linksim.view.panels import add_legend, label_powers_of_ten

CODE_RATES = {"cer": "Codeword error ratio", "pre_fec_ber": "Bit error rate before decoding"}
_RATES = {"ber": "Bit error rate", "ser": "Symbol error rate", "fer": "Frame error rate", **CODE_RATES}
SPEECH_SCORES = {"segmental_snr_db": "Segmental SNR (dB)", "stoi": "STOI"}
SCORES = {"gmi": "GMI (bits per symbol)", **SPEECH_SCORES}  # These have a linear axis.
AXIS_LABELS = {"ebn0_db": "Eb/N0 (dB)", "esn0_db": "Es/N0 (dB)", "snr_db": "SNR (dB)"}
_LEGEND_ENTRIES = 24
_METHODS: dict[str, tuple[dict[str, Any], str]] = {
    SEMI_ANALYTIC: ({"fillstyle": "left", "markerfacecoloralt": "white"}, "semi-analytic"),
    IMPORTANCE: ({"markerfacecolor": "white"}, "importance sampling"),
}


def plot_rates(results: Results, path: str | os.PathLike[str] | None, rate: str, ax: Any) -> Figure:
    """What `Results.plot` does."""
    rate = match_name("rate", rate, [*_RATES, *SCORES, *HISTOGRAMS, "required"])
    if rate in HISTOGRAMS:
        from linksim.view.histograms import histogram_figure

        return save_figure(histogram_figure(results, [rate], ax, path is None), path)
    if rate == "required":
        from linksim.view.required import required_figure

        return save_figure(required_figure(results, ax, path is None), path)
    return save_figure(rate_figure(results, rate, ax, interactive=path is None), path)


def rate_figure(results: Results, rate: str = "ber", ax: Any = None, interactive: bool = False) -> Figure:
    """One curve for each receiver and each combination of the axes other than the main one."""
    if rate == "gmi" and all(row.get(rate) is None for row in results.rows):
        raise LinksimError("these results have no gmi; sweep with gmi=True, or in an experiment file, gmi = true")
    if rate in SPEECH_SCORES and all(row[rate] is None for row in results.rows):
        raise LinksimError(f"these results have no {rate}; it needs a speech source, and STOI needs pystoi too")
    if rate in CODE_RATES and all(row.get(rate) is None for row in results.rows):
        raise LinksimError(f"these results have no {rate}; it needs a link with a block code, so plot ber")
    if rate not in ("ber", *CODE_RATES) and all(row["method"] != COUNTING for row in results.rows):
        raise LinksimError(f"only counting gives {rate}, and no point here was counted; plot ber")
    if rate == "ser" and not any(row["symbols"] is not None for row in results.rows):
        raise LinksimError(
            "these results count no symbols, because their bits do not go straight into a modulator; plot ber"
        )
    own_figure = ax is None
    if own_figure:
        ax = new_figure((8.6, 5.2), interactive).add_axes((0.08, 0.11, 0.62, 0.79))
    along = main_axis(results.experiment["sweep"])
    others = [axis for axis in results.axes if axis != along and len(results.experiment["sweep"][axis]) > 1]
    place = horizontal_axis(ax, along, results.rows)
    curves: dict[str, list[Row]] = {}
    for row in results.rows:
        helped = list(
            filter(None, [row["told_true_channel"] and "true channel", (row["aid"] or "").partition(" once")[0]])
        )
        told = f" ({', '.join(helped)})" if helped else ""
        name = [row["receiver"]] if len(results.receivers) > 1 or not others else []
        curves.setdefault(", ".join(name + setting_texts({axis: row[axis] for axis in others})) + told, []).append(row)
    legend = [
        _draw_curve(ax, label, rows, rate, along, place, index) for index, (label, rows) in enumerate(curves.items())
    ]
    if len(legend) > _LEGEND_ENTRIES:
        legend[_LEGEND_ENTRIES:] = [(Line2D([], [], linestyle=""), f"and {len(legend) - _LEGEND_ENTRIES} more")]
    legend += _draw_theory(ax, stored_record(results)["theory"], rate, place)
    if rate == "ber" and (target := results.experiment.get("target_ber")):
        legend.append((ax.axhline(target, color="gray", linewidth=0.9, linestyle="-."), "target"))
    for method, (face, label) in _METHODS.items():
        if rate in ("ber", *CODE_RATES) and any(row["method"] == method for row in results.rows):
            legend.append((Line2D([], [], color="gray", marker="o", linestyle="", **face), label))
    if rate in _RATES and any(row.get(rate) == 0 and row.get(f"{rate}_high") for row in results.rows):
        legend.append(
            (Line2D([], [], color="gray", marker="v", fillstyle="none", linestyle=""), "no errors: 95% upper bound")
        )
    if rate in SCORES:
        ax.set_ylabel(SCORES[rate])
        ax.grid(color="#d8d8d8", linewidth=0.7)
    else:
        _vertical_axis(ax, results, rate)
    title = textwrap.fill(shortened(results.name, 140), 70)
    ax.set_title(literal(title), fontsize=11)
    placement = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False} if own_figure else {}
    size, width = (9, 30) if len(legend) < 12 else (7, 42)
    add_legend(
        ax, [(line, textwrap.fill(shortened(label, 90), width)) for line, label in legend], fontsize=size, **placement
    )
    return ax.figure


def horizontal_axis(ax: Any, along: str | None, rows: list[Row]) -> Any:
    """Label the axis, and return the function that places a value on it."""
    values: list[Any] = [row[along] if along else "" for row in rows]
    ax.set_xlabel(literal(AXIS_LABELS.get(str(along), along or "")))
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        if not str(along).endswith("_db") and min(values) > 0 and max(values) >= 50 * min(values):
            ax.set_xscale("log")
        return float
    names = list(dict.fromkeys(map(repr, values)))
    ax.set_xticks(
        range(len(names)), [literal(short_text(values[list(map(repr, values)).index(name)])) for name in names]
    )
    ax.set_xlim(-0.5, len(names) - 0.5)
    return lambda value: names.index(repr(value))


def _draw_curve(ax: Any, label: str, rows: list[Row], rate: str, along: str | None, place: Any, index: int) -> Any:
    color, marker = COLORS[index % len(COLORS)], MARKERS[index % len(MARKERS)]
    rows = sorted(rows, key=lambda row: place(row[along] if along else ""))
    x = np.array([place(row[along] if along else "") for row in rows], float)
    value, low, high = (np.array([row.get(rate + end) for row in rows], float) for end in ("", "_low", "_high"))
    counted, clean = (value > 0) | (rate in SCORES), (value == 0) & (rate in _RATES)
    style = {
        "color": color,
        "marker": marker,
        "markersize": 4.5,
        "linewidth": 1.3,
        "linestyle": "-" if place is float else "",
    }
    (line,) = ax.plot(x, np.where(counted, value, np.nan), label=literal(label), **style)
    for method, (face, _) in _METHODS.items():
        if (made := counted & np.array([row["method"] == method for row in rows])).any():
            ax.plot(x[made], value[made], **style | face | {"linestyle": "", "markersize": 6.5, "zorder": 3})
    if rate in ("ber", "fer", "cer", "gmi"):
        spread = np.maximum([value - low, high - value], 0)[:, counted]
        if counted.any():
            ax.errorbar(x[counted], value[counted], spread, fmt="none", ecolor=color, elinewidth=1, capsize=2.5)
        ax.plot(x[clean], high[clean], color=color, marker="v", markersize=8, fillstyle="none", linestyle="")
    diverged = sum(row["stopped_by"] == "diverged" for row in rows)
    if diverged:
        label += ": diverged" if diverged == len(rows) else f": diverged at {diverged} of {len(rows)} points"
    return line, label


def _draw_theory(ax: Any, curves: list[dict[str, Any]], rate: str, place: Any) -> list[tuple[Any, str]]:
    legend = {}
    for curve in curves if rate in ("ber", "ser") else []:
        x, y = np.array([place(value) for value in curve["x"]]), np.maximum(curve[rate], 1e-300)
        joined = place is float and len(x) > 1
        style = (
            {"linestyle": "--" if curve["label"] == "theory" else ":"}
            if joined
            else {"linestyle": "", "marker": "_", "markersize": 22}
        )
        order = np.argsort(x)
        (legend[curve["label"]],) = ax.plot(x[order], y[order], color="#333333", linewidth=1.2, zorder=1, **style)
    return [(line, label) for label, line in legend.items()]


def _vertical_axis(ax: Any, results: Results, rate: str) -> None:
    shown = [value for row in results.rows for value in (row.get(rate), row.get(f"{rate}_high")) if value]
    bottom = 10.0 ** max(math.floor(math.log10(min(shown) / 1.5)), -20) if shown else 1e-6
    ax.set_ylim(bottom, 1.0 if rate == "ber" else 1.3)
    ax.set_yscale("log")
    label_powers_of_ten(ax.yaxis)
    ax.set_ylabel(_RATES[rate])
    ax.grid(which="major", color="#d8d8d8", linewidth=0.7)
    minor = np.outer(10.0 ** np.arange(round(math.log10(bottom)), 0), range(2, 10)).ravel()  # Far quicker than ticks.
    lines = [[(0, height), (1, height)] for height in minor]
    grid = LineCollection(lines, colors="#f0f0f0", linewidths=0.5, zorder=0, transform=ax.get_yaxis_transform())
    ax.add_collection(grid, autolim=False)
    ax.set_axisbelow(True)
