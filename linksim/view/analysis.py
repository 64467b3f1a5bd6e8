"""The views of an analysis. Each draws a figure, or gives None if no receiver has what it shows."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from linksim.analysis.views.stored import binned, largest_trajectories
from linksim.core.errors import LinksimError
from linksim.core.geometry import least_distance
from linksim.view.channel import CHANNEL_VIEWS
from linksim.view.figures import COLORS, literal, new_figure, save_figure, shortened
from linksim.view.matrix_taps import matrix_figure
from linksim.view.panels import add_legend, decibels, finish_single, label_axes, panel_grid, single_panel
from linksim.view.signals import eye_figure, spectrum_figure

Data = dict[str, Any]
_GRAY = "#666666"


def plot_analysis(data: Data, view: str, path: str | os.PathLike[str] | None) -> Figure:
    """What `Analysis.plot` does."""
    _, _, needs, draw = VIEWS[view]
    figure = draw(data, path is None)
    if figure is None:
        raise LinksimError(
            f"the view '{view}' has nothing to show: it needs {needs}"
            + " that did not diverge" * ("equalizer" in needs)
        )
    return save_figure(figure, path)


def _having(data: Data, key: str) -> list[tuple[str, Data, str]]:
    """Name, findings and colour of the receivers that have `key`."""
    colored = [
        (name, found, COLORS[index % len(COLORS)]) for index, (name, found) in enumerate(data["receivers"].items())
    ]
    return [entry for entry in colored if entry[1].get(key) is not None]


def _key(label: str, **style: Any) -> tuple[Line2D, str]:
    return Line2D([], [], color=_GRAY, **style), label


def _training_end(ax: Any, data: Data) -> list[tuple[Any, str]]:
    return [(ax.axvline(data["training"], color="#bbbbbb", linewidth=1), "payload begins")] if data["training"] else []


def _dots(ax: Any, x: np.ndarray, y: np.ndarray, color: str, size: float, reach: float) -> None:
    """Very short strokes of one line: a tenth of the time and the bytes that markers take."""
    gaps = np.full(len(x), np.nan)
    strokes = np.column_stack([x, x, gaps]).ravel(), np.column_stack([y, y + reach / 500, gaps]).ravel()
    ax.plot(*strokes, color=color, linewidth=size, solid_capstyle="round", snap=False)


def draw_constellation(ax: Any, samples: np.ndarray, ideal: np.ndarray | None, color: str) -> None:
    """Complex samples in the plane, and real ones against time. `ideal` points are marked."""
    reach = 1.15 * max(np.percentile(np.abs([samples.real, samples.imag]), 99.5) if samples.size else 0, 1e-30)
    if ideal is not None:
        reach = (
            float(np.clip(reach / np.abs([ideal.real, ideal.imag]).max(), 1.25, 3))
            * np.abs([ideal.real, ideal.imag]).max()
        )
    if np.iscomplexobj(samples):
        # Decisions all fall on the ideal points, where small dots would hide behind the crosses.
        decided = ideal is not None and len(set(samples.tolist())) <= len(ideal)
        _dots(ax, samples.real, samples.imag, color, 6 if decided else 1.5, reach)
        if ideal is not None:
            ax.plot(ideal.real, ideal.imag, "k+", markersize=4, markeredgewidth=0.7)
        ax.set_xlim(-reach, reach)
        label_axes(ax, "in-phase", "quadrature")
    else:
        _dots(ax, np.arange(len(samples)), samples, color, 1.5, reach)
        if ideal is not None and len(ideal) <= 16:
            ax.hlines(ideal.real, 0, len(samples), color="black", linewidth=0.5, zorder=1)
        label_axes(ax, "symbol", "amplitude")
    ax.set_ylim(-reach, reach)


def _constellations(data: Data, interactive: bool) -> Figure | None:
    if "received" not in data:
        return None
    entries = [("received" + ", antenna 0" * (data.get("antennas", 1) > 1), data["received"], None, _GRAY)]
    for name, found, color in _having(data, "estimates"):
        streams = np.atleast_2d(found["estimates"])
        for number, estimates in enumerate(streams):
            title = shortened(name, 18) if len(streams) == 1 else f"{shortened(name, 10)}, stream {number}"
            evm = found["stream_evm"][number] if "stream_evm" in found else found.get("evm")
            entries.append(
                (title + (f", EVM {evm:.1%}" if evm else ""), estimates, found.get("ideal", data["ideal"]), color)
            )
    figure, panels = panel_grid([title for title, *_ in entries], (2.85, 2.9), 4, interactive)
    for ax, (_, samples, ideal, color) in zip(panels, entries, strict=False):
        draw_constellation(ax, samples, ideal, color)
    return figure


def _learning(data: Data, interactive: bool) -> Figure | None:
    if not (receivers := _having(data, "learning_curve")):
        return None
    figure, ax = single_panel(interactive, "Symbol", "Mean square error (dB)")
    entries = []
    for name, found, color in receivers:
        curve = found["learning_curve"]
        symbols, curve = (found["learning_symbols"], curve) if "learning_symbols" in found else binned(curve)
        entries.append((ax.plot(symbols, decibels(curve), color=color, linewidth=1)[0], name))
        for key, style in (("wiener_mse", "--"), ("predicted_mse", ":")):
            if found.get(key):
                ax.axhline(decibels(found[key]), color=color, linestyle=style, linewidth=1.1)
    ax.set_ylim(top=min(ax.get_ylim()[1], 10))
    entries += _alarm_marks(ax, data)
    entries += [_key("Wiener floor", linestyle="--")] * bool(_having(data, "wiener_mse"))
    entries += [_key("floor + misadjustment", linestyle=":")] * bool(_having(data, "predicted_mse"))
    finish_single(ax, entries + _training_end(ax, data))
    return figure


def _alarm_marks(ax: Any, data: Data) -> list[tuple[Any, str]]:
    """Along the top, in each receiver's colour."""
    entries = []
    for _, found, color in _having(data, "alarms"):
        for row, (kind, marker) in enumerate({"channel": "v", "noise": "x", "offset": "s"}.items()):
            if symbols := [symbol for symbol, own in found["alarms"] if own == kind]:
                heights = np.full(len(symbols), 0.97 - 0.04 * row)
                (line,) = ax.plot(
                    symbols, heights, marker, color=color, markersize=5, transform=ax.get_xaxis_transform()
                )
                entries.append((line, f"{kind}: {len(symbols)} alarm(s)"))
    return entries


