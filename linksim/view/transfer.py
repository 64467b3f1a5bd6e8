"""The plots, the text and the report of a transfer."""

import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hardware.session import run_lines
from linksim.live.modem import signal_of
from linksim.live.transfer import Transfer, packets_of
from linksim.modem.modulator import usual_name
from linksim.view.analysis import draw_constellation
from linksim.view.figures import COLORS, save_figure, shortened
from linksim.view.panels import decibels, label_axes, panel_grid
from linksim.view.report import lines_text, write_page


def _verdict(result: Transfer) -> str:
    if result.mode == "send":
        return f"{result.packets} packet(s) sent" if result.ok else "DAMAGED: not all was played"
    if result.ok:
        return f"whole: {result.packets} packet(s)" + f", {result.resent} sent again" * bool(result.resent)
    if result.run.interrupted:
        return f"INCOMPLETE: stopped with {result.packets - len(result.missing)} of {result.packets} packets"
    if result.evm is None:
        return "NOTHING ARRIVED. Turn up the volume, and give both ends the same symbol rate and carrier"
    remedy = "Try more volume, less distance or a simpler modulation such as qpsk"
    if len(result.missing) == result.packets:
        return f"DAMAGED: no packet is whole. {remedy}" + "; both ends need the same settings" * (result.mode != "loop")
    if not result.missing:
        return "DAMAGED: the checksum is wrong; send it again"
    return f"DAMAGED: {len(result.missing)} of {result.packets} packets are missing. {remedy}"


def _lines(result: Transfer) -> list[tuple[str, str]]:
    modem, (modulator, carrier_hz, data_bytes) = result.modem, signal_of(result.modem)
    text = "".join(c if c.isprintable() else " " for c in result.data[:201]) if isinstance(result.data, str) else ""
    lines = {
        "Transfer": _verdict(result),
        "Text": shortened(text, 200),
        "Modem": f"{usual_name(modulator)} at {modem.symbol_rate_hz:g} Bd on {carrier_hz:g} Hz"
        + f"; code {modem.code}"
        + f"; equalizer {getattr(modem.equalizer, 'label', modem.equalizer)}" * (result.mode != "send"),
        "Bit rate": f"{modem.bit_rate_hz / 1000:.1f} kbit/s"
        + (f"; {result.bit_rate_hz / 1000:.1f} achieved" if result.bit_rate_hz and result.packets > 3 else ""),
        "BER": result.ber is not None and f"{result.ber:.3g} in {8 * data_bytes * len(packets_of(result)[0]):,} bits",
        "BER, uncoded": result.channel_ber is not None and f"{result.channel_ber:.3g}, in the whole packets",
        "EVM": result.evm is not None and f"{result.evm:.1%} ({decibels(result.evm**2):.1f} dB)",
        "Clock drift": result.drift_ppm is not None and f"{round(result.drift_ppm):+} ppm",
    }
    return [(title, str(value)) for title, value in lines.items() if value] + run_lines(result.run)


def transfer_text(result: Transfer) -> str:
    return lines_text(_lines(result))


def _figure(result: Transfer, interactive: bool) -> Figure:
    figure, axes = panel_grid(["The last packet", "Its response", "EVM of each packet"], (3.8, 3.3), 3, interactive)
    if (last := packets_of(result)[1]) is None:
        for ax in axes:
            ax.set(xticks=[], yticks=[])
            ax.text(0.5, 0.5, "no packet was received", horizontalalignment="center")
        return figure
    draw_constellation(axes[0], last.symbols[:4000], signal_of(result.modem)[0].points, COLORS[0])
    levels = decibels(np.abs(last.taps) ** 2)
    times = 500 * (np.arange(len(levels)) - np.argmax(levels)) / result.modem.symbol_rate_hz
    axes[1].plot(times, np.maximum(levels - levels.max(), -70), color=COLORS[0], linewidth=0.6)
    label_axes(axes[1], "delay (ms)", "dB")
    times, powers, is_whole = np.transpose(packets_of(result)[0])
    for whole, style, label in ((1, "o", "whole"), (0, "x", "damaged")):
        chosen = is_whole == whole
        axes[2].plot(
            times[chosen], 100 * powers[chosen] ** 0.5, style, color=COLORS[1 - whole], markersize=4, label=label
        )
    axes[2].set_ylim(0, 130 * powers.max() ** 0.5)
    axes[2].legend(fontsize=8, loc="lower right")
    label_axes(axes[2], "time (s)", "EVM (%)")
    return figure


def plot_transfer(result: Transfer, path: str | os.PathLike[str] | None) -> Figure:
    return save_figure(_figure(result, path is None), path)


def write_transfer_report(result: Transfer, path: Path) -> None:
    description = "Equalized symbols, the estimated response, and EVM, which reads too low in a damaged packet"
    write_page(path, "Data through the air", _lines(result), result.run.notes, _figure(result, False), description)
