"""The plots, the text and the report of a transfer."""

import os
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hardware.session import run_lines
from linksim.live.acoustic.modes import Mode
from linksim.live.collecting import Arrival
from linksim.live.listening import Packet
from linksim.live.transfer import Transfer, packets_of
from linksim.modem.modulator import usual_name
from linksim.view.analysis import draw_constellation
from linksim.view.figures import COLORS, save_figure, shortened
from linksim.view.panels import decibels, label_axes, panel_grid
from linksim.view.report import lines_text, write_page

_MOST_DOTS = 4000


def _verdict(result: Transfer) -> str:
    if result.mode == "send":
        return f"{result.packets} packet(s) sent" if result.ok else "DAMAGED: not all was played"
    if result.ok:
        return f"whole: {result.packets} packet(s)" + f", {result.resent} sent again" * bool(result.resent)
    if result.run.interrupted:
        return f"INCOMPLETE: stopped with {result.packets - len(result.missing)} of {result.packets} packets"
    if result.evm is None:
        return "NOTHING ARRIVED. Turn up the volume, and move the microphone nearer to the speaker"
    remedy = "Try more volume, less distance, or a simpler modulation or lower symbol rate"
    if len(result.missing) == result.packets:
        return f"DAMAGED: no packet is whole. {remedy}"
    if not result.missing:
        return "DAMAGED: the checksum is wrong; send it again"
    return f"DAMAGED: {len(result.missing)} of {result.packets} packets are missing. {remedy}"


def _rates(result: Transfer, mode: Mode) -> str:
    nominal = f"{mode.bit_rate_hz / 1000:.1f} kbit/s in full packets of this mode"
    if not result.bit_rate_hz:
        return nominal
    return f"{nominal}; {result.bit_rate_hz / 1000:.3g} achieved on the air"


def _lines(result: Transfer) -> list[tuple[str, str]]:
    (arrivals, last, mode), equalizer = packets_of(result), result.modem.equalizer
    text = "".join(c if c.isprintable() else " " for c in result.data[:201]) if isinstance(result.data, str) else ""
    earlier = dict.fromkeys(_short_name(arrival.mode) for arrival in arrivals if str(arrival.mode) != str(mode))
    lines = {
        "Transfer": _verdict(result),
        "Text": shortened(text, 200),
        "Modem": mode,
        "Also tried": "; ".join(earlier),
        "Equalizer": last
        and f"{getattr(equalizer, 'label', equalizer)}, {last.reception.passes} pass(es) over the last packet",
        "Bit rate": mode and _rates(result, mode),
        "BER": result.ber is not None and f"{result.ber:.3g} in {sum(arrival.bits for arrival in arrivals):,} bits",
        "BER, uncoded": result.channel_ber is not None and f"{result.channel_ber:.3g}, in the whole packets",
        "EVM": result.evm is not None and f"{result.evm:.1%} ({decibels(result.evm**2):.1f} dB)",
        "Clock drift": result.drift_ppm is not None and f"{round(result.drift_ppm):+} ppm",
    }
    return [(title, str(value)) for title, value in lines.items() if value] + run_lines(result.run)


def transfer_text(result: Transfer) -> str:
    return lines_text(_lines(result))


def _short_name(mode: Mode) -> str:
    name = f"{usual_name(mode.modulator)}, {mode.band.symbol_rate_hz:g} Bd, {mode.code}"
    return f"{name}, long" if mode.is_long else name


def _figure(result: Transfer, interactive: bool) -> Figure:
    arrivals, last, _ = packets_of(result)
    if last is None:
        figure, (ax,) = panel_grid(["The last packet"], (3.5, 3.1), 1, interactive)
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "no packet was received", horizontalalignment="center")
        return figure
    heard = last.reception
    stages = {"The last packet, unequalized": heard.unequalized}
    drawings = {"The estimated response": _draw_response, "The tracked delay": _draw_delay}
    if heard.passes > 1:
        stages |= {"After the equalizer's first pass": heard.first_pass, f"After pass {heard.passes}": heard.symbols}
    else:
        stages |= {"Equalized": heard.symbols}
        drawings = {"What the equalizer undoes": _draw_spectrum} | drawings
    figure, axes = panel_grid([*stages, *drawings, "EVM of each packet (x: lost)"], (3.5, 3.1), 3, interactive)
    for ax, symbols in zip(axes, stages.values(), strict=False):
        draw_constellation(ax, symbols[:: len(symbols) // _MOST_DOTS + 1], last.mode.modulator.points, COLORS[0])
    for ax, draw in zip(axes[len(stages) :], drawings.values(), strict=False):
        draw(ax, last)
    _draw_arrivals(axes[-1], arrivals)
    return figure


def _draw_spectrum(ax: Any, packet: Packet) -> None:
    band, taps = packet.mode.band, packet.reception.taps
    offsets_hz = np.fft.fftshift(np.fft.fftfreq(len(taps), 0.5 / band.symbol_rate_hz))
    inside = np.abs(offsets_hz) < band.symbol_rate_hz / 2
    levels = decibels(np.abs(np.fft.fftshift(np.fft.fft(taps))[inside]) ** 2)
    ax.plot((band.carrier_hz + offsets_hz[inside]) / 1000, levels - levels.max(), color=COLORS[0], linewidth=0.4)
    ax.set_ylim(-50, 3)
    label_axes(ax, "frequency (kHz)", "dB")


def _draw_response(ax: Any, packet: Packet) -> None:
    levels = decibels(np.abs(packet.reception.taps) ** 2)
    times = 500 * (np.arange(len(levels)) - np.argmax(levels)) / packet.mode.band.symbol_rate_hz
    ax.plot(times, levels - levels.max(), color=COLORS[0], linewidth=0.4)
    ax.set_ylim(-70, 3)
    label_axes(ax, "delay (ms)", "dB")


def _draw_delay(ax: Any, packet: Packet) -> None:
    heard = packet.reception
    ax.plot(heard.times_s, 1e6 * (heard.delays_s - heard.delays_s[0]), color=COLORS[0])
    label_axes(ax, "time in the packet (s)", "change of delay (µs)")


def _draw_arrivals(ax: Any, arrivals: list[Arrival]) -> None:
    names = np.array([_short_name(arrival.mode) for arrival in arrivals])
    times, powers, is_whole = np.transpose([(each.end_s, each.error_power, each.is_whole) for each in arrivals])
    evms, modes = 100 * np.minimum(powers, 1) ** 0.5, dict.fromkeys(names)
    for color, name in zip(cycle(COLORS), modes, strict=False):
        for whole, style, label in ((1, "o", name), (0, "x", None)):
            chosen = (names == name) & (is_whole == whole)
            ax.plot(times[chosen], evms[chosen], style, color=color, markersize=5, label=label)
    ax.set_xlim(0, 1.1 * times.max())
    ax.set_ylim(0, evms.max() / max(0.85 - 0.065 * len(modes), 0.25))  # The legend needs room.
    ax.legend(fontsize=7, loc="upper right")
    label_axes(ax, "time (s)", "EVM (%)")


def plot_transfer(result: Transfer, path: str | os.PathLike[str] | None) -> Figure:
    return save_figure(_figure(result, path is None), path)


def write_transfer_report(result: Transfer, path: Path) -> None:
    description = "The last packet before and after the equalizer, its response and delay, and each packet's EVM"
    write_page(path, "Data through the air", _lines(result), result.run.notes, _figure(result, False), description)
