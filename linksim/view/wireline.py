"""The plots and the report of `wireline`."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.core.errors import match_name
from linksim.io.atomic import write_or_stand_in
from linksim.view.figures import COLORS, data_address, render, save_figure
from linksim.view.panels import decibels, label_axes, label_powers_of_ten, panel_grid
from linksim.view.report import templates
from linksim.view.statistical_eye import draw_contours, draw_horizontal_bathtub
from linksim.view.wireline_text import BUDGET_NAMES, DISCLAIMER, Data, channel_lines, ranking_cells, title_of


def _loss(ax: Any, data: Data) -> None:
    for color, (name, curves) in zip(COLORS, data["gains"].items(), strict=False):
        for index, (frequencies_hz, gains) in enumerate(curves):
            ax.plot(frequencies_hz / 1e9, decibels(gains), color=color, linewidth=0.9, label="" if index else name)
    nyquist, loss = data["nyquist_hz"] / 1e9, data["row"]["loss_at_nyquist_db"]
    ax.plot(nyquist, -loss, "o", color="#222222", markersize=4, label=f"{loss:.1f} dB at Nyquist")
    ax.set(xlim=(0, 2 * nyquist), ylim=(max(ax.get_ylim()[0], -max(100, loss + 10)), None))
    ax.legend(fontsize=7.5)
    label_axes(ax, "Frequency (GHz)", "SDD21 (dB)")


def _pulse(ax: Any, data: Data) -> None:
    times, pulse = data["times_ui"], 1e3 * data["pulse"]
    is_sampled = times % 1 == 0
    ax.plot(times, 1e3 * data["unequalized"], color="#999999", linewidth=0.9, label="unequalized")
    ax.plot(times, pulse, color=COLORS[0], linewidth=1.1, label="after FFE and CTLE")
    left = pulse[is_sampled]
    left[(times[is_sampled] > 0) & (times[is_sampled] <= len(data["row"]["dfe"]))] -= (
        1e3 * data["row"]["cursor_v"] * np.array(data["row"]["dfe"])
    )
    ax.plot(times[is_sampled], left, "o", color=COLORS[1], markersize=3, label="samples after the DFE")
    ax.legend(fontsize=7.5)
    label_axes(ax, "Time (UI)", "Amplitude (mV)")


def _eye(ax: Any, data: Data) -> None:
    draw_contours(ax, data["eye"], data["target"])
    ax.yaxis.set_major_formatter(lambda volts, _: f"{1e3 * volts:g}".replace("-", "\N{MINUS SIGN}"))
    ax.set_ylabel("Threshold (mV)")
    bar = ax.figure.axes[-1]
    bar.set_ylabel("")
    bar.tick_params(labelsize=7)
    if not data["row"]["eye_open"]:
        ax.set_title(f"Statistical eye, closed at {data['target']:g}", fontsize=9.5, y=1)


def _bathtub(ax: Any, data: Data) -> None:
    draw_horizontal_bathtub(ax, data["eye"], data["target"])
    label_powers_of_ten(ax.yaxis)
    ax.yaxis.get_major_locator().set_params(numticks=8)


def _budget(ax: Any, data: Data) -> None:
    sizes = [1e3 * data["row"]["noise_budget_v"][key] for key in BUDGET_NAMES]
    bars = ax.barh(range(len(sizes)), sizes, color=COLORS[0])
    ax.bar_label(bars, BUDGET_NAMES.values(), padding=3, fontsize=8)
    ax.set(yticks=[], xlim=(0, 1.6 * max(sizes)), ylim=(len(sizes) - 0.4, -0.6))
    label_axes(ax, "RMS at the slicer (mV)", "")


def _bursts(ax: Any, data: Data) -> None:
    shares = data["row"]["burst_lengths"]
    ax.bar(np.arange(1, len(shares) + 1), shares, color=COLORS[0])
    ax.set(ylim=(1e-8, 2), yscale="log")
    label_powers_of_ten(ax.yaxis)
    label_axes(ax, "Wrong symbols in a row", "Share of the bursts")


_VIEWS = {
    "loss": ("Insertion loss", _loss),
    "pulse": ("Pulse response", _pulse),
    "budget": ("Noise budget", _budget),
    "eye": ("Statistical eye, by BER", _eye),
    "bathtub": ("Bathtub", _bathtub),
    "bursts": ("Error bursts", _bursts),
}


def _figure(data: Data, names: list[str], interactive: bool) -> Figure:
    size = (3.9, 3.1) if len(names) > 1 else (6.4, 4.0)
    figure, axes = panel_grid([_VIEWS[name][0] for name in names], size, 3, interactive)
    for ax, name in zip(axes, names, strict=True):
        _VIEWS[name][1](ax, data)
        label_axes(ax, ax.get_xlabel(), ax.get_ylabel())
    return figure


def plot_wireline(data: Data, view: str | None, path: str | os.PathLike[str] | None) -> Figure:
    """What `WirelineResult.plot` does."""
    names = list(_VIEWS) if view is None else [match_name("view", view, _VIEWS)]
    return save_figure(_figure(data, names, path is None), path)


def write_wireline_report(summary: Data, pictures: list[Data], path: Path) -> None:
    """The best channels, which `pictures` are of, get their plots."""
    images = [data_address(render(_figure(data, list(_VIEWS), False), "png", dpi=130), "png") for data in pictures]
    sections = [
        {"name": row["channel"], "lines": channel_lines(row, summary), "image": images[index : index + 1]}
        for index, row in enumerate(summary["rows"])
    ]
    page = (
        templates()
        .get_template("wireline.html")
        .render(
            name=title_of(summary),
            cells=ranking_cells(summary),
            notes=[*summary["notes"], DISCLAIMER],
            sections=sections,
            settings=[(key, json.dumps(value)) for key, value in summary["settings"].items()],
        )
    )
    write_or_stand_in(path, page.encode(errors="replace"))
