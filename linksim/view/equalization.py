"""The table, the plots and the report of `equalize`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from linksim.core.errors import match_name
from linksim.io.atomic import write_or_stand_in
from linksim.view.figures import COLORS, MARKERS, data_address, render, save_figure, shortened
from linksim.view.panels import add_legend, label_axes, panel_grid
from linksim.view.report import lines_text, templates
from linksim.view.signals import eye_figure

Data = dict[str, Any]
_FORMS = {
    "ber": ("BER", "{:.2e}"),
    "interval": ("95% interval", "{}"),
    "bit_errors": ("errors", "{:,}"),
    "snr_db": ("SNR dB", "{:.1f}"),
    "nmse_db": ("NMSE dB", "{:.1f}"),
    "gmi": ("GMI", "{:.3f}"),
    "multiplications": ("multiplications", "{:,}"),
}
_FINDINGS = {
    "samples_per_symbol": ("Samples a symbol", "{:.8g}"),
    "symbol_rate_hz": ("Symbol rate", "{:.8g} Hz"),
    "clock_offset_ppm": ("Clock offset", "{:+.1f} ppm"),
    "delay_samples": ("Delay", "{:.2f} samples"),
    "gain": ("Gain", "{:.4g}"),
    "dc_offset": ("DC offset", "{:.3g}"),
    "rotation_deg": ("Rotation", "{:+.1f} degrees"),
    "carrier_offset_hz": ("Carrier offset", "{:+.6g} Hz"),
    "carrier_offset_per_symbol": ("Carrier offset", "{:+.3g} cycles per symbol"),
}
_MOST_HISTOGRAMS = 11


def _cells(rows: list[Data]) -> list[list[str]]:
    """The heading and the rows, without the columns that are empty."""
    rows = [
        row | {"interval": None if row["ber"] is None else f"{row['ber_low']:.1e} to {row['ber_high']:.1e}"}
        for row in rows
    ]
    keys = [key for key in _FORMS if any(row[key] is not None for row in rows)]
    cells = [["equalizer", *(_FORMS[key][0] for key in keys), "settings"]]
    for row in rows:
        figures = ["" if row[key] is None else _FORMS[key][1].format(row[key]) for key in keys]
        cells.append([row["equalizer"], *figures, "; ".join(filter(None, [row["settings"], row["remark"]]))])
    return cells


def _lines(summary: Data) -> list[tuple[str, str]]:
    unit = "symbols" if summary["modulation"] else "samples"
    lines = [
        ("Training", f"{summary['training_symbols']:,} {unit}"),
        ("Held out", f"{summary['held_out_symbols']:,} {unit}"),
    ]
    if "channels" in summary:
        lines += [("Channels", ", ".join(summary["channels"])), ("Sent streams", str(summary["streams"]))]
    found, shown = summary["findings"], dict[str, str]()
    for key, (title, form) in _FINDINGS.items():
        if found.get(key) is not None:
            shown.setdefault(title, form.format(found[key]))
    return lines + list(shown.items())


def equalization_text(summary: Data) -> str:
    """What printing the result shows."""
    cells = _cells(summary["rows"])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), settings]).rstrip()
        for name, *figures, settings in cells
    ]
    lines = lines_text(_lines(summary))
    return "\n".join([summary["name"], lines, "", *table, "", *summary["notes"]])


def _cost(ax: Any, rows: list[Data]) -> None:
    """A receiver with no errors stands at the upper end of its interval."""
    key = next((key for key in ("ber", "nmse_db") if rows[0][key] is not None), "snr_db")
    rows, entries = [row for row in rows if row[key] is not None], []
    for index, row in enumerate(rows):
        color, value, cost = COLORS[index % len(COLORS)], row[key], row["multiplications"]
        is_bound = key == "ber" and not value
        value = row["ber_high"] if is_bound else value
        if not cost:
            handle = ax.axhline(value, color=color, linestyle="--", linewidth=1)
        else:
            (handle,) = ax.plot(cost, value, "v" if is_bound else MARKERS[index % len(MARKERS)], color=color)
        if cost and key == "ber" and not is_bound:
            ax.vlines(cost, row["ber_low"], row["ber_high"], color=color, linewidth=1)
        entries.append((handle, shortened(row["equalizer"], 22)))
    ax.set(xscale="log", yscale="log" if key == "ber" else "linear")
    for axis in (ax.xaxis, ax.yaxis) if key == "ber" else (ax.xaxis,):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}" if value < 1 else f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    ax.grid(color="#e4e4e4", linewidth=0.7)
    label_axes(ax, "real multiplications a symbol", _FORMS[key][0])
    add_legend(ax, entries[:16], fontsize=7.5, loc="best", framealpha=0.7)


def _histogram(ax: Any, values: np.ndarray, sent: np.ndarray, points: np.ndarray | None) -> None:
    """One curve for each level. Complex symbols, and the samples of a waveform, are shown as dots."""
    if points is None:
        ax.plot(np.abs(sent), np.abs(values), ".", color=COLORS[0], markersize=1, alpha=0.4)
        label_axes(ax, "sent magnitude", "magnitude")
    elif np.iscomplexobj(points):
        ax.plot(values.real, values.imag, ".", color=COLORS[0], markersize=1, alpha=0.4)
        ax.plot(points.real, points.imag, "+", color="#222222", markersize=4)
        label_axes(ax, "in-phase", "quadrature")
    else:
        reach = 1.1 * max(float(np.quantile(np.abs(values.real), 0.999)), points.max())
        edges = np.linspace(-reach, reach, 100 + 4 * min(len(points), 32))
        for index, point in enumerate(np.sort(points)):
            counts = np.histogram(values.real[np.isclose(sent, point)], edges)[0]
            ax.stairs(counts, edges, color=COLORS[index % len(COLORS)], fill=True, alpha=0.55)
        label_axes(ax, "amplitude", "symbols")


def _cost_figure(data: Data, interactive: bool) -> Figure:
    figure, (ax,) = panel_grid(["Quality against cost"], (7.5, 4.2), 1, interactive)
    _cost(ax, data["rows"])
    return figure


def _histograms_figure(data: Data, interactive: bool) -> Figure:
    shown = dict([("capture, at the cursor", data["cursor"]), *list(data["estimates"].items())[:_MOST_HISTOGRAMS]])
    figure, axes = panel_grid(list(shown), (3.2, 2.7), 3, interactive)
    for ax, values in zip(axes, shown.values(), strict=True):
        _histogram(ax, values, data["sent"], data["points"])
    return figure


def _taps_figure(data: Data, interactive: bool) -> Figure:
    figure, axes = panel_grid(list(data["taps"]), (4.8, 2.5), 2, interactive)
    for ax, (times, taps) in zip(axes, data["taps"].values(), strict=False):
        heights = np.abs(taps) if np.iscomplexobj(taps) else taps
        ax.vlines(times, 0, heights, color=COLORS[0], linewidth=0.8)
        ax.plot(times, heights, ".", color=COLORS[0], markersize=3)
        if len(times) < 4:
            ax.set(xlim=(times[0] - 1, times[-1] + 1), xticks=times)
        label_axes(ax, "delay from the cursor (symbols)", "magnitude" if np.iscomplexobj(taps) else "tap")
    return figure


def _overview(data: Data, interactive: bool) -> Figure:
    name, values = next(iter(data["estimates"].items()), ("none", data["cursor"]))
    figure, axes = panel_grid(
        ["Capture, at the cursor", f"After {name}", "Quality against cost"], (3.6, 3.3), 3, interactive
    )
    _histogram(axes[0], data["cursor"], data["sent"], data["points"])
    _histogram(axes[1], values, data["sent"], data["points"])
    _cost(axes[2], data["rows"])
    return figure


class _View(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Data, bool], Figure]


_VIEWS = {
    "cost": _View(
        "Quality against cost",
        "Bars are 95% intervals. A triangle that points down had no errors, and stands at the top of its interval. "
        "A dashed line is an equalizer whose cost is not known.",
        _cost_figure,
    ),
    "eye": _View(
        "Eyes",
        "Held-out symbols. The second eye is the FFE's filter, run at every sample; only its middle is decided.",
        lambda data, interactive: eye_figure(data["eyes"], interactive),
    ),
    "histograms": _View(
        "Histograms",
        "The held-out estimates of each equalizer that gives any. A colour stands for one sent level.",
        _histograms_figure,
    ),
    "taps": _View("Taps", "The estimated channel, and the linear weights of the equalizers.", _taps_figure),
}


def _views_of(data: Data) -> list[str]:
    return [name for name in _VIEWS if name != "eye" or data["eyes"]]


def plot_equalization(data: Data, view: str | None, path: str | os.PathLike[str] | None) -> Figure:
    """What `Equalization.plot` does."""
    draw = _overview if view is None else _VIEWS[match_name("view", view, _views_of(data))].draw
    return save_figure(draw(data, path is None), path)


def write_equalization_report(summary: Data, data: Data, path: Path) -> None:
    views = []
    for title, caption, draw in (_VIEWS[name] for name in _views_of(data)):
        figure = draw(data, False)
        image = data_address(render(figure, "png", dpi=130), "png")
        views.append({"title": title, "caption": caption, "width": round(100 * figure.get_figwidth()), "image": image})
    page = (
        templates()
        .get_template("equalization.html")
        .render(
            name=summary["name"],
            lines=_lines(summary),
            cells=_cells(summary["rows"]),
            notes=summary["notes"],
            views=views,
        )
    )
    write_or_stand_in(path, page.encode(errors="replace"))
