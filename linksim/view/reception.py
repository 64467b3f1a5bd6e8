"""The plots, the text and the report of a reception."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.core.errors import LinksimError
from linksim.io.atomic import write_or_stand_in
from linksim.view.analysis import draw_constellation
from linksim.view.figures import COLORS, data_address, render, save_figure
from linksim.view.panels import decibels, label_axes, panel_grid
from linksim.view.report import lines_text, write_page
from linksim.view.signals import eye_figure, scaled_unit, spectrum_figure

Views = dict[str, Any]
_MOST_POINTS = 2000


def reception_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The figures that exist, in words."""
    rate = summary["sample_rate_hz"]
    forms = {
        "frames": ("Frames", "{:,}"),
        "symbols": ("Symbols", "{:,}"),
        "bits": ("Bits", "{:,}"),
        "locked_share": ("Locked", "{:.0%} of the symbols"),
        "evm": ("EVM while locked", "{:.1%}"),
        "mer_db": ("MER while locked", "{:.1f} dB"),
        "carrier_offset_hz": ("Carrier offset", "{:+.1f} Hz"),
        "symbol_rate_hz": ("Symbol rate", "{:.6g} Hz"),
    }
    length = f"{summary['samples']:,} samples" + (
        f", {summary['samples'] / rate:.4g} s at {rate:.10g} Hz" if rate else ""
    )
    names = [block["block"] for block in summary["blocks"]]
    lines = [("Recording", length), ("Receiver", " > ".join(re.sub(r"^linksim\..*:", "", name) for name in names))]
    if summary["bursts"]:
        lines.append(("Bursts", ", ".join(f"{count} {kind}" for kind, count in summary["bursts"].items())))
    return lines + [
        (title, form.format(summary[key])) for key, (title, form) in forms.items() if summary.get(key) is not None
    ]


def reception_text(summary: dict[str, Any]) -> str:
    """What printing a reception shows."""
    return "\n".join([lines_text(reception_lines(summary)), *summary["notes"]])


def _times(views: Views, symbols: np.ndarray) -> tuple[np.ndarray, str]:
    return (
        (symbols / views["symbol_rate_hz"], "time of the symbols (s)")
        if views["symbol_rate_hz"]
        else (symbols, "symbol")
    )


def _spectrum(ax: Any, views: Views) -> None:
    spectrum = views["spectrum"]
    scale, unit = scaled_unit(spectrum["frequencies"][-1], "Hz") if spectrum["unit"] == "Hz" else (1, spectrum["unit"])
    levels = decibels(spectrum["density"])
    ax.plot(spectrum["frequencies"] / scale, np.maximum(levels, levels.max() - 90), color=COLORS[0], linewidth=0.8)
    label_axes(ax, f"frequency ({unit})", "power density (dB)")


def _constellation(ax: Any, views: Views) -> None:
    draw_constellation(ax, views["symbols"], views["ideal"], COLORS[0])
    if np.iscomplexobj(views["symbols"]):
        ax.set_aspect("equal")


def _evm(ax: Any, views: Views) -> None:
    step = -(-len(views["evm"]) // _MOST_POINTS)
    times, label = _times(views, views["evm_symbols"][::step])
    evms, locked = 100 * views["evm"][::step], views["locked"][::step]
    ax.plot(times, evms, ".-", color="#999999", linewidth=0.8, markersize=2)
    ax.plot(times, np.where(locked, evms, np.nan), ".-", color=COLORS[0], linewidth=0.8, markersize=2)
    ax.set_ylim(bottom=0)
    label_axes(ax, label, "EVM (%); grey without lock")


def _loop(ax: Any, views: Views, column: int) -> None:
    loops, rate = views["loops"][:: -(-len(views["loops"]) // _MOST_POINTS)], views["symbol_rate_hz"]
    times, label = _times(views, loops[:, 0])
    ax.plot(
        times,
        loops[:, column] * ((rate or 1) if column == 1 else 1),
        ".-",
        color=COLORS[column],
        linewidth=0.8,
        markersize=3,
    )
    ax.ticklabel_format(axis="y", useOffset=False)
    label_axes(ax, label, "ppm" if column == 2 else "Hz" if rate else "cycles per symbol")


def _panels(views: Views) -> list[tuple[str, str, Any]]:
    """View, title and drawing function of the panels that have something to show."""
    offsets, clocks = (np.nan_to_num(views["loops"][:, column]).any() for column in (1, 2))
    panels = [
        (True, "spectrum", "Spectrum of the recording", _spectrum),
        (views["symbols"] is not None, "constellations", "Symbols", _constellation),
        (views["evm"].size, "evm", "Error vector magnitude", _evm),
        (offsets, "loops", "Carrier offset", lambda ax, views: _loop(ax, views, 1)),
        (clocks, "loops", "Clock offset", lambda ax, views: _loop(ax, views, 2)),
    ]
    return [(view, title, draw) for is_present, view, title, draw in panels if is_present]


def _figure(views: Views, view: str | None, interactive: bool) -> Figure | None:
    if view == "spectrum":
        return spectrum_figure({"": views["spectrum"]}, interactive)
    if view == "eye":
        return views["eye"] and eye_figure({"after the receive filter": views["eye"]}, interactive)
    if not (chosen := [panel for panel in _panels(views) if view in (None, panel[0])]):
        return None
    figure, axes = panel_grid([title for _, title, _ in chosen], (3.8, 3.1), 3, interactive)
    for ax, (*_, draw) in zip(axes, chosen, strict=True):
        draw(ax, views)
    return figure


def plot_reception(views: Views, view: str | None, path: str | os.PathLike[str] | None) -> Figure:
    """What `Reception.plot` does."""
    if (figure := _figure(views, view, path is None)) is None:
        raise LinksimError(
            f"the view '{view}' has nothing to show for this receiver; leave the view out for an overview"
        )
    return save_figure(figure, path)


def write_reception_report(summary: dict[str, Any], views: Views, folder: Path) -> None:
    """Write reception.png and report.html."""
    overview, eye = (
        figure and render(figure, "png") for figure in (_figure(views, view, False) for view in (None, "eye"))
    )
    assert overview
    write_or_stand_in(folder / "reception.png", overview)
    write_page(
        folder / "report.html",
        summary["recording"],
        reception_lines(summary),
        summary["notes"],
        overview,
        "Spectrum, symbols, error vector magnitude and loops",
        "reception.html",
        has_bursts="bursts" in summary,
        eye=eye and data_address(eye, "png"),
    )
