"""The table and the plot of a monitored signal, and the plots of a detector's evaluation."""

import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.detection.monitoring import Monitoring, segments_of
from linksim.view.figures import COLORS, literal, save_figure, shortened
from linksim.view.panels import add_legend, label_axes, panel_grid

_MOST_ROWS, _MOST_POINTS = 200, 4000
_KINDS = ("mean", "variance", "mean_variance", "spectrum")


def _number(value: Any, sign: str = "") -> str:
    return f"{complex(*value):{sign}.3g}" if isinstance(value, list) else f"{value:{sign}.4g}"


def _size(change: dict[str, Any]) -> str:
    if change["kind"] == "spectrum":
        return f"{change['size']:.1f} dB"
    ends = [change["mean_before"], change["mean_after"]]
    is_close = not isinstance(ends[0], list) and abs(ends[1] - ends[0]) < 0.01 * abs(ends[0])
    before, after = (f"{end:.12g}" if is_close else _number(end) for end in ends)
    mean = f"mean {before} to {after} ({_number(change['size'], '+')})"
    deviation = f"deviation {_number(change['deviation_before'])} to {_number(change['deviation_after'])}"
    return {"mean": mean, "variance": f"{deviation} (x {_number(change['size'])})"}.get(
        change["kind"], f"{mean}, {deviation}"
    )


def monitoring_text(result: Monitoring) -> str:
    series, count = segments_of(result)[0], len(result.changes)
    names = shortened(", ".join(series.columns), 80)
    heading = f"{count or 'No'} change{'s' * (count != 1)} in {series.length:,} samples of {names}."
    columns = {"index": [str(change["index"]) for change in result.changes]}
    if series.sample_rate_hz or series.times is not None:
        times = [change["time"] for change in result.changes]
        columns[f"{series.time_name} "] = [f"{time:.10g}" if isinstance(time, float) else time or "" for time in times]
    if len(series.columns) > 1:
        columns["column"] = [change["column"] for change in result.changes]
    columns |= {"kind": [change["kind"] for change in result.changes], "size": list(map(_size, result.changes))}
    rows = [list(columns), *zip(*(cells[:_MOST_ROWS] for cells in columns.values()), strict=True)]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if count else []
    lines += [f"Only the first {_MOST_ROWS} are shown; --json or .changes has all."] * (count > _MOST_ROWS)
    return "".join(
        c if c.isprintable() or c == "\n" else " " for c in "\n".join(filter(None, [series.reading, heading, *lines]))
    )


def plot_monitoring(result: Monitoring, path: str | os.PathLike[str] | None) -> Figure:
    series = segments_of(result)[0]
    figure, axes = panel_grid(list(series.columns), (10, 2.9), 1, path is None)
    scale = 1 / (series.sample_rate_hz or 1)
    for ax, (name, values) in zip(axes, series.columns.items(), strict=False):
        found, is_complex = segments_of(result)[1][name], np.iscomplexobj(values)
        shown, step = values.real, -(-len(values) // _MOST_POINTS)
        starts = np.arange(0, len(shown), step)
        low, high = np.fmin.reduceat(shown, starts), np.fmax.reduceat(shown, starts)
        ax.plot(np.repeat(starts, 2) * scale, np.column_stack([low, high]).ravel(), color="#aaaaaa", linewidth=0.6)
        edges, spread = (
            np.array([0, *(change.index for change in found.changes), len(shown)]) * scale,
            found.deviations / (1 + is_complex) ** 0.5,
        )
        entries = [(ax.stairs(found.means.real, edges, baseline=None, color="black", zorder=3), "mean")]
        band = ax.stairs(
            found.means.real + spread,
            edges,
            baseline=found.means.real - spread,
            fill=True,
            color=COLORS[5],
            alpha=0.35,
            zorder=2.5,
        )
        entries.append((band, "deviation"))
        for kind, color in zip(_KINDS, COLORS[1:], strict=False):
            if times := [change.index * scale for change in found.changes if change.kind == kind]:
                lines = ax.vlines(times, 0, 1, color=color, linewidth=1.2, transform=ax.get_xaxis_transform(), zorder=4)
                entries.append((lines, f"change of {kind}"))
        ax.margins(x=0, y=0.22)
        add_legend(ax, entries, loc="upper left", ncols=5, fontsize=8, borderaxespad=0.2)
        label_axes(ax, "time (s)" if series.sample_rate_hz else "sample", "real part" if is_complex else "")
        if series.times is not None and not series.sample_rate_hz:
            ticks = np.linspace(0, len(shown) - 1, 7)[:-1].astype(int)
            labels = [f"{time:.10g}" if isinstance(time := series.time_of(at), float) else time or "" for at in ticks]
            ax.set_xticks(ticks, [literal(shortened(label, 22)) for label in labels], horizontalalignment="left")
            ax.set_xlabel(literal(shortened(series.time_name, 60)))
    return save_figure(figure, path)


def plot_evaluation(rows: list[dict[str, Any]], path: str | os.PathLike[str] | None) -> Figure:
    figure, (roc, delay) = panel_grid(
        ["Operating characteristic", "Delay against false alarms"], (4.4, 3.5), 2, path is None
    )
    roc.plot(
        [row["false_alarm_probability"] for row in rows],
        [1 - row["miss_probability"] for row in rows],
        "o-",
        color=COLORS[0],
    )
    roc.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    label_axes(roc, "probability of a false alarm", "probability of detection")
    if known := [row for row in rows if row["false_alarm_rate"] and row["delay_error"] is not None]:
        lengths, means, errors = np.transpose(
            [(1 / row["false_alarm_rate"], row["delay"], row["delay_error"]) for row in known]
        )
        delay.errorbar(lengths, means, 1.96 * errors, fmt="o-", color=COLORS[0], capsize=2)
        delay.set_xscale("log")
    label_axes(delay, "samples between false alarms", "mean delay (samples)")
    return save_figure(figure, path)
