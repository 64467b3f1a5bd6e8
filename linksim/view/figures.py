"""What all figures share: making them, saving them, and keeping users' text as text."""

import base64
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from linksim.core.errors import LinksimError
from linksim.io.atomic import write_atomically
from linksim.io.ownership import SOFTWARE
from linksim.view.fonts import add_fonts

# Okabe and Ito's palette, which colour-blind readers can tell apart, and three more.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255", "#999933")
MARKERS = "osD^Ph<>X*"
_FORMATS = ("png", "svg", "pdf")
_METADATA: dict[str, Any] = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "png": {"Software": SOFTWARE}}
_MEDIA = {"png": "image/png", "svg": "image/svg+xml", "flac": "audio/flac"}


def new_figure(size: tuple[float, float], interactive: bool = False) -> Figure:
    """A figure of `size` inches. An interactive one belongs to pyplot, so `plt.show()` shows it."""
    if not interactive:
        return Figure(figsize=size)
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=size)
    if "inline" in matplotlib.get_backend() and "IPython" in sys.modules:
        # Jupyter shows a returned figure, and then every open one. Closing it once it is shown leaves one picture.
        vars(figure)["_ipython_display_"] = lambda: _show_once(figure)
    return figure


def _show_once(figure: Figure) -> None:
    sys.modules["IPython"].display.display_png(render(figure, "png", dpi=100), raw=True)
    sys.modules["matplotlib.pyplot"].close(figure)


def literal(text: Any) -> str:
    """`text` with its dollar signs escaped, so that Matplotlib does not typeset it as mathematics."""
    return str(text).replace("$", r"\$")


def shortened(text: str, length: int) -> str:
    """`text`, cut to `length` characters."""
    return text if len(text) <= length else text[: length - 1] + "\N{HORIZONTAL ELLIPSIS}"


def render(figure: Figure, file_format: str, dpi: int = 150) -> bytes:
    """The figure's file. Text in an SVG stays text."""
    file = io.BytesIO()
    if file_format != "svg":  # A browser finds fonts for itself.
        add_fonts(figure)
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "linksim"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = _METADATA.get(file_format)
        figure.savefig(file, format=file_format, dpi=min(dpi, 12000 / max(figure.get_size_inches())), metadata=metadata)
    return file.getvalue()


def data_address(content: bytes, file_format: str) -> str:
    """An image or a sound as an address that a page can hold inside itself."""
    return f"data:{_MEDIA[file_format]};base64,{base64.b64encode(content).decode()}"


def save_figure(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    """Save to `path`, if there is one, in the format that its ending names."""
    if path is not None:
        file_format = Path(path).suffix.lower().lstrip(".")
        if file_format not in _FORMATS:
            raise LinksimError(f"cannot tell the format of {path}; end the name in .png, .svg or .pdf")
        write_atomically(Path(path), render(figure, file_format))
    return figure
