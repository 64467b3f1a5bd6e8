"""The plots, the text and the report of a measured loop."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import fft, ndimage, signal

from hardware.session import run_lines
from linksim.live.measuring import Measurement, noise_of
from linksim.view.figures import COLORS, save_figure
from linksim.view.panels import decibels, label_axes, panel_grid
from linksim.view.report import lines_text, write_page


def _lines(found: Measurement) -> list[tuple[str, str]]:
    rate, energy = found.run.sample_rate_hz, found.taps @ found.taps
    error_db = decibels(len(found.taps) * noise_of(found)[1] / energy)
    return [
        ("Loop delay", f"{found.delay} samples, {1000 * found.delay_s:.2f} ms"),
        ("Clock drift", f"{round(found.drift_ppm, 1) + 0.0:+.1f} ppm"),
        ("Response", f"{len(found.taps)} tap(s) at {rate:g} Hz, {1000 * len(found.taps) / rate:.0f} ms"),
        ("Loop gain", f"{round(decibels(energy), 1) + 0.0:.1f} dB, over all frequencies"),
        ("Noise in the taps", f"{error_db:.0f} dB of their energy" if error_db > -120 else "none"),
        ("Noise floor", f"{found.noise_db:.1f} dB re full scale" if found.noise_db > -190 else "digital silence"),
        *run_lines(found.run)[:-1],
    ]


def measurement_text(found: Measurement) -> str:
    return lines_text(_lines(found))


def _against_frequency(ax: Any, frequencies: np.ndarray, levels: np.ndarray, label: str) -> None:
    shown = frequencies >= 20
    ax.semilogx(frequencies[shown], levels[shown], color=COLORS[0], linewidth=0.8)
    ax.set_ylim(max(levels[shown].min(), levels[shown].max() - 70) - 5, levels[shown].max() + 5)
    ax.yaxis.set_major_formatter("{x:.0f}")
    ax.grid(color="#e4e4e4", which="both")
    label_axes(ax, "frequency (Hz)", label)


def _figure(found: Measurement, interactive: bool) -> Figure:
    titles = ["Impulse response", "Its decay", "Frequency response", "Noise in silence"]
    figure, axes = panel_grid(titles, (5.2, 3.1), 2, interactive)
    rate, taps = found.run.sample_rate_hz, np.pad(found.taps, 24)
    times = 1000 * (np.arange(len(taps)) - np.argmax(np.abs(taps))) / rate
    axes[0].plot(times[times < 20], taps[times < 20], color=COLORS[0], linewidth=0.8)
    levels = decibels(ndimage.uniform_filter1d(taps**2, round(rate / 2000)))
    axes[1].plot(times, np.maximum(levels - levels.max(), -90), color=COLORS[0], linewidth=0.6)
    label_axes(axes[0], "time after the strongest tap (ms)", "microphone over speaker")
    label_axes(axes[1], "time after the strongest tap (ms)", "dB")
    size = max(len(taps), round(rate))
    sums, frequencies = np.cumsum(np.abs(fft.rfft(taps, size)) ** 2), np.geomspace(20, 0.485 * rate, 400)
    low, high = (np.round(frequencies * size / rate * 2 ** (side / 24)).astype(int) for side in (-1, 1))
    _against_frequency(
        axes[2], frequencies, decibels((sums[high] - sums[low - 1]) / (high - low + 1)), "dB, by 1/12 octave"
    )
    quiet = noise_of(found)[0]
    frequencies, density = signal.welch(quiet, rate, nperseg=len(quiet) // 8)
    _against_frequency(axes[3], frequencies[:-1], np.maximum(decibels(density[:-1]), -200), "dB re full scale, in 1 Hz")
    return figure


def plot_measurement(found: Measurement, path: str | os.PathLike[str] | None) -> Figure:
    return save_figure(_figure(found, path is None), path)


def write_measurement_report(found: Measurement, path: Path) -> None:
    use = (
        'In an experiment, this loop is the channel { block = "fir", taps = "response.wav" }, if the link runs at '
        f"{found.run.sample_rate_hz:g} Hz. A simulated card takes it at any rate, with --set path=response.wav."
    )
    notes = [*found.run.notes, use]
    description = "The response from speaker to microphone, and the noise"
    write_page(path, "The loop from speaker to microphone", _lines(found), notes, _figure(found, False), description)
