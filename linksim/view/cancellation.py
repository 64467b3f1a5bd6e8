"""The plots, the text and the report of a cancellation."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hardware.session import run_lines
from linksim.cleaning.cancellation import Cancellation, course_of
from linksim.cleaning.history import EXCERPT_S
from linksim.view.figures import COLORS, new_figure, save_figure
from linksim.view.panels import decibels, label_axes
from linksim.view.report import lines_text, write_page
from linksim.view.sound import sound_address

_RANGE_DB = 80
_MEDIAN = "median where the far end talks and no double talk is seen"


def _is_echo(result: Cancellation) -> bool:
    return result.canceller.inputs[0] == "far"


def _is_active(result: Cancellation) -> bool:
    return result.canceller.outputs[0] == "speaker"


def _names(result: Cancellation) -> list[str]:
    """Of the three tracks. That of a missing reference is empty."""
    if _is_active(result):
        return ["speaker", "without control", "microphone"]
    inputs = [{"far": "far end", "signal": "input"}.get(name, name) for name in result.canceller.inputs]
    return [inputs[0] if inputs[1:] else "", inputs[-1], "output"]


def _response(result: Cancellation) -> np.ndarray:
    """Shape (loudspeakers, taps)."""
    response, speakers = getattr(result.canceller, "response", None), max(len(result.canceller.inputs) - 1, 1)
    if response is None:
        return np.zeros((1, 1))
    return np.reshape(response, (-1, speakers, np.shape(response)[-1]))[course_of(result).channel]


def _lines(result: Cancellation) -> list[tuple[str, str]]:
    (history, _, _, shift), response, is_echo = course_of(result), _response(result), _is_echo(result)
    (talk, changes), erle_db = history.decisions, result.erle_db
    has_decisions = is_echo and talk.size
    starts = np.flatnonzero(changes) * history.slot_s
    starts = starts[starts > 3]  # Earlier ones are the first convergence.
    times = [f"{time:.1f}" for time in starts[np.diff(starts, prepend=-np.inf) > max(2, 1.5 * history.slot_s)]]
    drops = -np.diff(decibels(history.windows()[1][1:] + 1e-13), axis=0)[0]
    drift = np.atleast_1d(getattr(result.canceller, "drift_ppm", []))
    is_denoising = not (is_echo or _is_active(result))
    strongest = np.argmax(np.abs(response).max(axis=0))
    lines = {
        "Sound": f"{history.length / history.rate:.1f} s at {history.rate:g} Hz",
        "Canceller": repr(result.canceller) if len(repr(result.canceller)) < 120 else result.canceller.label,
        "ERLE": is_echo and ("unknown: no single talk was seen" if erle_db is None else f"{erle_db:.1f} dB, {_MEDIAN}"),
        "Whole call": is_echo
        and result.whole_call_erle_db is not None
        and f"{result.whole_call_erle_db:.1f} dB of ERLE, with the first words and every path change",
        "Level drop": f"{result.reduction_db:.1f} dB "
        + ("of the hum alone, at the end" if _is_active(result) else "over all the sound"),
        "At best": is_denoising and drops.size and f"{np.percentile(drops, 90):.1f} dB, in a tenth of the time",
        "Delay": f"{1000 * (shift + strongest) / history.rate:.1f} ms to the strongest tap"
        if response.any()
        else is_echo and "no echo at the end",
        "Clock drift": response.any() and drift.size and f"{round(drift[course_of(result).channel]):+} ppm",
        "Double talk": has_decisions and f"{talk.mean():.0%} of the time",
        "Relearned at": has_decisions
        and times
        and ", ".join(times[:10]) + (" s" if len(times) <= 10 else " s, and later"),
    }
    return [(title, str(value)) for title, value in lines.items() if value] + (
        run_lines(result.run) if result.run else []
    )


def cancellation_text(result: Cancellation) -> str:
    return lines_text(_lines(result))


def _levels(ax: Any, result: Cancellation) -> None:
    times, powers, _ = course_of(result).history.windows()
    for name, levels, color in zip(_names(result), decibels(powers), ("#999999", *COLORS[1::-1]), strict=True):
        if name:
            ax.plot(times, np.maximum(levels, -130), color=color, linewidth=1.1, label=name)
    ax.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    label_axes(ax, "", "level (dB re full scale)")


def _erle(ax: Any, result: Cancellation) -> None:
    history = course_of(result).history
    times, powers, _ = history.windows()
    drop = decibels(powers[1] + 1e-13) - decibels(powers[2] + 1e-13)
    ax.plot(times, drop, color=COLORS[0], linewidth=1.1, label="ERLE" if _is_echo(result) else "level drop")
    if "decision" in result.canceller.outputs:
        edges = np.arange(history.decisions.shape[1] + 1) * history.slot_s
        talk = "double talk" if _is_echo(result) else "wanted sound"
        shares = history.decisions[0], 1.0 * (history.decisions[1] > 0)
        for share, label, color, alpha in zip(
            shares, (talk, "relearning"), (COLORS[4], COLORS[2]), (0.3, 0.8), strict=True
        ):
            ax.stairs(
                share, edges, fill=True, color=color, alpha=alpha, label=label, transform=ax.get_xaxis_transform()
            )
    ax.set_ylim(min(drop.min(initial=0), 0) - 2, max(drop.max(initial=0), 8) + 2)
    ax.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    label_axes(ax, "", "input over output (dB)")


def _spectrograms(axes: Any, result: Cancellation) -> None:
    history = course_of(result).history
    levels = decibels(history.spectrograms)
    top, extent = max(levels.max(), -100), (0, levels.shape[2] * history.slot_s, 0, history.rate / 2000)
    for ax, level, name in zip(axes, levels, _names(result)[1:], strict=True):
        image = ax.imshow(level, "magma", aspect="auto", origin="lower", extent=extent, vmin=top - _RANGE_DB, vmax=top)
        label_axes(ax, "", f"{name} (kHz)")
    bar = axes[0].figure.colorbar(image, cax=axes[1].inset_axes((1.02, 0, 0.015, 1)))
    bar.set_label("dB", fontsize=8.5)
    bar.ax.tick_params(labelsize=8)


def _figure(result: Cancellation, interactive: bool) -> Figure:
    history, response = course_of(result).history, _response(result)
    count = 5 if response.any() else 4
    figure = new_figure((10, 2 * count), interactive)
    axes = figure.subplots(
        count, gridspec_kw={"left": 0.08, "right": 0.86, "top": 0.98, "bottom": 0.06, "hspace": 0.32}
    )
    _levels(axes[0], result)
    _erle(axes[1], result)
    if history.spectrograms.size:
        _spectrograms(axes[2:4], result)
    for ax in axes[:4]:
        ax.set_xlim(0, max(history.length, 1) / history.rate)
        ax.set_xlabel("time (s)", fontsize=8.5, labelpad=1)
    if response.any():
        axes[4].plot(
            1000 * (course_of(result).shift + np.arange(response.shape[1])) / history.rate,
            response.T,
            linewidth=0.6,
        )
        for line, color in zip(axes[4].lines, COLORS, strict=False):
            line.set_color(color)
        if len(response) == 2:
            axes[4].legend(["left", "right"], fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        label_axes(axes[4], "delay (ms)", "path, as last estimated")
    for ax in axes:
        ax.tick_params(labelsize=8)
    return figure


def plot_cancellation(result: Cancellation, path: str | os.PathLike[str] | None) -> Figure:
    return save_figure(_figure(result, path is None), path)


def _players(result: Cancellation) -> list[tuple[str, str]]:
    """Input and output share one gain, so that they can be compared by ear."""
    players, excerpts = [], course_of(result).history.excerpts
    peaks = np.abs(excerpts).max(axis=1, initial=1e-3)
    for name, sound, peak in zip(_names(result), excerpts, (peaks[0], *[peaks[1:].max()] * 2), strict=True):
        if name and sound.size:
            players.append((name, sound_address(0.5 * sound / peak, course_of(result).history.rate)))
    return players


def write_cancellation_report(result: Cancellation, path: Path) -> None:
    is_cut = course_of(result).history.length > EXCERPT_S * course_of(result).history.rate
    write_page(
        path,
        course_of(result).name,
        _lines(result),
        result.notes,
        _figure(result, False),
        "Levels, level drop with the canceller's decisions, spectrograms, and the estimated path",
        players=_players(result),
        players_caption=f"The first {EXCERPT_S} s. " * is_cut + "Input and output play at one gain.",
    )
