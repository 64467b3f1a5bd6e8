"""The progress of one point: which frames to run next, and merging them in order."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from linksim.experiment.codeword_rows import Counts, added
from linksim.experiment.statistics import Tally
from linksim.experiment.stop import Stop
from linksim.link.trial import Outcome, Trial

_TASK_FRAMES = 1 << 18
_FAILED_FRAMES = 10
COMPUTED = "computed"


class Standing(NamedTuple):
    """Where one receiver stands. It is replaced whole, so an interrupt never finds it half updated."""

    tally: Tally = Tally()
    seconds: float = 0.0
    divergence: str = ""
    stopped_by: str = ""
    frames_expected: float = 1.0
    failed: tuple[int, ...] = ()  # The first frames with errors.
    histograms: tuple[Counts, ...] = ((), ())  # The sums of the frames' `Histograms`.


class Task(NamedTuple):
    first_frame: int
    batches: int
    receivers: list[str]


class Point:
    """Frames are merged in their own order and the stop rule is tried after each, so scheduling changes no count."""

    def __init__(self, values: Mapping[str, Any], trial: Trial, stop: Stop, receivers: list[str] | None = None) -> None:
        self.values, self.trial, self._stop = dict(values), trial, stop
        self.standings = {
            name: Standing(stopped_by=COMPUTED * (name in trial.computed)) for name in receivers or trial.receivers
        }
        self._issued = self._merged = 0
        self._arrived: dict[int, tuple[Task, dict[str, Outcome]]] = {}

    def resume(self, standings: Mapping[str, Standing]) -> None:
        """Go on from stored counts."""
        self.standings |= {
            name: self._judged(standing) for name, standing in standings.items() if name not in self.trial.computed
        }
        frames = min((standing.tally.frames for standing in self._running().values()), default=0)
        self._issued = self._merged = frames - frames % self.trial.batch

    @property
    def finished(self) -> bool:
        return not self._running()

    def seconds_left(self) -> float | None:
        """The computing time that the point still needs, or None before its first frame."""
        running = self._running().values()
        if any(not standing.tally.frames for standing in running):
            return None
        return sum(s.seconds * (s.frames_expected / s.tally.frames - 1) for s in running)

    def next_task(self, seconds: float) -> Task | None:
        """Frames for about `seconds` of work, unless those under way are likely to finish the point."""
        running, batch = self._running(), self.trial.batch
        wanted = max((standing.frames_expected for standing in running.values()), default=0) - self._issued
        if not running or (wanted <= 0 and self._issued > self._merged):
            return None
        if all(standing.seconds for standing in running.values()):
            affordable = seconds / sum(s.seconds / s.tally.frames for s in running.values())
            # Early guesses rest on few errors, so a task at most quadruples the frames.
            frames = min(affordable, wanted + batch - 1, 3 * self._issued, _TASK_FRAMES)
        else:
            frames = batch
        batches = max(math.floor(frames / batch), 1)
        first, self._issued = self._issued, self._issued + batches * batch
        return Task(first, batches, [name for name, s in running.items() if s.tally.frames < self._issued])

    def deliver(self, task: Task, outcomes: dict[str, Outcome]) -> None:
        """Take a finished task, in any order."""
        self._arrived[task.first_frame] = task, outcomes
        while self._merged in self._arrived:
            task, outcomes = self._arrived.pop(self._merged)
            for name, outcome in outcomes.items():
                if not self.standings[name].stopped_by:
                    self.standings[name] = self._merge(self.standings[name], task, outcome)
            self._merged += task.batches * self.trial.batch

    def _running(self) -> dict[str, Standing]:
        return {name: standing for name, standing in self.standings.items() if not standing.stopped_by}

    def _merge(self, standing: Standing, task: Task, outcome: Outcome) -> Standing:
        tally, seconds, failed = standing.tally, standing.seconds, standing.failed
        for counts in outcome.counts:
            fresh = counts[:, tally.frames - task.first_frame :]  # A resumed point may begin in mid-batch.
            if fresh.size:
                first, tally = tally.frames, self._stop._absorb(tally, fresh, self.trial.bits)
                if len(failed) < _FAILED_FRAMES and fresh.dtype.kind != "f":
                    bad = first + np.flatnonzero(fresh[0, : tally.frames - first])
                    failed = (*failed, *bad[: _FAILED_FRAMES - len(failed)].tolist())
                seconds += outcome.seconds * (tally.frames - standing.tally.frames) / counts.shape[1]
        finished = self._stop._reason(tally, self.trial.bits, 0)
        histograms = standing.histograms
        for number, batch in enumerate(outcome.histograms):
            start = task.first_frame + number * self.trial.batch
            merged = slice(max(standing.tally.frames - start, 0), max(tally.frames - start, 0))
            histograms = tuple(added(total, frames[merged]) for total, frames in zip(histograms, batch, strict=True))
        divergence = "" if finished else outcome.divergence
        return self._judged(Standing(tally, seconds, divergence, failed=failed, histograms=histograms))

    def _judged(self, standing: Standing) -> Standing:
        progress = standing.tally, self.trial.bits, standing.seconds
        reason = "diverged" if standing.divergence else self._stop._reason(*progress)
        return standing._replace(stopped_by=reason, frames_expected=self._stop._frames_expected(*progress))
