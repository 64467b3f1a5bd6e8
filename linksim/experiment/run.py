"""One run of an experiment: prepare, resume, simulate, keep checkpoints, and write the results."""

import platform
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import loky
import numba
import numpy as np
import scipy

import linksim as ls
from linksim.analysis.views.stored import record_of
from linksim.core.errors import LinksimError, located
from linksim.core.parameters import Parameter, about
from linksim.experiment import folder as output
from linksim.experiment.identity import identity_of
from linksim.experiment.point import Point, Standing
from linksim.experiment.results import FORMAT, FORMAT_VERSION, Results
from linksim.experiment.resuming import changed_behaviour, changed_file, evidence_of, later_correction
from linksim.experiment.rows import Row, main_axis, make_rows, standing_of
from linksim.experiment.scheduler import run_points, seconds_left
from linksim.experiment.target import curves_of, level_axis, next_level
from linksim.link.bundle import pipelines_of
from linksim.link.diagram import link_diagram
from linksim.link.layout import point_key
from linksim.link.link import layout_of, trial_at
from linksim.link.plan import Plan
from linksim.theory.applicable import theory_columns, theory_curves

_WORKERS = Parameter("workers", Annotated[int | None, about("", ge=1, le=1024)], None)
_CHECKPOINT_SECONDS = 1.0
_DISPLAY_SECONDS = 0.3