def _taps(data: Data, interactive: bool) -> Figure | None:
    if not (receivers := _having(data, "weight_history")):
        return None
    figure, panels = panel_grid([name for name, *_ in receivers], (4.3, 2.9), 3, interactive)
    for ax, (_, found, _) in zip(panels, receivers, strict=False):
        history = largest_trajectories(found["weight_history"])
        ax.plot(found["history_symbols"], np.abs(history) if np.iscomplexobj(history) else history, linewidth=0.9)
        label_axes(ax, "symbol", "magnitude of each weight" if np.iscomplexobj(history) else "weight")
        _training_end(ax, data)
    return figure


def _open_eye(data: Data, interactive: bool) -> Figure | None:
    if not (receivers := _having(data, "open_eye")):
        return None
    figure, ax = single_panel(interactive, "Symbol", "Open-eye measure")
    entries = []
    for name, found, color in receivers:
        if "open_eye_history" in found:
            (line,) = ax.plot(found["history_symbols"], found["open_eye_history"], color=color)
        else:
            line = ax.axhline(found["open_eye"], color=color)
        entries.append((line, name))
    # The worst interference, the largest point times 1 - measure, must stay below half the spacing.
    threshold = 1 - least_distance(data["ideal"]) / 2 / np.abs(data["ideal"]).max()
    entries.append((ax.axhline(threshold, color="black", linestyle="--", linewidth=1), "surely open above this"))
    ax.set_ylim(max(ax.get_ylim()[0], -3), 1.05)
    finish_single(ax, entries + _training_end(ax, data))
    return figure


def _stems(ax: Any, taps: np.ndarray, color: str, start: int = 0) -> None:
    values, positions = np.abs(taps) if np.iscomplexobj(taps) else taps, start + np.arange(len(taps))
    ax.vlines(positions, 0, values, color=color, linewidth=1)
    ax.plot(positions, values, ".", color=color, markersize=5)
    ax.locator_params(axis="x", integer=True)


