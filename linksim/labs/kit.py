"""What a lab's notebook uses besides linksim and marimo. A student's copy imports it, so these names are public."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from linksim.labs import answers
from linksim.labs.checking import check_function, check_source
from linksim.labs.fragments import Fragment, combined, render_fragment
from linksim.view.figures import COLORS
from linksim.view.panels import label_axes, panel_grid
from linksim.view.sound import sound_address

__all__ = ["check", "editor", "panels", "player", "show"]


def show(*parts: Any) -> Fragment:
    """One output, for marimo and Jupyter alike, from figures, links, players, text, and tables as lists of rows.

    Lines that have a label get a legend.

    >>> ">0.25</td>" in show([["Quantity", "Theory"], ["Error rate", "0.25"]])._repr_html_()
    True
    """
    return combined(parts)


def panels(*labels: tuple[str, str, str]) -> tuple[Figure, list[Any]]:
    """A figure with a row of Matplotlib axes, one for each (title, x label, y label).

    >>> figure, (left, right) = panels(("Signal", "time", "level"), ("Spectrum", "frequency", "dB"))
    >>> right.get_xlabel()
    'frequency'
    """
    figure, axes = panel_grid([title for title, *_ in labels], (9.6 / max(len(labels), 2), 3.3), 3, False)
    for ax, (_, horizontal, vertical) in zip(axes, labels, strict=True):
        label_axes(ax, horizontal, vertical)
        ax.locator_params(nbins=6)
        ax.set_prop_cycle(color=COLORS)
    return figure, axes


def player(title: str, samples: ArrayLike, sample_rate_hz: float) -> Fragment:
    """An audio player for `samples` (time,), which are clipped at +-1.

    >>> "<audio" in player("A tone", 0.1 * np.sin(np.arange(8000)), 8000)._repr_html_()
    True
    """
    return render_fragment("player", title=title, address=sound_address(np.clip(samples, -1, 1), sample_rate_hz))


def editor(starter: str) -> Any:
    """A box in which the student completes the function that `starter` begins. A copy has plain code in its place."""
    import marimo

    box = marimo.ui.code_editor(answers.recall(starter), language="python", show_copy_button=False)
    return answers.mark(box.form(submit_button_label="Check", bordered=False), starter)


def check(answer: Any) -> Fragment:
    """Try an exercise's function, or the code in its `editor`, on worked cases. A wrong one gets a hint.

    >>> def doppler_hz(speed_kmh, carrier_hz):
    ...     return speed_kmh * carrier_hz / 3e8
    >>> "metres a second" in check(doppler_hz)._repr_html_()
    True
    """
    name = answers.exercise_of(answer)
    if name is None:
        return render_fragment("verdict", verdict=check_function(answer))
    if answer.value is None:
        return Fragment("<div></div>")
    problem = answers.keep(name, answer.value)
    return render_fragment("verdict", verdict=check_source(name, answer.value), problem=problem)
