"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

SETTINGS = {"OMP_NUM_THREADS": "1", "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, file = folder, stack, Path(folder, "scheduler.json")
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert self.scheduler.poll() is None, "the scheduler did not start"
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, *options):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", *options)

    def _start(self, program, *options):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", program, *local, *map(str, options)]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL, env=os.environ | SETTINGS)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@contextmanager
def cluster():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        yield Cluster(folder, stack)
