"""Pieces of HTML that marimo and Jupyter both show."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from linksim.core.errors import LinksimError, brief
from linksim.view.figures import data_address, render
from linksim.view.panels import label_powers_of_ten
from linksim.view.report import templates

_DPI = 130


@dataclass(frozen=True, repr=False)
class Fragment:
    html: str

    def _repr_html_(self) -> str:
        return self.html


def render_fragment(macro: str, **values: Any) -> Fragment:
    """One macro of the template fragments.html."""
    return Fragment(str(getattr(templates().get_template("fragments.html").module, macro)(**values)))


def combined(parts: Iterable[Any]) -> Fragment:
    """What `kit.show` does."""
    return render_fragment("together", parts=[_as_shown(part)._repr_html_() for part in parts])


def _as_shown(part: Any) -> Any:
    if isinstance(part, Figure):
        return _image(part)
    if isinstance(part, str):
        return render_fragment("text", text=part)
    if isinstance(part, list):
        return render_fragment("table", rows=part)
    if not hasattr(part, "_repr_html_"):
        raise LinksimError(f"show takes figures, links, players, text and lists of rows, not {brief(part)}")
    return part


def _image(figure: Figure) -> Fragment:
    for ax in figure.axes:
        if ax.get_yscale() == "log":
            label_powers_of_ten(ax.yaxis)
        if ax.get_xscale() == "log":
            label_powers_of_ten(ax.xaxis)
        if not ax.get_legend() and ax.get_legend_handles_labels()[1]:
            ax.legend(fontsize=8, framealpha=0.85)
    titles = "; ".join(filter(None, (ax.get_title() for ax in figure.axes)))
    address = data_address(render(figure, "png", _DPI), "png")
    if figure.canvas.manager:  # pyplot would keep it for ever, and Jupyter would show it twice.
        sys.modules["matplotlib.pyplot"].close(figure)
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    return render_fragment("image", address=address, description=titles or "A plot", width=width, height=height)
