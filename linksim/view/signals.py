"""Eye diagrams and spectra."""

import os
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from linksim.core.errors import LinksimError
from linksim.core.interpolation import windowed_sinc
from linksim.core.parameters import Parameter, about
from linksim.core.signals import SAMPLES, as_signal
from linksim.estimation.spectrum import Welch, window_length
from linksim.view.figures import COLORS, save_figure
from linksim.view.panels import decibels, finish_single, label_axes, panel_grid, single_panel

_MOST_TRACES = 400
_REACH = 8


def plot_eye(signal: ArrayLike, samples_per_symbol: int, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw the eye diagram of a signal.

    It overlays up to 400 traces of two symbols each, from the middle of `signal` (time,). Sample 0 must be a symbol's
    sampling instant. The Matplotlib figure is returned, and saved if `path` is given.

    >>> waveform = (ls.PSK(4) >> ls.Pulse("rc", 8)).run(ls.PRBS(9)(600))
    >>> len(ls.plot_eye(waveform, 8).axes)
    2
    """
    stride = Parameter("samples_per_symbol", Annotated[int, about("", ge=2)], 2).check(samples_per_symbol)
    samples = np.atleast_2d(as_signal(signal, SAMPLES, "signal"))[0]
    if len(samples) <= 6 * stride:
        raise LinksimError(f"an eye needs more than 6 symbols, and the signal has {len(samples) // stride}; give more")
    start = max(len(samples) // stride - _MOST_TRACES, 0) // 2 * stride
    eye = {"samples": samples[start : start + _MOST_TRACES * stride], "samples_per_symbol": stride}
    return save_figure(eye_figure({"": eye}, path is None), path)


def plot_spectrum(
    signal: ArrayLike, sample_rate_hz: float | None = None, path: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw the two-sided power spectral density of a signal.

    `signal` has the shape (time,) or (streams, time). The estimate is Welch's, with Hann windows. Frequencies are in
    hertz if `sample_rate_hz` is given, and otherwise in cycles per sample. The Matplotlib figure is returned, and saved
    if `path` is given.

    >>> ls.plot_spectrum(ls.GMSK()(ls.PRBS(15)(4000)), 4 * 270_833).axes[0].get_xlabel()
    'Frequency (kHz)'
    """
    rate = Parameter("sample_rate_hz", Annotated[float | None, about("", gt=0)], None).check(sample_rate_hz)
    samples = as_signal(signal, SAMPLES, "signal")
    if samples.shape[-1] < 16:
        raise LinksimError(f"a spectrum needs 16 samples or more, and the signal has {samples.shape[-1]}; give more")
    spectrum = Welch(window_length(samples.shape[-1], 2048))
    spectrum.add(samples)
    result = spectrum.result(rate or 1.0, np.isrealobj(samples)) | {"unit": "Hz" if rate else "sample rates"}
    return save_figure(spectrum_figure({"": result}, path is None), path)


def scaled_unit(largest: float, unit: str) -> tuple[float, str]:
    """A divisor and its unit, such as (1e3, "kHz"), that bring `largest` between 1 and 1000."""
    power = int(np.clip(np.floor(np.log10(largest or 1) / 3), -3, 3))
    return 1000.0**power, ("n", "\N{MICRO SIGN}", "m", "", "k", "M", "G")[power + 3] + unit


def spectrum_figure(spectra: Mapping[str, Any], interactive: bool) -> Figure:
    units = {spectrum["unit"] for spectrum in spectra.values()}
    largest = max(np.abs(spectrum["frequencies"]).max() for spectrum in spectra.values())
    scale, unit = scaled_unit(largest, "Hz") if units == {"Hz"} else (1, " or ".join(sorted(units)))
    figure, ax = single_panel(interactive, f"Frequency ({unit})", "Power density (dB" + "/Hz" * (units == {"Hz"}) + ")")
    entries = [
        (ax.plot(spectrum["frequencies"] / scale, decibels(spectrum["density"]), color=color, linewidth=1)[0], name)
        for (name, spectrum), color in zip(spectra.items(), COLORS * len(spectra), strict=False)
    ]
    top = max(decibels(spectrum["density"]).max() for spectrum in spectra.values())
    ax.set_ylim(min(max(ax.get_ylim()[0], top - 90), top - 15), top + 5)
    ax.margins(x=0)
    finish_single(ax, [entry for entry in entries if entry[1]])
    return figure


def eye_figure(eyes: Mapping[str, Any], interactive: bool) -> Figure:
    parts = []
    for name, eye in eyes.items():
        samples = eye["samples"]
        both = {"in-phase": samples.real, "quadrature": samples.imag} if np.any(samples.imag) else {"": samples.real}
        parts += [
            (", ".join(filter(None, [name, part])), values, eye["samples_per_symbol"]) for part, values in both.items()
        ]
    figure, panels = panel_grid([title for title, *_ in parts], (4.2, 2.6), 2, interactive)
    for ax, (_, values, stride) in zip(panels, parts, strict=False):
        values, stride = _smoothed(values, stride)
        traces = sliding_window_view(values, 2 * stride + 1)[::stride]
        ax.plot(
            np.linspace(-1, 1, 2 * stride + 1), traces.T, color=COLORS[0], linewidth=0.5, alpha=0.3, rasterized=True
        )
        ax.set_xlim(-1, 1)
        label_axes(ax, "time (symbols)", "amplitude")
    return figure


def _smoothed(values: np.ndarray, stride: int) -> tuple[np.ndarray, int]:
    """More points between the samples, unless the signal has edges that would ring."""
    factor, skip = -(-16 // stride), -(-_REACH // stride) * stride
    spectrum = np.abs(np.fft.rfft(values * np.hanning(len(values)))) ** 2
    has_edges = (
        len(np.unique(values.round(6))) < len(values) // 8
        or spectrum[-len(spectrum) // 8 :].sum() > 0.02 * spectrum.sum()
    )
    if factor == 1 or has_edges or len(values) < 2 * skip + 3 * stride:
        return values, stride
    taps = windowed_sinc(np.arange(-_REACH * factor, _REACH * factor + 1) / factor, _REACH)
    fine = np.convolve(np.kron(values, np.eye(factor)[0]), taps)[_REACH * factor :]
    return fine[skip * factor : (len(values) - skip) * factor], stride * factor
