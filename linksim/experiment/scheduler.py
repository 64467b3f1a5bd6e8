"""Sharing the points' frames among this process and its helpers."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from linksim.experiment.helpers import Helpers, keep_freed_memory
from linksim.experiment.point import Point, Task

_WORTH_HELPERS_SECONDS = 2.0  # About what a helper takes to start.


def seconds_left(points: Sequence[Point]) -> float | None:
    """The computing time that the sweep still needs, once every point has begun."""
    parts = [point.seconds_left() for point in points]
    return None if None in parts else sum(filter(None, parts))


def run_points(points: Sequence[Point], workers: int, on_progress: Callable[[int], None]) -> None:
    """Run all points to their end, in turns. `on_progress` is called often, with the number of working processes."""
    keep_freed_memory()
    turns = deque(points)
    helpers: Helpers | None = None
    next_look = time.monotonic()
    look_interval = 0.1
    try:
        while turns:
            if helpers is None and workers > 1 and time.monotonic() > next_look + look_interval:
                next_look, look_interval = time.monotonic(), 0.5
                known = [left for point in turns if (left := point.seconds_left()) is not None]
                if known and sum(known) / len(known) * len(turns) > _WORTH_HELPERS_SECONDS:
                    helpers = Helpers(workers - 1, turns[0])
            own = next_job(turns)
            while helpers and helpers.has_room and (job := next_job(turns)):
                helpers.submit(*job)
            if own:
                own[0].deliver(own[1], own[0].trial.run(*own[1]))
            for point, task, outcomes in helpers.collect(0 if own or not turns else 0.1) if helpers else ():
                point.deliver(task, point.trial.run(*task) if outcomes is None else outcomes)
            on_progress(1 + (helpers.ready if helpers else 0))
    finally:
        if helpers:
            helpers.close()


def next_job(turns: deque[Point], seconds: float = 0.1) -> tuple[Point, Task] | None:
    for _ in range(len(turns)):
        point = turns.popleft()
        if not point.finished:
            turns.append(point)
            if task := point.next_task(seconds):
                return point, task
    return None
