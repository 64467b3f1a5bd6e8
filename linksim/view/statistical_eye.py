"""The contours and bathtubs of a statistical eye."""

import os
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from linksim.view.figures import COLORS, new_figure, save_figure

_DECADES = (-18, -15, -12, -9, -6, -4, -3, -2, -1)
_EYE_NAMES = {1: ("",), 3: ("lower eye", "middle eye", "upper eye")}
_FLOOR = 1e-100


def plot_statistical_eye(eye: Any, target_ber: float, path: str | os.PathLike[str] | None) -> Figure:
    """What `StatisticalEye.plot` does."""
    figure = new_figure((9.6, 4.6), path is None)
    figure.set_layout_engine("constrained")
    panels = figure.subplot_mosaic([["eye", "phase"], ["eye", "threshold"]], width_ratios=[1.3, 1])
    draw_contours(panels["eye"], eye, target_ber)
    draw_horizontal_bathtub(panels["phase"], eye, target_ber)
    draw_vertical_bathtub(panels["threshold"], eye, target_ber)
    height, width = f"{eye.height_v(target_ber):.3g} {eye.unit}".strip(), eye.width_ui(target_ber)
    opening = f"height {height}, width {width:.2f} UI" if width or eye.height_v(target_ber) else "closed"
    panels["eye"].set_title(f"At a BER of {target_ber:g}: {opening}", fontsize=10)
    return save_figure(figure, path)


def draw_contours(ax: Any, eye: Any, target_ber: float | None = None) -> None:
    """The BER over sampling phase and threshold, with a colour bar. A red line marks `target_ber`."""
    exponents = np.log10(np.maximum(eye.error_ratios.min(axis=0), _FLOOR)).T
    colors = colormaps["YlGnBu"]
    norm = BoundaryNorm(_DECADES, colors.N, extend="both")
    filled = ax.contourf(eye.phases_ui, eye.thresholds_v, exponents, _DECADES, cmap=colors, norm=norm, extend="both")
    bar = ax.figure.colorbar(filled, ax=ax, label="BER", format=lambda exponent, _: f"1e{exponent:.0f}")
    if target_ber is not None and exponents.min() < np.log10(target_ber):
        line = {"colors": COLORS[1], "linestyles": "solid", "linewidths": 1.2}
        bar.add_lines(ax.contour(eye.phases_ui, eye.thresholds_v, exponents, [np.log10(target_ber)], **line))
    ax.set(xlabel="Sampling phase (UI)", ylabel=_threshold_label(eye.unit), xlim=_phase_range(eye))


def draw_horizontal_bathtub(ax: Any, eye: Any, target_ber: float | None = None) -> None:
    """Each eye's BER against the sampling phase."""
    _draw_bathtubs(ax, eye.phases_ui, eye.horizontal_bathtubs, target_ber)
    ax.set(xlabel="Sampling phase (UI)", xlim=_phase_range(eye))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="lower right")


def draw_vertical_bathtub(ax: Any, eye: Any, target_ber: float | None = None) -> None:
    """Each eye's BER against its threshold."""
    _draw_bathtubs(ax, eye.thresholds_v, eye.vertical_bathtubs, target_ber)
    ax.set(xlabel=_threshold_label(eye.unit), xlim=eye.thresholds_v[[0, -1]])


def _threshold_label(unit: str) -> str:
    return f"Threshold ({unit})" if unit else "Threshold"


def _phase_range(eye: Any) -> tuple[float, float]:
    """A little over one unit interval, about the middle of the eye."""
    ratios = eye.horizontal_bathtubs.max(axis=0)
    middle = np.clip(eye.phases_ui[ratios <= max(1e-2, 2 * ratios.min())].mean(), -0.4, 0.4)
    return middle - 0.6, middle + 0.6


def _draw_bathtubs(ax: Any, places: np.ndarray, bathtubs: np.ndarray, target_ber: float | None) -> None:
    names = _EYE_NAMES.get(len(bathtubs), ("",) * len(bathtubs))
    for index, (name, ratios) in enumerate(zip(names, bathtubs, strict=True)):
        # The outer eyes are mirror images, and dashes keep both visible.
        style = "--" if index > len(bathtubs) // 2 else "-"
        ax.semilogy(places, np.maximum(ratios, _FLOOR), style, color=COLORS[index % len(COLORS)], label=name)
    if target_ber is not None:
        ax.axhline(target_ber, color="#666666", linewidth=0.8, linestyle=":")
    lowest = min(max(bathtubs.min(), 1e-16), target_ber or 1)
    ax.set(ylabel="BER", ylim=(lowest / 100, 1))
    ax.grid(alpha=0.3)