def _responses(data: Data, interactive: bool) -> Figure | None:
    if "antennas" in data:
        return matrix_figure(data, interactive)
    channel, receivers = data.get("channel"), _having(data, "combined")[:7]
    if channel is None:
        return None
    titles = [f"{name}: {part}" for name, *_ in receivers for part in ("equalizer", "combined", "frequency response")]
    figure, panels = panel_grid(
        ["channel", "channel: phase", "channel: frequency response", *titles], (3.6, 2.4), 3, interactive
    )
    size = 2 * max([256, min(len(channel), 1024), *(len(found["weights"]) for _, found, _ in receivers)]) + 1
    frequencies = np.linspace(-0.5, 0.5, size) * data["samples_per_symbol"]
    height = (
        "magnitude"
        if any(map(np.iscomplexobj, [channel, *(found["weights"] for _, found, _ in receivers)]))
        else "value"
    )

    def spectrum(taps: np.ndarray, samples_per_symbol: int = data["samples_per_symbol"]) -> np.ndarray:
        return np.polyval(taps[::-1], np.exp(-2j * np.pi * frequencies / samples_per_symbol))

    def draw_gain(ax: Any, response: np.ndarray, **style: Any) -> Any:
        label_axes(ax, "frequency / symbol rate", "gain (dB)")
        gain = decibels(np.abs(response) ** 2)
        return ax.plot(frequencies, np.maximum(gain, gain.max() - 50), linewidth=1.1, **style)[0]

    _stems(panels[0], channel, _GRAY)
    label_axes(panels[0], "tap", "magnitude" if np.iscomplexobj(channel) else "value")
    panels[1].plot(frequencies, np.unwrap(np.angle(spectrum(channel))) / np.pi, color=_GRAY, linewidth=1.1)
    label_axes(panels[1], "frequency / symbol rate", "phase / pi")
    draw_gain(panels[2], spectrum(channel), color=_GRAY)
    for index, (_, found, color) in enumerate(receivers, start=1):
        equalizer, combined, gains = panels[3 * index : 3 * index + 3]
        _stems(equalizer, found["weights"], color)
        _stems(equalizer, found["feedback_weights"], "black", len(found["weights"]))
        label_axes(equalizer, "tap; feedback in black" if len(found["feedback_weights"]) else "tap", height)
        _stems(combined, found["combined"], color)
        label_axes(combined, "symbol", height)
        own, seen = (spectrum(found[key], found["samples_per_symbol"]) for key in ("weights", "channel"))
        lines = [(draw_gain(gains, own, color=color, linestyle="--"), "forward filter")]
        lines.append((draw_gain(gains, own * seen, color=color), "with the channel"))
        add_legend(gains, lines, fontsize=7, loc="lower center", framealpha=0.7)
    return figure


def _zeros(data: Data, interactive: bool) -> Figure | None:
    if data.get("channel") is None or not 1 < len(np.trim_zeros(data["channel"])) <= 512:
        return None
    receivers = [entry for entry in _having(data, "weights") if np.ndim(entry[1]["weights"]) == 1]
    receivers = [entry for entry in receivers if len(entry[1]["weights"]) <= 256]
    figure, panels = panel_grid(["channel", *(name for name, *_ in receivers)], (2.85, 2.9), 4, interactive)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 120))
    for ax, (_, found, color) in zip(panels, [("", None, ""), *receivers], strict=False):
        ax.plot(circle.real, circle.imag, color="#bbbbbb", linewidth=0.8)
        sets: list[Any] = [((found or {}).get("channel", data["channel"]), "black", ".")] + (
            [(found["weights"], color, "o")] if found else []
        )
        for taps, shade, marker in sets:
            zeros = np.roots(np.trim_zeros(taps))
            shown = np.where(np.abs(zeros) > 2.4, 2.4 * np.exp(1j * np.angle(zeros)), zeros)
            ax.plot(
                shown.real, shown.imag, marker, color=shade, fillstyle="full" if marker == "." else "none", markersize=6
            )
        ax.set(xlim=(-2.55, 2.55), ylim=(-2.55, 2.55))
        label_axes(ax, "real", "imaginary")
    return figure


def _delay(data: Data, interactive: bool) -> Figure | None:
    if not (receivers := _having(data, "wiener_mse_by_delay")):
        return None
    figure, ax = single_panel(
        interactive, "Decision delay (samples after the main path)", "Least mean square error (dB)"
    )
    entries = []
    # Receivers of one structure share a curve, so earlier ones are drawn wider and show around the later.
    for width, (name, found, color) in zip(
        np.linspace(min(len(receivers), 5), 1, len(receivers)), receivers, strict=True
    ):
        entries.append(
            (ax.plot(found["delays"], decibels(found["wiener_mse_by_delay"]), color=color, linewidth=width)[0], name)
        )
        in_use = found["decision_delay"], decibels(found["wiener_mse"])
        ax.plot(*in_use, "o", color=color, fillstyle="none", markersize=7 + 3 * width)
    ax.locator_params(axis="x", integer=True)
    finish_single(ax, [*entries, _key("the delay in use", marker="o", fillstyle="none", markersize=9, linestyle="")])
    return figure