class Run:
    """`complete` does the work. After each task, `watch` gets a function that gives the results so far."""

    def __init__(
        self,
        experiment: Any,
        folder: Path | None,
        workers: int | None,
        overwrite: bool,
        watch: Callable[[Callable[[], Results]], None] | None = None,
    ) -> None:
        self._watch = watch
        self._experiment, self._folder, self._overwrite = experiment, folder, overwrite
        self._workers = _WORKERS.check(workers) or loky.cpu_count()
        self._axes = experiment.axes
        self._next_display = self._next_checkpoint = 0.0
        self._display: Any = None
        self._kept_as, self._has_missed_checkpoint = "", False
        self._stored: Results | None = None

    def complete(self, progress: bool | None, scheduler: Any = None) -> Results:
        """Run to the end. After an interrupt or an error, the checkpoint holds all that was counted."""
        if progress is None:
            progress = sys.stderr.isatty() or "ipykernel" in sys.modules
        identity = identity_of(self._experiment)
        with ExitStack() as stack:
            if progress:
                from linksim.view.progress import LiveProgress

                self._display = stack.enter_context(LiveProgress())
            with located(self._experiment._source):
                self._prepare(identity)
            run: Any = partial(run_points, workers=self._workers)
            if scheduler is not None:
                from linksim.experiment.cluster import connected, run_on_cluster

                if not all(point.trial.repeatable for point in self._points):
                    raise LinksimError(
                        "a sound card, or code with random numbers of its own, cannot be shared out; use no scheduler"
                    )
                run = partial(run_on_cluster, client=stack.enter_context(connected(scheduler)))
            if self._folder:
                stack.enter_context(output.claimed(self._folder))
                if self._overwrite:
                    output.clear(self._folder)
                elif stored := output.stored_results(self._folder, identity):
                    self._resume(stored)
                self._results()._write_record(self._folder, is_urgent=True)
            try:
                with located(self._experiment._source):
                    run(self._points, on_progress=self._on_progress)
                    while self._experiment.target_ber and (points := self._search_on()):
                        run(points, on_progress=self._on_progress)
            finally:
                results = self._results()
                self._checkpoint(results)
            self._attach_diagnosis(results)
            if self._folder:
                self._write_all(results, self._folder)
        return results

    def _write_all(self, results: Results, folder: Path) -> None:
        try:
            output.write_all(results, folder)
        except LinksimError:
            if self._display:  # The counts may be nowhere else.
                self._display.say(repr(results))
            raise

    def _prepare(self, identity: dict[str, Any]) -> None:
        experiment = self._experiment
        self._points: list[Point] = experiment._points()
        self._facts = list(map(_facts_of, self._points))
        links = pipelines_of(self._points[0].trial)
        self._report_trial = None
        if links and experiment.report.at:
            with located("report.at"):
                self._report_trial = trial_at(
                    experiment.link, self._quietest_point().values | experiment.report.at, experiment.seed
                )
        if not all(point.trial.repeatable for point in self._points):
            self._workers = 1
        self._record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "versions": {
                "linksim": ls.__version__,
                "python": platform.python_version(),
                **{library.__name__: library.__version__ for library in (np, scipy, numba)},
            },
            "experiment": experiment._description(),
            "identity": identity,
            "axes": list(self._axes),
            "notes": list(dict.fromkeys(note for point in self._points for note in point.trial.notes))[:10],
            "rows": [],
            "set_aside": [],
            "evidence": {},
            "superseded": [],
            "diagnosis": [],
            "theory": theory_curves(self._points, main_axis(self._axes)),
            "diagram": link_diagram(links, layout_of(experiment.link), experiment._settings) if links else None,
            "analysis": None,
        }
        self._note_evidence(self._points)

    def _search_on(self) -> list[Point]:
        """The next point of each curve that has not found its target yet."""
        experiment, level, added = self._experiment, str(level_axis(self._axes)), []
        values_of = {point_key(point.values): point.values for point in self._points}
        for curve in curves_of(self._results().rows, list(self._axes)):
            if (value := next_level(curve, level, experiment.target_ber, max(self._axes[level]))) is not None:
                values = values_of[point_key({axis: curve[0][axis] for axis in self._axes})]
                added.append(experiment._point(values | {level: float(value)}, [curve[0]["receiver"]]))
        self._take_up(added, self._record["set_aside"])
        self._points, self._facts = self._points + added, self._facts + list(map(_facts_of, added))
        self._record["theory"] = theory_curves(self._points, main_axis(self._axes))
        return added

    def _take_up(self, points: list[Point], rows: list[Row]) -> None:
        """Give stored counts to their points. Those of points that are not swept stay in the record, set aside."""
        owners = {(point_key(point.values), name): point for point in points for name in point.standings}
        found: dict[Point, dict[str, Standing]] = {}
        set_aside, corrected, evidence = [], {}, self._record["evidence"]
        for row in rows:
            key, name = point_key({axis: row[axis] for axis in self._axes}), row["receiver"]
            known = evidence.get(name, {}).get(key, {})
            if not (point := owners.get((key, name))):
                set_aside.append(row)
            elif change := later_correction(point.trial, name, known):
                corrected[name] = change
            elif file := changed_file(point.trial, row, known, point.values):
                raise LinksimError(
                    f"{self._folder} holds results of a different experiment: {file} has changed. {output.REMEDY}"
                )
            elif difference := changed_behaviour(point.trial, row, known):
                raise LinksimError(
                    f"{self._folder} holds results of a different experiment: your code, or something that it reads, "
                    f"has changed ({difference}). {output.REMEDY}"
                )
            else:
                found.setdefault(point, {})[name] = standing_of(row)
        if corrected:
            self._supersede(corrected)
        self._record["set_aside"] = set_aside
        for point, standings in found.items():
            point.resume(standings)
        self._note_evidence(points)

    def _note_evidence(self, points: list[Point]) -> None:
        for point in points:
            for name in point.standings:
                evidence = evidence_of(point.trial, name, point.values)
                self._record["evidence"].setdefault(name, {})[point_key(point.values)] = evidence

    def _supersede(self, corrected: dict[str, str]) -> None:
        """Keep the stored results in a file of their own, and say why some of them are counted again."""
        assert self._folder is not None
        self._kept_as = self._kept_as or output.keep_record(self._folder)
        for name, change in corrected.items():
            note = f"Receiver '{name}' was counted again, because linksim now {change}."
            note += f" The old counts are in {self._kept_as}."
            if note not in self._record["superseded"]:
                self._record["superseded"].append(note)
                if self._display:
                    self._display.say(note)

    def _resume(self, stored: Results) -> None:
        self._stored = stored
        self._record |= {key: stored._record[key] for key in ("evidence", "superseded")}
        self._take_up(self._points, stored.rows + stored._record["set_aside"])
        if self._display:
            bits = sum(row["bits"] for row in stored.rows)
            self._display.say(f"Going on from the {f'{bits:,} bits' if bits else 'results'} in {self._folder}.")

    def _results(self) -> Results:
        results = Results(self._record | {"rows": make_rows(self._points, self._facts, self._axes)})
        results._analyze = self._analysis
        return results

    def _attach_diagnosis(self, results: Results) -> None:
        if self._stored and self._stored.rows == results.rows and self._stored._record["diagnosis"]:
            results._record["diagnosis"] = self._stored._record["diagnosis"]
            return
        points = {(point_key(point.values), name): point for point in self._points for name in point.standings}

        def plan_of(row: Mapping[str, Any]) -> Plan | None:
            trial = points[point_key({axis: row[axis] for axis in self._axes}), row["receiver"]].trial
            return next((own.plan for own in pipelines_of(trial) if row["receiver"] in own.backs), None)

        def diagnosis() -> list[str]:
            from linksim.analysis.diagnosis.diagnose import diagnose  # It loads every block that a remedy may add.

            return diagnose(results.rows, results.axes, plan_of)

        results._diagnose = diagnosis

    def _quietest_point(self) -> Point:
        levels = [next(iter(facts.values())).get("ebn0_db", -np.inf) for facts in self._facts]
        iterations = [
            point.values.get("iterations", 0) for point in self._points
        ]  # The most iterations show the whole EXIT path.
        return self._points[max(range(len(levels)), key=lambda index: (levels[index], iterations[index]))]

    def _analysis(self) -> dict[str, Any] | None:
        """The data of the report's views, at the point of least noise unless the experiment names one."""
        report = self._experiment.report
        point = self._quietest_point()
        if not (report.views and pipelines_of(point.trial)):
            return None
        return record_of(
            self._report_trial or point.trial, point.values | (report.at or {}), report.frames, report.views
        )

    def _checkpoint(self, results: Results) -> None:
        """A disk that is full now may have room by the end, so this never ends a run."""
        try:
            if self._folder:
                results._write_record(self._folder, is_urgent=True)
        except LinksimError as error:
            if not self._has_missed_checkpoint:
                warnings.warn(f"the sweep goes on without a checkpoint: {error}", stacklevel=2)
            self._has_missed_checkpoint = True

    def _on_progress(self, working: int) -> None:
        """Refresh the checkpoint and the display when they are due. Neither may take more than 2% of the time."""
        if self._watch:
            self._watch(self._results)
        now = time.monotonic()
        if self._folder and now >= self._next_checkpoint:
            self._checkpoint(self._results())
            self._next_checkpoint = now + max(_CHECKPOINT_SECONDS, 50 * (time.monotonic() - now))
        now = time.monotonic()
        if self._display and now >= self._next_display:
            left = seconds_left(self._points)
            self._display.show(self._results, None if left is None else left / working)
            self._next_display = now + max(_DISPLAY_SECONDS, 50 * (time.monotonic() - now))


def _facts_of(point: Point) -> dict[str, Row]:
    return {name: point.trial.facts(name) | theory_columns(point.trial, name) for name in point.standings}
