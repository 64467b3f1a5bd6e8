"""Running the points' frames on a Dask cluster. This process only hands out tasks and merges them."""

import logging
import queue
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle

import linksim as ls
from linksim.core.errors import LinksimError, brief
from linksim.core.importing import is_installed
from linksim.core.packages import OWN_PACKAGES
from linksim.experiment.helpers import run_pickled
from linksim.experiment.point import Point
from linksim.experiment.scheduler import next_job

_TASK_SECONDS = 1.0  # Dask takes some milliseconds for each.
_CONNECT_SECONDS, _LOOK_SECONDS, _LONELY_SECONDS = 5, 1, 15
_NOISY = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
# Text, so that a worker with any linksim or none can run it.
_VERSION = (
    "getattr(__import__('importlib.util').util.find_spec('linksim') and __import__('linksim'), '__version__', None)"
)


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address; or the user's own, which stays open."""
    try:
        import distributed
    except ImportError:
        raise LinksimError("a cluster needs Dask: pip install 'dask[distributed]'") from None
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            if not isinstance(scheduler, str) and not hasattr(scheduler, "scheduler_address"):
                raise LinksimError(
                    f"scheduler must be an address such as tcp://HOST:8786, or a Dask client, not {brief(scheduler)}"
                )
            for logger in map(logging.getLogger, _NOISY):  # We say what went wrong.
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
            try:
                client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise LinksimError(
                    f"cannot reach a Dask scheduler at {brief(scheduler)} ({str(error).splitlines()[0]}); check the "
                    "address, and that it is running"
                ) from None
            stack.callback(_close, client)
        with _surviving():
            for worker, version in client.run(eval, _VERSION, {}, on_error="ignore").items():
                _check_version(worker, version, ls.__version__)
        yield client


def _close(client: Any) -> None:
    with suppress(Exception):
        client.close(timeout=1)


@contextmanager
def _surviving() -> Iterator[None]:
    """Dask has many ways to say that the scheduler is gone."""
    try:
        yield
    except LinksimError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise LinksimError(
            f"the cluster failed ({reason}). With the same out folder, the same command goes on from here"
        ) from None


def _check_version(worker: str, version: str | None, own: str) -> None:
    if version != own:
        has = f"linksim {version}" if version else "no linksim"
        raise LinksimError(
            f"the worker {worker} has {has}, and this is {own}; install the same version on every worker"
        )


def _run(version: str, trial: bytes, task: tuple) -> Any:
    """Workers may join later, so each task checks again."""
    import distributed

    _check_version(distributed.get_worker().address, ls.__version__, version)
    return run_pickled(trial, task)


def _pickled(trial: Any) -> bytes:
    """With the code of the user's own modules inside, since workers lack those files."""
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            path = str(getattr(module, "__dict__", {}).get("__file__") or "")
            is_own = name.partition(".")[0] in ("linksim", "__main__", *OWN_PACKAGES)
            is_there = is_installed(path) or path.startswith((sys.prefix, sys.base_prefix)) or not path.endswith(".py")
            if not (
                is_own or is_there or module.__name__ != name or name in cloudpickle.list_registry_pickle_by_value()
            ):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(trial)
        except Exception as error:
            raise LinksimError(
                f"your block cannot be sent to the workers ({error}); open files and such inside it, in start"
            ) from None


def run_on_cluster(points: Sequence[Point], client: Any, on_progress: Callable[[int], None]) -> None:
    """Like `run_points`. Dask runs again what a lost worker held, and frames merge in order, so no count changes."""
    turns, pickles, finished = deque(points), dict[Point, bytes](), queue.SimpleQueue[Any]()
    pending: dict[Any, tuple[Point, Any]] = {}
    threads, next_look, last_seen = 0, 0.0, time.monotonic()
    try:
        while turns:
            with _surviving():
                if client.status != "running":
                    raise ConnectionError("the scheduler went away")
                if (now := time.monotonic()) > next_look:
                    threads, next_look = sum(client.nthreads().values()), now + _LOOK_SECONDS
                    if not threads and now > last_seen + _LONELY_SECONDS:
                        warnings.warn("the cluster has no workers yet; the sweep waits for them", stacklevel=2)
                    last_seen = now if threads else last_seen
                while len(pending) < 2 * threads + 1 and (job := next_job(turns, _TASK_SECONDS)):
                    if job[0] not in pickles:
                        pickles[job[0]] = _pickled(job[0].trial)
                    future = client.submit(_run, ls.__version__, pickles[job[0]], _Whole(job[1]), pure=False)
                    pending[future] = job
                    future.add_done_callback(finished.put)
                with suppress(queue.Empty):
                    point, task = pending.pop(future := finished.get(timeout=0.2 * bool(turns)))
                    point.deliver(task, future.result(timeout=60))
            on_progress(max(threads, 1))
    finally:
        if client.status == "running":
            with suppress(Exception):
                client.cancel(list(pending))


class _Whole:
    """Keeps Dask from searching a task's receiver names for keys of its own."""

    def __init__(self, task: tuple) -> None:
        self._task = task

    def __iter__(self) -> Iterator[Any]:
        return iter(self._task)
