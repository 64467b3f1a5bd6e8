"""Meters and plots that follow a live run."""

import time
from collections import deque
from typing import Any, Self

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from linksim.core.errors import LinksimError

_METER_S, _PLOT_S = 0.2, 0.5
_BAR = 32
_SHOWN = 150


class Meters:
    """A `watch` for live runs: levels and ERLE in the terminal, and with `plot` in a window too."""

    def __init__(self, drop_name: str, plot: bool) -> None:
        self._drop_name, self._live = drop_name, Live(console=Console(stderr=True), auto_refresh=False, transient=True)
        self._energies: dict[str, float] = {}
        self._count, self._due_s, self._next_plot = 0, 0.0, 0.0
        self._past: deque[tuple[float, dict[str, float]]] = deque(maxlen=_SHOWN)
        self._window = _Window() if plot else None

    def __enter__(self) -> Self:
        self._live.start()
        self._live.update(Text("Getting ready. The first run compiles its kernels."), refresh=True)
        return self

    def __exit__(self, *_: Any) -> None:
        self._live.stop()

    def __call__(self, time_s: float, tracks: dict[str, np.ndarray]) -> None:
        self._energies = {name: self._energies.get(name, 0) + samples @ samples for name, samples in tracks.items()}
        self._count += len(next(iter(tracks.values())))
        if time_s < self._due_s or not self._count:
            return
        levels = {name: 10 * np.log10(energy / self._count + 1e-12) for name, energy in self._energies.items()}
        rows = [_row(name, level, (level + 100) / 100) for name, level in levels.items()]
        if "output" in levels:
            drop = list(levels.values())[-2] - levels["output"]
            rows.append(_row(self._drop_name, drop, drop / 60))
        self._energies, self._count, self._due_s = {}, 0, time_s + _METER_S
        self._past.append((time_s, levels))
        self._live.update(Text("\n".join([*rows, f"{time_s:.0f} s; Ctrl-C stops"])), refresh=True)
        if self._window and time.monotonic() > self._next_plot:
            self._window.draw(self._past)
            self._next_plot = time.monotonic() + _PLOT_S


def _row(name: str, level: float, share: float) -> str:
    return f"{name:12}{level:6.0f} dB  [{'#' * round(_BAR * min(max(share, 0), 1)):{_BAR}}]"


class _Window:
    def __init__(self) -> None:
        import matplotlib.pyplot as plt

        self._figure, self._ax = plt.subplots(figsize=(7, 3.2), num="linksim", layout="tight")
        if self._figure.canvas.required_interactive_framework is None:
            raise LinksimError("--plot needs a screen and a window toolkit (pip install PySide6); or leave it out")
        self._ax.set(xlabel="time (s)", ylabel="level (dB re full scale)", ylim=(-120, 0))
        self._lines: dict[str, Any] = {}
        plt.show(block=False)
        self.draw([(0.0, {})])

    def draw(self, past: Any) -> None:
        times = [time_s for time_s, _ in past]
        for name in past[-1][1].keys() - self._lines.keys():
            (self._lines[name],) = self._ax.plot([], [], label=name)
            self._ax.legend(loc="upper right", ncols=4, fontsize=8)
        for name, line in self._lines.items():
            line.set_data(times, [levels.get(name, np.nan) for _, levels in past])
        self._ax.set_xlim(times[0], times[0] + 1.05 * _SHOWN * _METER_S)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
