"""The live table of a running sweep."""

import math
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from linksim.experiment.results import Results
from linksim.experiment.rows import UNFINISHED
from linksim.view.table import rich_table, table_cells

_LOG_SECONDS = 10


class LiveProgress:
    """Redraws a table in a terminal or in Jupyter, and clears it at the end. A log file gets a line now and then."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._redraws = self._console.is_jupyter or (self._console.is_terminal and not self._console.is_dumb_terminal)
        waiting = Text("Preparing; on first use this compiles the kernels, which takes some seconds.", style="dim")
        self._live = Live(waiting, console=self._console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._started = self._logged = time.monotonic()

    def __enter__(self) -> Self:
        if self._console.is_jupyter:
            from IPython.display import display  # Rich's own live display would need ipywidgets.

            self._cell = display(self._live.renderable, display_id=True)
        elif self._redraws:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._console.is_jupyter:
            self._cell.update({"text/plain": ""}, raw=True)
        self._live.stop()

    def say(self, message: str) -> None:
        """Print a line that stays."""
        self._console.print(Text(message), soft_wrap=True)

    def show(self, current: Callable[[], Results], seconds_left: float | None) -> None:
        """Show the state that `current` returns, if it is time to."""
        now = time.monotonic()
        if not self._redraws and now < self._logged + _LOG_SECONDS:
            return
        results = current()
        running = [row for row in results.rows if row["stopped_by"] == UNFINISHED]
        left = "estimating the time left" if seconds_left is None else f"about {_clock(seconds_left)} left"
        done = len(results.rows) - len(running)
        status = f"{done} of {len(results.rows)} points done, {_clock(now - self._started)} elapsed, {left}"
        if not self._redraws:
            self._logged = now
            self.say(status)
            return
        room = 40 if self._console.is_jupyter else max(self._console.height - 5, 3)
        rows = results.rows if len(results.rows) <= room else running[:room]
        view = Group(rich_table(table_cells(results, rows, running=True)), Text(status, style="bold"))
        if self._console.is_jupyter:
            self._cell.update(view)
        else:
            self._live.update(view, refresh=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=math.ceil(min(seconds, 1e12))))
