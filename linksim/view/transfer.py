"""The plots, the text and the report of a transfer."""

import os
from itertools import cycle, groupby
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

_TITLES = [
    "The last packet, unequalized",
    "After the equalizer's first pass",
    "After its last pass",
    "The estimated response",
    "The tracked delay",
    "EVM of each packet",
]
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
    if result.bit_rate_hz is None:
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
    figure, axes = panel_grid(_TITLES, (3.5, 3.1), 3, interactive)
    if last is None:
        for ax in axes:
            ax.set(xticks=[], yticks=[])
            ax.text(0.5, 0.5, "no packet was received", horizontalalignment="center")
        return figure
    heard = last.reception
    for ax, symbols in zip(axes, (heard.unequalized, heard.first_pass, heard.symbols), strict=False):
        draw_constellation(ax, symbols[:: len(symbols) // _MOST_DOTS + 1], last.mode.modulator.points, COLORS[0])
    axes[2].set_title(f"After pass {heard.passes}, the last", fontsize=9.5, y=1)
    _draw_channel(axes[3], axes[4], last)
    _draw_arrivals(axes[5], arrivals)
    return figure


def _draw_channel(response_ax: Any, delay_ax: Any, packet: Packet) -> None:
    heard = packet.reception
    levels = decibels(np.abs(heard.taps) ** 2)
    times = 500 * (np.arange(len(levels)) - np.argmax(levels)) / packet.mode.band.symbol_rate_hz
    response_ax.plot(times, levels - levels.max(), color=COLORS[0], linewidth=0.4)
    response_ax.set_ylim(-70, 3)
    label_axes(response_ax, "delay (ms)", "dB")
    delay_ax.plot(heard.times_s, 1e6 * (heard.delays_s - heard.delays_s[0]), color=COLORS[0])
    label_axes(delay_ax, "time in the packet (s)", "change of delay (µs)")


def _draw_arrivals(ax: Any, arrivals: list[Arrival]) -> None:
    by_mode = groupby(sorted(arrivals, key=lambda each: _short_name(each.mode)), lambda each: _short_name(each.mode))
    for color, (name, group) in zip(cycle(COLORS), by_mode, strict=False):
        times, powers, is_whole = np.transpose([(each.end_s, each.error_power, each.is_whole) for each in group])
        for whole, style, label in ((1, "o", name), (0, "x", f"{name}: lost")):
            if (chosen := is_whole == whole).any():
                ax.plot(times[chosen], 100 * powers[chosen] ** 0.5, style, color=color, markersize=5, label=label)
    ax.set_xlim(0, 1.1 * arrivals[-1].end_s)
    ax.set_ylim(0, 170 * max(each.error_power for each in arrivals) ** 0.5)
    ax.legend(fontsize=7, loc="upper right")
    label_axes(ax, "time (s)", "EVM (%)")


def plot_transfer(result: Transfer, path: str | os.PathLike[str] | None) -> Figure:
    return save_figure(_figure(result, path is None), path)


def write_transfer_report(result: Transfer, path: Path) -> None:
    description = "The last packet before and after the equalizer, its response and delay, and each packet's EVM"
    write_page(path, "Data through the air", _lines(result), result.run.notes, _figure(result, False), description)
