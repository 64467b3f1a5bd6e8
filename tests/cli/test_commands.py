import json
import os
import signal
import subprocess
import time

import psutil
import pytest

import linksim as ls
from linksim.cli.examples import _examples, copy_example
from linksim.cli.reference import block_list, block_reference, named_entries
from tests.support import COMMAND, counts, hold_back, read_csv, run_command

LONG = """
transmitter = [{ block = "psk", order = 2 }]
channel = [{ block = "fir", taps = "proakis-c" }, { block = "awgn" }]
[receivers]
mlse = [{ block = "mlse" }, { block = "pause:Pause" }]
[sweep]
ebn0_db = [8, 15]
[stop]
bit_errors = 1e6
max_bits = 1e8
"""
OWN_BLOCKS = '''
import linksim as ls

class Flip(ls.Block):
    """Turns the signal over."""
    factor: float = 1.0
    def process(self, signal):
        return self.factor * signal

def negate(signal, times=1):
    return signal * (-1) ** times
'''


def test_the_demo_writes_the_four_files_and_ranks_the_equalizers(tmp_path):
    done = run_command("demo", cwd=tmp_path)
    assert done.returncode == 0 and "report.html" in done.stdout and "Viterbi" in done.stdout, done.stderr
    folder = tmp_path / "linksim-demo"
    assert {path.name for path in folder.glob("[!.]*")} == {"results.csv", "results.json", "ber.png", "report.html"}
    rows = read_csv(folder / "results.csv")
    columns = "receiver ebn0_db bits bit_errors ber ber_low ber_high frames frame_errors fer stopped_by"
    assert " ".join(rows[0]).startswith(columns)
    lms, mmse, dfe, viterbi = (float(row["ber"]) for row in rows if row["ebn0_db"] == "10")
    assert lms > mmse > dfe > viterbi > 0
    assert json.loads((folder / "results.json").read_text())["format_version"] == 2


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it sends signals to a process group")
def test_after_ctrl_c_and_kill_the_same_command_ends_with_the_same_counts(tmp_path):
    (tmp_path / "long.toml").write_text(LONG)
    gate = hold_back(tmp_path)
    arguments, counted = ["run", "long.toml", "--out", "out", "--workers", "2"], 0
    for stop in (signal.SIGINT, signal.SIGKILL):
        process = subprocess.Popen(
            [*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
        )
        while process.poll() is None:
            time.sleep(0.1)
            helpers = psutil.Process(process.pid).children()
            if helpers and (bits := ls.load_results(tmp_path / "out").rows[1]["bits"]) > counted:
                break
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        errors = process.communicate(timeout=60)[1]  # The pipe stays open until the last helper is gone.
        assert process.returncode == (130 if stop == signal.SIGINT else -9) and "Traceback" not in errors
        counted = ls.load_results(tmp_path / "out").rows[1]["bits"]
        assert bits <= counted < 1e8
    gate.unlink()
    assert run_command(*arguments, cwd=tmp_path).returncode == 0
    assert counts(ls.load_results(tmp_path / "out")) == counts(
        ls.load_experiment(tmp_path / "long.toml").run(workers=1)
    )


@pytest.mark.slow
def test_own_blocks_are_found_beside_the_file_and_edits_are_noticed(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "mine.py").write_text(OWN_BLOCKS)
    receivers = '[receivers]\nown = [{ block = "mine:Flip", factor = -1 }, { block = "mine:negate" }]\n'
    (folder / "own.toml").write_text(
        f'transmitter = ["psk"]\n{receivers}[sweep]\nebn0_db = 30\ntimes = [1, 2]\n[stop]\nmax_bits = 1'
    )
    arguments = ["run", "study/own.toml", "--out", "out"]
    assert run_command(*arguments, cwd=tmp_path).returncode == 0
    assert ls.load_results(tmp_path / "out")["own"]["ber"].tolist() == [0, 1]
    assert "Turns the signal over" in run_command("blocks", "mine:Flip", cwd=folder).stdout
    (folder / "mine.py").write_text(OWN_BLOCKS.replace("self.factor * signal", "-self.factor * signal"))
    assert "different experiment" in run_command(*arguments, cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "none.toml", "--out", "out"], "none.toml: there is no such file"),
        (["demo", "--set", "stop.max_bit=1"], "Did you mean 'max_bits'"),
        (["demo", "--set", "seed"], "KEY=VALUE"),
        (["demo", "--workers", "0"], "at least 1"),
        (["blocks", "mlsee"], "Did you mean 'mlse'"),
        (["examples", "dmeo"], "Did you mean 'demo'"),
    ],
)
def test_a_mistake_ends_in_one_line_and_status_2(tmp_path, arguments, message):
    done = run_command(*arguments, cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1) and message in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_reference_comes_from_the_declarations():
    for name in named_entries():
        assert f"  {name} " in block_list() and "Parameters" in block_reference(name.upper())
    assert "forward = 15" in block_reference("dfe") and "Side information: constellation" in block_reference("dfe")


@pytest.mark.parametrize("name", [name for name, path in _examples().items() if path.suffix == ".toml"])
@pytest.mark.slow
def test_every_example_is_copied_and_runs(tmp_path, name):
    copy = copy_example(name, tmp_path)
    results = ls.load_experiment(copy, {"stop.max_bits": 2000 if "10-10" in name else 3e4}).run(workers=1)
    assert results.finished and min(row["ber"] for row in results.rows if row["ber"] is not None) < 0.01
    copy.write_text("# edited")
    with pytest.raises(ls.LinksimError, match="exists"):
        copy_example(name, tmp_path)
