import socket
import subprocess
import time

import pytest
from distributed import Client

import linksim as ls
from tests.dask_cluster import cluster
from tests.support import COMMAND, counts, hold_back, run_command

pytestmark = pytest.mark.slow

BLOCK = """
import linksim as ls
from helper import LIMIT

class Clipper(ls.Block):
    def process(self, signal):
        return signal.clip(-LIMIT, LIMIT)
"""
EXPERIMENT = """
transmitter = [{ block = "psk", order = 2 }]
channel = [{ block = "fir", taps = "proakis-b" }, { block = "awgn" }]
receivers.clipped = [{ block = "own:Clipper" }, { block = "pause:Pause" }, { block = "mlse", channel = "estimated" }]
frame.training = 50
sweep.ebn0_db = [8, 10]
stop.max_bits = 1e8
report.views = []
"""


def counted_bits(folder):
    return sum(row["bits"] for row in ls.load_results(folder).rows) if (folder / "results.json").exists() else 0


def test_counts_are_those_of_a_local_run_whoever_is_killed(tmp_path):
    for name, text in {"own.py": BLOCK, "helper.py": "LIMIT = 1.7", "link.toml": EXPERIMENT}.items():
        (tmp_path / name).write_text(text)

    def start(address):
        before = counted_bits(tmp_path / "out")
        command = [*COMMAND, "run", "link.toml", "--out", "out", "--scheduler", address]
        process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        while counted_bits(tmp_path / "out") < before + 1e6:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        return process

    gate = hold_back(tmp_path)
    with cluster() as first:
        first.add_worker(), first.add_worker()
        process = start(first.address)
        first.scheduler.kill()
        message = process.communicate(timeout=60)[1]
        assert process.returncode == 2 and "the same command goes on" in message and "Traceback" not in message
    with cluster() as second:
        victim, _ = second.add_worker(), second.add_worker()
        process = start(second.address)
        assert not ls.load_results(tmp_path / "out").finished
        victim.kill()
        gate.unlink()
        assert process.wait(timeout=200) == 0
    assert run_command("run", "link.toml", "--out", "local", "--workers", 1, cwd=tmp_path).returncode == 0
    assert counts(ls.load_results(tmp_path / "out")) == counts(ls.load_results(tmp_path / "local"))


def test_a_client_runs_deep_searches_and_another_version_is_refused():
    link = ls.Link(ls.Convolutional(["7", "5"]) >> ls.PSK(2))
    settings = {"method": "auto", "target_ber": 1e-9, "ebn0_db": [7, 11]}
    with cluster() as own, Client(own.address) as client:
        own.add_worker("--nthreads", "2")
        client.wait_for_workers(1)
        assert ls.sweep(link, scheduler=client, **settings).required == ls.sweep(link, workers=1, **settings).required
        client.run(exec, "import linksim; linksim.__version__ = '0.0.1'", {})
        with pytest.raises(ls.LinksimError, match=r"worker tcp://127.0.0.1:\d+ has linksim 0.0.1.*same version"):
            ls.sweep(link, scheduler=client, **settings)


def test_an_unreachable_scheduler_is_named_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr("linksim.experiment.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as closed, pytest.raises(ls.LinksimError, match="cannot reach a Dask scheduler"):
        closed.bind(("127.0.0.1", 0))
        ls.sweep(
            ls.Link(ls.PSK(2)), ebn0_db=3, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}", out=tmp_path / "out"
        )
    assert not (tmp_path / "out").exists()
