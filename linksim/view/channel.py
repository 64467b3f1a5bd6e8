"""The views of a time-varying channel. Each takes its portrait, and gives None if that lacks what it shows."""

import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.core.errors import LinksimError, match_name
from linksim.view.figures import COLORS, new_figure, save_figure
from linksim.view.panels import add_legend, decibels, finish_single, single_panel
from linksim.view.signals import scaled_unit

Portrait = dict[str, Any]


def _time_unit(portrait: Portrait, largest: float) -> tuple[float, str]:
    """What to divide a number of samples by, and the unit that it then has."""
    if not (rate := portrait["sample_rate_hz"]):
        return 1.0, "samples"
    scale, unit = scaled_unit(min(largest / rate, 1), "s")
    return scale * rate, unit


def delay_profile(portrait: Portrait, interactive: bool) -> Figure:
    taps = portrait["first_tap"] + np.arange(len(portrait["profile"]))
    delays, powers = (
        (portrait["path_delays"], portrait["path_powers"]) if "path_delays" in portrait else (taps, portrait["profile"])
    )
    origin, shares = delays.min(), powers / powers.sum()
    scale, unit = _time_unit(portrait, max(delays.max() - origin, 1))
    figure, ax = single_panel(interactive, f"Delay ({unit})", "Mean power (dB)")
    bottom = 10 * np.floor(max(decibels(powers[powers > 0]).min(), -55) / 10 - 0.5)
    ax.vlines((delays - origin) / scale, bottom, np.maximum(decibels(powers), bottom), color=COLORS[0])
    entries = [(ax.plot((delays - origin) / scale, decibels(powers), "o", color=COLORS[0])[0], "paths")]
    if (delays % 1).any():
        dots = ax.plot((taps - origin) / scale, decibels(portrait["profile"]), "x", color=COLORS[1])[0]
        entries.append((dots, "taps, as sampled"))
    spread = np.sqrt(max(shares @ delays**2 - (shares @ delays) ** 2, 0)) / scale
    ax.set_ylim(bottom, max(decibels(portrait["profile"]).max(), 0) + 3)
    finish_single(ax, [*entries, (ax.plot([], [], " ")[0], f"rms spread {spread:.3g} {unit}")])
    return figure


def doppler_spectrum(portrait: Portrait, interactive: bool) -> Figure | None:
    if "doppler_spectrum" not in portrait:
        return None
    largest, spectrum = portrait["doppler"] * (portrait["sample_rate_hz"] or 1), portrait["doppler_spectrum"]
    unit = "Hz" if portrait["sample_rate_hz"] else "cycles per sample"
    figure, ax = single_panel(interactive, f"Doppler shift ({unit})", "Power density (dB, relative)")
    levels = decibels(spectrum["density"])
    (line,) = ax.plot(spectrum["frequencies"] * largest, levels, color=COLORS[0], linewidth=1.1)
    marks = [ax.axvline(side * largest, color="#666666", linestyle=":", linewidth=1) for side in (-1, 1)]
    ax.set_ylim(-30, max(levels.max(), 0) + 3)
    ax.locator_params(axis="x", nbins=6)
    finish_single(ax, [(line, "all paths, measured"), (marks[0], f"largest shift, {largest:.3g}")])
    return figure


def response_over_time(portrait: Portrait, interactive: bool) -> Figure:
    taps, numbers, times = portrait["taps"], portrait["tap_numbers"], portrait["times"]
    scale, unit = _time_unit(portrait, times[-1])
    band, band_unit = (
        scaled_unit(portrait["sample_rate_hz"] / 2, "Hz") if portrait["sample_rate_hz"] else (1, "sample rates")
    )
    edge = 0.5 * (portrait["sample_rate_hz"] or 1) / band
    figure = new_figure((8.6, 5.6), interactive)
    top = figure.add_axes((0.1, 0.6, 0.74, 0.37), ylabel="Tap power (dB)")
    bottom = figure.add_axes(
        (0.1, 0.1, 0.74, 0.44), xlabel=f"Time ({unit})", ylabel=f"Frequency ({band_unit})", sharex=top
    )
    shown = np.sort(np.argsort(-np.mean(np.abs(taps) ** 2, axis=1))[:6])
    lines = [
        (
            top.plot(times / scale, decibels(np.abs(taps[row]) ** 2), color=color, linewidth=1)[0],
            f"tap {numbers[row]:.0f}",
        )
        for row, color in zip(shown, COLORS, strict=False)
    ]
    peak = decibels(np.abs(taps).max() ** 2)
    top.set_ylim(peak - 45, peak + 3)
    top.tick_params(labelbottom=False)
    add_legend(top, lines, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    gains = decibels(np.abs(np.exp(-2j * np.pi * np.outer(np.linspace(-0.5, 0.5, 257), numbers)) @ taps) ** 2)
    extent = (0, max(times[-1], 1) / scale, -edge, edge)
    image = bottom.imshow(gains, aspect="auto", origin="lower", extent=extent, vmin=gains.max() - 30, cmap="viridis")
    figure.colorbar(image, figure.add_axes((0.86, 0.1, 0.02, 0.44)), label="Gain (dB)")
    return figure


CHANNEL_VIEWS = {view.__name__: view for view in (delay_profile, doppler_spectrum, response_over_time)}


def plot_channel(portrait: Portrait, view: str, path: str | os.PathLike[str] | None) -> Figure:
    """What the channels' `plot` does."""
    figure = CHANNEL_VIEWS[match_name("view", view, CHANNEL_VIEWS)](portrait, path is None)
    if figure is None:
        raise LinksimError("this channel has no Doppler spectrum; give it a Doppler shift")
    return save_figure(figure, path)
