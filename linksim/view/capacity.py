"""Capacity against the signal-to-noise ratio, and its distribution."""

import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.view.figures import COLORS, save_figure
from linksim.view.panels import add_legend, label_axes, panel_grid

_MOST_CURVES = 5


def plot_capacity(capacity: Any, probability: float, path: str | os.PathLike[str] | None) -> Figure:
    """What `Capacity.plot` does."""
    figure, (means, spread) = panel_grid(["Capacity", "Outage"], (4.3, 3.6), 2, path is None)
    order = np.argsort(capacity.snr_db.ravel())
    levels = capacity.snr_db.ravel()[order]
    curves = {"ergodic": capacity.ergodic, f"{100 * probability:g}% outage": capacity.outage(probability)}
    lines = [
        (means.plot(levels, np.ravel(values)[order], ".-", color=color)[0], label)
        for (label, values), color in zip(curves.items(), COLORS, strict=False)
    ]
    alone = means.plot(levels, np.log2(1 + 10 ** (levels / 10)), color="#333333", linestyle=":", marker="_")[0]
    add_legend(means, [*lines, (alone, "one antenna, no fading")], fontsize=8, loc="upper left")
    label_axes(means, "SNR (dB)", "capacity (bit/s/Hz)")
    shares, lines = np.linspace(0, 1, 401), []
    shown = order[np.unique(np.rint(np.linspace(0, len(order) - 1, _MOST_CURVES)).astype(int))]
    for index, color in zip(shown, COLORS[2:], strict=False):
        rates = np.quantile(np.atleast_2d(capacity.samples)[index], shares, method="inverted_cdf")
        lines.append((spread.plot(rates, shares, color=color)[0], f"{capacity.snr_db.ravel()[index]:g} dB"))
    spread.axhline(probability, color="#666666", linestyle="--", linewidth=0.8)
    add_legend(spread, lines, fontsize=8, loc="lower right")
    label_axes(spread, "rate (bit/s/Hz)", "outage probability")
    for ax in (means, spread):
        ax.grid(color="#e4e4e4", linewidth=0.7)
    return save_figure(figure, path)
