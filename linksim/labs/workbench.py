"""Filling in the workbench's page."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from linksim.analysis.views.analysis import inspect_trial
from linksim.core.errors import LinksimError
from linksim.experiment.experiment import Experiment
from linksim.experiment.file import experiment_of
from linksim.experiment.results import Results
from linksim.experiment.rows import UNFINISHED
from linksim.experiment.run import Run
from linksim.labs.fragments import Fragment, combined, render_fragment
from linksim.link.link import trial_at
from linksim.view.analysis import VIEWS
from linksim.view.rates import rate_figure
from linksim.view.table import footnotes, table_cells

_SHOWN = ("constellations", "learning")
_FRAMES = 8
_REDRAW_SECONDS = 0.7


class _AbandonedError(Exception):
    pass


class Workbench:
    """An experiment whose parts are shown as they come, through `show`, until `is_abandoned` says otherwise."""

    def __init__(self, show: Callable[[Fragment], None], is_abandoned: Callable[[], bool]) -> None:
        self._show, self._is_abandoned = show, is_abandoned
        self._parts: dict[str, list[Any]] = {"diagram": [], "notes": [], "curves": [], "views": [], "table": []}
        self._next_redraw = 0.0

    def fill_in(self, document: Mapping[str, Any]) -> None:
        with suppress(_AbandonedError):
            try:
                self._update("Preparing. A block's first use compiles it, which can take some seconds.")
                self._run(experiment_of(dict(document), Path("experiment.toml"), {}))
            except LinksimError as error:
                self._show(problem(error, document))

    def _run(self, experiment: Experiment) -> None:
        link: Any = experiment.link
        at = experiment.report.at or {"ebn0_db": max(experiment.axes["ebn0_db"], key=_number)}
        trial = trial_at(link, at, experiment.seed)
        self._update("Looking at the receivers.", diagram=[link])
        data = inspect_trial(trial, max(min(_FRAMES, (1 << 20) // trial.bits), 1), _SHOWN)
        figures = [figure for name in _SHOWN if (figure := VIEWS[name][3](data, False))]
        caption = [f"At an Eb/N0 of {at['ebn0_db']:g} dB:"] * bool(figures)
        self._update("Counting errors.", notes=_spacing_note(data), views=caption + figures)
        results = Run(experiment, None, 1, False, self._watch).complete(False)
        table = table_cells(results, results.rows)
        self._update("Done.", curves=[rate_figure(results)], table=[table, *footnotes(results)])

    def _watch(self, current: Callable[[], Results]) -> None:
        if self._is_abandoned():
            raise _AbandonedError
        self._next_redraw = self._next_redraw or time.monotonic() + _REDRAW_SECONDS
        if time.monotonic() > self._next_redraw:
            results = current()
            done = sum(row["stopped_by"] != UNFINISHED for row in results.rows)
            self._update(
                f"Counting errors: {done} of {len(results.rows)} points are done.", curves=[rate_figure(results)]
            )
            self._next_redraw = time.monotonic() + _REDRAW_SECONDS

    def _update(self, status: str, **parts: list[Any]) -> None:
        self._parts |= {name: [combined(items)] for name, items in parts.items()}
        if self._is_abandoned():
            raise _AbandonedError
        self._show(
            render_fragment("bench", status=status, parts=[part.html for own in self._parts.values() for part in own])
        )


def problem(error: LinksimError, document: Mapping[str, Any] | None = None) -> Fragment:
    """The message in the page's terms: blocks by their names in the menus, and no advice for Python."""

    def block_at(place: re.Match[str]) -> str:
        entries = (document or {}).get(place[1], [])
        return place[3] or entries[int(place[2])]["block"]

    text = re.sub(r"^(transmitter|channel)\[(\d+)\](?: \((\w+)\))?", block_at, str(error))
    text = re.sub(r"^receivers\.([\w-]+)\[\d+\](?: \(\w+\))?", r"receiver \1", text)
    text = re.sub(r"^(\w+): (?=\1 )", "", text)
    return render_fragment("problem", text=re.sub(r"[;.,] (or )?[oO]n its own, .*", "", text))


def _spacing_note(data: Mapping[str, Any]) -> list[str]:
    if (count := data.get("samples_per_symbol", 1)) == 1 or data.get("channel") is None:
        return []
    return [
        f"Here a symbol has {count} samples, so the channel's taps lie 1/{count} symbol apart. "
        f"For an echo one symbol late, give the taps 1, {'0, ' * (count - 1)}0.5."
    ]


def _number(value: Any) -> float:
    if not isinstance(value, int | float):
        raise LinksimError("under Sweep, ebn0_db takes numbers, such as 0:2:14 or 4, 8, 12")
    return value
