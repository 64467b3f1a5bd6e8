"""What the benchmarks share: one core, best-of-several timing, peers, and the table."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

REPEATS = 3
ROUNDS = 8


@contextmanager
def one_core():
    """Pin this process, and the peers that it starts, to one core."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def timed(work, count):
    """A side of a race: it calls `work` a few times, and gives the best rate in items a second and the last result."""

    def side():
        seconds = []
        for _ in range(REPEATS):
            started = time.perf_counter()
            result = work()
            seconds.append(time.perf_counter() - started)
        return count / min(seconds), result

    return side


def race(*sides, rounds=ROUNDS):
    """Each side's best (rate, result) on one core. Sides take turns, so that a busy machine slows them alike."""
    with one_core():
        results = [[side() for side in sides] for _ in range(rounds)]
    return [max(runs, key=lambda run: run[0]) for runs in zip(*results, strict=True)]


def gnuradio(job):
    """Run one job of gnuradio_peer.py under a Python that has GNU Radio. The rate is 0 if there is none."""
    for python in filter(None, (sys.executable, "/usr/bin/python3", shutil.which("python3"))):
        if (
            Path(python).exists()
            and not subprocess.run([python, "-c", "import gnuradio.trellis"], capture_output=True).returncode
        ):
            script = Path(__file__).with_name("gnuradio_peer.py")
            output = subprocess.run([python, script, job], capture_output=True, text=True, check=True).stdout
            return json.loads(output.splitlines()[-1])
    return 0, 0


def report(case, ours, peer_name, peer, target, remark=""):
    """Print one row, with rates in millions a second."""
    if not peer:
        print(f"{case:44}{ours / 1e6:8.1f} M/s   {peer_name} is not installed")
        return
    print(
        f"{case:44}{ours / 1e6:8.1f} M/s   {peer_name:22}{peer / 1e6:7.2f} M/s   ratio {ours / peer:5.2f} (target "
        f"{target})  {remark}",
        flush=True,
    )
