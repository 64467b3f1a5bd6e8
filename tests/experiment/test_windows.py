"""Windows's ways, imitated: an open file cannot be replaced or removed, and os.getppid() never changes."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import linksim as ls
from linksim.experiment import run
from linksim.io import atomic
from tests.support import counts, read_csv

LINK = ls.Link(ls.PSK(2))


@pytest.fixture
def held(monkeypatch):
    """By a file's name, for how many more attempts it is held open."""
    attempts = {}

    def guarded(function, position):
        def call(*paths, **options):
            if attempts.get(name := Path(paths[position]).name, 0) > 0 and Path(paths[position]).exists():
                attempts[name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    monkeypatch.setattr(os, "replace", guarded(os.replace, 1))
    monkeypatch.setattr(os, "unlink", guarded(os.unlink, 0))
    monkeypatch.setattr(atomic, "_PATIENCE_S", 0.3)
    return attempts


def sweep(out, bits, **options):
    return ls.sweep(LINK, ebn0_db=3, out=out, stop={"max_bits": bits}, report={"views": []}, workers=1, **options)


@pytest.mark.filterwarnings("error")
def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, held):
    sweep(tmp_path, 1e5)
    held.update({"results.json": 3, "results.csv": 2, "report.html": 2})
    assert sweep(tmp_path, 2e5).rows == ls.load_results(tmp_path / "results.json").rows
    assert not any(held.values()) and not list(tmp_path.glob("*.new.*"))


@pytest.mark.parametrize("name", ["results.json", "results.csv", "ber.png"])
def test_a_file_that_stays_open_costs_no_counts(tmp_path, held, name):
    sweep(tmp_path, 1e5)
    held[name] = 10**9
    with pytest.warns(UserWarning, match=f"{name} is open in another program, so the new one is .*new"):
        results = sweep(tmp_path, 2e5)
    assert ls.load_results(tmp_path).rows == results.rows
    assert read_csv(atomic.newest(tmp_path / "results.csv"))[0]["bits"] == "200000"
    held.clear()
    assert counts(sweep(tmp_path, 3e5)) == counts(sweep(None, 3e5)) and not list(tmp_path.glob("*.new.*"))


def test_starting_afresh_names_the_file_that_is_open(tmp_path, held):
    before = sweep(tmp_path, 1e5)
    held["results.csv"] = 10**9
    with pytest.raises(ls.LinksimError, match=r"results\.csv; close the program"):
        sweep(tmp_path, 1e5, overwrite=True)
    assert ls.load_results(tmp_path).rows == before.rows


def test_a_checkpoint_on_a_full_disk_does_not_end_the_run(tmp_path, monkeypatch):
    def fsync(descriptor, calls=[]):  # noqa: B006
        calls.append(descriptor)
        if len(calls) in (3, 4):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(run, "_CHECKPOINT_SECONDS", 0)
    with pytest.warns(UserWarning, match="goes on without a checkpoint"):
        assert sweep(tmp_path, 1e6).rows == ls.load_results(tmp_path).rows


def test_a_worker_leaves_with_its_killed_parent_although_getppid_stays():
    worker = (
        "import os, sys, time; parent = int(sys.argv[1]); os.getppid = lambda: parent\n"
        "from linksim.experiment.helpers import _start\n"
        "_start(parent); print(os.getpid(), flush=True); time.sleep(120)"
    )
    parent = "import os, subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1], str(os.getpid())])"
    with subprocess.Popen([sys.executable, "-c", parent, worker], stdout=subprocess.PIPE) as process:
        child = psutil.Process(int(process.stdout.readline()))
        time.sleep(0.7)
        assert child.is_running()
        process.kill()
        for _ in range(200):
            if not child.is_running() or child.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.1)
        child.kill()
    pytest.fail("the worker outlived its parent")
