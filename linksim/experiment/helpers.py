"""Worker processes that help the main one. They start in the background and never outlive it."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import cloudpickle
import loky
import numpy as np
import psutil

from linksim.core.errors import LinksimError
from linksim.experiment.point import Point, Task
from linksim.link.trial import Outcome, Trial

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_TASKS_EACH = 3  # The main process is busy with a task of its own most of the time, so helpers need a reserve.
Finished = tuple[Point, Task, dict[str, Outcome] | None]


class Helpers:
    """A pool of `count` processes. If it fails, its tasks come back undone and the sweep goes on without it."""

    def __init__(self, count: int, sample: Point) -> None:
        self.ready = 0
        self._pickles: dict[Point, bytes] = {}
        self._pending: dict[Future, tuple[Point, Task] | None] = {}
        self._pool = None
        try:
            with _interrupts_ignored():
                self._pool = loky.ProcessPoolExecutor(
                    count, initializer=_start, initargs=(os.getpid(),), env=_ONE_THREAD
                )
                # A rehearsal loads the kernels, so that no real task waits for a process that is still starting.
                rehearsal = Task(0, 1, [name for name in sample.standings if name not in sample.trial.computed])
                self._pending = {
                    self._pool.submit(run_pickled, self._pickled(sample), rehearsal): None for _ in range(count)
                }
        except Exception as error:
            self._give_up(error)

    @property
    def has_room(self) -> bool:
        return sum(job is not None for job in self._pending.values()) < _TASKS_EACH * self.ready

    def submit(self, point: Point, task: Task) -> None:
        try:
            assert self._pool is not None
            future = self._pool.submit(run_pickled, self._pickled(point), task)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._pending[future] = point, task

    def collect(self, wait_seconds: float) -> Iterator[Finished]:
        """The tasks that have ended, each with its outcomes, or with None if it must run again."""
        for future in wait(self._pending, wait_seconds, FIRST_COMPLETED).done:
            job, error = self._pending.pop(future), future.exception()
            if error and not isinstance(error, LinksimError):  # A user's mistake shows when the task runs again.
                self._give_up(error)
            if job:
                yield *job, None if error else future.result()
            elif self._pool:
                self.ready += 1

    def close(self) -> None:
        pool, self._pool, self.ready = self._pool, None, 0
        if pool:
            pool.shutdown(kill_workers=True)

    def _pickled(self, point: Point) -> bytes:
        if point not in self._pickles:
            self._pickles[point] = cloudpickle.dumps(point.trial)
        return self._pickles[point]

    def _give_up(self, error: BaseException) -> None:
        if self._pool:
            reason = str(error).partition("\n")[0]
            warnings.warn(f"the sweep goes on with one worker, because the others failed: {reason}", stacklevel=2)
        self.close()


def keep_freed_memory() -> None:
    """Stop glibc from handing each batch's arrays back to the system: it keeps any smaller than one it has freed."""
    np.empty(30 << 20, np.uint8)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Processes started inside inherit this, so that Ctrl-C reaches the main process alone."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start(parent: int) -> None:
    def leave_with_parent() -> None:
        # On Windows, os.getppid() gives the same number after the parent has died.
        with suppress(psutil.NoSuchProcess):
            watched = psutil.Process(parent)
            while watched.is_running() and (os.name == "nt" or watched.status() != psutil.STATUS_ZOMBIE):
                time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@lru_cache(maxsize=64)
def _unpickled(trial: bytes, thread: int) -> Trial:
    """A trial holds state, so each thread has its own."""
    keep_freed_memory()
    return pickle.loads(trial)


def run_pickled(trial: bytes, task: Any) -> dict[str, Outcome]:
    return _unpickled(trial, threading.get_ident()).run(*task)