def _evm(data: Data, interactive: bool) -> Figure | None:
    if not (receivers := _having(data, "evm")):
        return None
    height = 0.75 + 0.32 * len(receivers)
    figure = new_figure((8.6, height), interactive)
    ax = figure.add_axes((0.25, 0.55 / height, 0.62, 1 - 0.65 / height), xlabel="EVM (% of the rms symbol)")
    values = [100 * found["evm"] for _, found, _ in receivers]
    bars = ax.barh(range(len(values)), values, color=[color for *_, color in receivers], height=0.6)
    ax.bar_label(
        bars, [f"{value:.1f}% ({2 * decibels(value / 100):.1f} dB)" for value in values], padding=3, fontsize=9
    )
    ax.set_yticks(range(len(values)), [literal(shortened(name, 26)) for name, *_ in receivers], fontsize=9)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def _exit(data: Data, interactive: bool) -> Figure | None:
    if not (receivers := _having(data, "exit")):
        return None
    figure, panels = panel_grid([name for name, *_ in receivers], (4.2, 4.0), 3, interactive)
    for ax, (_, found, color) in zip(panels, receivers, strict=False):
        chart = found["exit"]
        equalized, decoded = chart["trajectory"].T
        steps = np.repeat(np.append(0, decoded), 2)[:-1], np.append(0, np.repeat(equalized, 2))
        lines = [
            (ax.plot(chart["prior"], chart["equalizer"], color=color)[0], "equalizer"),
            (ax.plot(chart["decoder"], chart["prior"], color="black")[0], "decoder"),
            (ax.plot(*steps, color=_GRAY, linewidth=0.9, linestyle="--")[0], "iterations"),
        ]
        ax.set(xlim=(0, 1), ylim=(0, 1))
        label_axes(ax, "information from the decoder (bits)", "information from the equalizer (bits)")
        add_legend(ax, lines, fontsize=8, loc="lower right")
    return figure


def _of_signals(key: str, draw: Callable[[Any, bool], Figure | None]) -> Callable[[Data, bool], Figure | None]:
    return lambda data, interactive: draw(data[key], interactive) if data.get(key) else None


# Title, caption, what the view needs, and the function that draws it.
VIEWS: dict[str, tuple[str, str, str, Callable[[Data, bool], Figure | None]]] = {
    "constellations": (
        "Constellations",
        "Payload symbols of one frame, as received and after each receiver. Black marks the ideal points.",
        "a receiver",
        _constellations,
    ),
    "learning": (
        "Learning curves",
        "The error against the symbols that were sent, averaged over the frames. A curve that climbs once the payload "
        "begins is adapting to wrong decisions; track = false freezes it instead.",
        "an adaptive equalizer",
        _learning,
    ),
    "taps": ("Tap trajectories", "The weights during one frame.", "an adaptive equalizer", _taps),
    "open_eye": (
        "Open-eye measure",
        "2 - sum |h| / max |h| for the combined response h, with correct decisions fed back: 1 means no interference.",
        "a linear or decision-feedback equalizer on a fixed channel",
        _open_eye,
    ),
    "responses": (
        "Responses",
        "At the end of one frame. The combined response includes the feedback. "
        "With several antennas, the channel is that at the start of the frame.",
        "a fixed channel, or several antennas",
        _responses,
    ),
    "zeros": (
        "Zeros",
        "Black dots are the channel's and rings the forward filter's; those beyond radius 2.4 are drawn there. "
        "A channel "
        "zero near the unit circle is what a linear equalizer cannot undo.",
        "a fixed channel of several taps",
        _zeros,
    ),
    "delay": (
        "Error against delay",
        "The least mean square error that each structure can reach at each decision delay.",
        "a linear or decision-feedback equalizer on a fixed channel, and no offset waveform",
        _delay,
    ),
    "evm": ("Error vector magnitude", "Over the payload of all frames.", "a receiver with soft estimates", _evm),
    "exit": (
        "EXIT chart",
        "The extrinsic information that each part gives for what it gets. "
        "Iterations climb the tunnel between the curves.",
        "a turbo receiver",
        _exit,
    ),
    "eye": (
        "Eye diagrams",
        "200 payload symbols of one frame.",
        "an oversampled signal",
        _of_signals("eyes", eye_figure),
    ),
    "spectrum": (
        "Spectra",
        "At both ends of the channel, noise included, over the first frames.",
        "a modulator",
        _of_signals("spectra", spectrum_figure),
    ),
    **{
        view: (title, caption, needs, _of_signals("moving", CHANNEL_VIEWS[view]))
        for view, title, caption, needs in (
            ("delay_profile", "Delay profile", "The mean power of each path.", "a time-varying channel"),
            (
                "doppler_spectrum",
                "Doppler spectrum",
                "Measured over 4000 periods of the Doppler shift.",
                "a Doppler shift",
            ),
            (
                "response_over_time",
                "Response over time",
                "The true channel during the first frame.",
                "a time-varying channel",
            ),
        )
    },
}
