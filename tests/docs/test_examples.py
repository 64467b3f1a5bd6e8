"""Every code block of the README and the docs, in the order of its page.

Commands run as they stand, on small files. Options that are appended keep them short, and on this machine.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from ctypes.util import find_library
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import soundfile

import linksim as ls
from linksim.cli.main import app
from linksim.io.touchstone import write_network
from tests.dask_cluster import cluster
from tests.support import GENERATED_PAGES, PAGES, ROOT, missing

pytestmark = pytest.mark.slow
APPENDED = {
    "compare": "--target-ber 0.1",
    "equalize": "--family ffe",
    "wireline": "--set package_mm=12 --set ctle_db=-6",
    "run lane": "--set stop.max_bits=4e4",
    "lab": "--no-browser --port 0",
    "audio (measure|modem --(text|s|r))": "--simulate",
    "audio (echo|denoise|modem --modulation)": "--simulate --duration-s 1",
}
# It starts the first job here, with one worker.
SBATCH = """#!/bin/sh
local="--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
if mkdir first-job 2>/dev/null; then
    sed "s/--nworkers 16/$local/; s/--nanny/--no-nanny/" "$1" >job.sh
    timeout 120 sh job.sh >job.log 2>&1 &
fi
echo 'Submitted batch job 1'
"""


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def shaped(modulator, samples_per_symbol):
    return 0.3 * (modulator >> ls.Pulse(samples_per_symbol=samples_per_symbol))(ls.PRBS(15)(3000))


def gsm_samples():
    bursts = ls.GSMBursts()(ls.PRBS(15)(114 * 12)).reshape(3, -1)
    bits = np.append(np.pad(bursts, ((0, 0), (0, 1)), constant_values=1), np.ones(300, int))
    return (ls.GMSK(samples_per_symbol=4) >> ls.Delay(400) >> ls.AWGN(snr_db=25, seed=1))(bits)


def sound(part):
    return lambda name: soundfile.write(name, getattr(ls.echo_scene(2, 8000), part), 8000)


def levels():
    return np.random.default_rng(1).choice([-3.0, -1, 1, 3], 2000)


def scope_trace(name):
    np.save(name, (ls.FIR([0.2, 0.7, 1, 0.6, 0.3]) >> ls.AWGN(variance=0.05, seed=1))(np.kron(levels(), [1, 0])))


def array_symbols():
    return ls.PSK(4)(np.random.default_rng(1).integers(0, 2, 3000))


def array_sound(name):
    passband = (ls.Pulse(samples_per_symbol=12) >> ls.Upconvert(0.25))(array_symbols())
    channels = ls.AWGN(variance=1e-3, seed=1)(np.array([np.roll(passband, shift) for shift in (0, 5, 14)]))
    soundfile.write(name, 0.2 * channels.T, 48_000)


def crosstalk(name):
    frequencies_hz = np.linspace(0, 40e9, 801)
    leak = 0.005j * frequencies_hz / 40e9 * np.exp(-2j * np.pi * frequencies_hz * 1e-9)
    write_network(Path(name), frequencies_hz, np.kron(np.eye(2), leak[:, None, None] * [[0, 1], [1, 0]]), 50, "A leak")


INPUTS = {
    **dict.fromkeys(["thru.s4p", "slot1.s4p", "slot2.s4p", "slot3.s4p"], ls.Backplane(15, 12.5e9).save),
    **dict.fromkeys(["fext1.s4p", "next1.s4p"], crosstalk),
    "scope.npy": scope_trace,
    "symbols.csv": lambda name: np.savetxt(name, levels()),
    "array.wav": array_sound,
    "symbols.npy": lambda name: np.save(name, array_symbols()),
    **dict.fromkeys(["far.wav", "reference.wav", "in.wav", "speech.wav"], sound("far")),
    **dict.fromkeys(["mic.wav", "primary.wav"], sound("microphone")),
    "pass.wav": lambda name: ls.write_recording(name, ls.Upconvert(0.25)(shaped(ls.PSK(2), 5)), 48_000),
    "capture.bin": lambda name: ls.write_recording(name, shaped(ls.PSK(4), 33), format="cu8"),
    "capture.cf32": lambda name: ls.write_recording(name, shaped(ls.PSK(4), 2)),
    "downlink.sigmf-meta": lambda name: ls.write_recording(name, gsm_samples(), 13e6 / 12),
    "data.csv": lambda name: np.savetxt(name, np.random.default_rng(1).normal(np.repeat([0, 3], 100))),
    "notes.pdf": lambda name: Path(name).write_bytes(bytes(range(256))),
}


class Reader:
    """Does what a page says, in the current folder."""

    def __init__(self, stack, monkeypatch):
        self.stack, self.monkeypatch, self.names, self.cluster = stack, monkeypatch, {"__name__": "example"}, None

    def toml(self, text):
        Path("study.toml").write_text(text)
        assert ls.load_experiment("study.toml", {"stop.max_bits": 1e4}).run().finished

    def text(self, output):
        """It shows what a program prints, and there is nothing to run."""

    def python(self, code):  # It carries its own assertions.
        if "SLURMCluster" in code:
            self.stand_in_for_slurm()
        exec(code, self.names)

    def sh(self, text):
        for words in (shlex.split(line, comments=True) for line in text.splitlines()):
            for name in {*words} & INPUTS.keys():
                INPUTS[name](name)
            for path in Path().glob("*.toml"):
                path.write_text(re.sub(r"max_bits = 1e\d", "max_bits = 2e4", path.read_text()))
            getattr(self, words[0])(
                *(word.replace("tcp://HOST:8786", getattr(self.cluster, "address", "")) for word in words[1:])
            )

    def linksim(self, *words):
        if words == ("audio", "devices") and not find_library("portaudio"):
            missing("listing sound devices needs Debian's libportaudio2")
        more = next((more for pattern, more in APPENDED.items() if re.match(pattern, " ".join(words))), "")
        self.monkeypatch.setattr("uvicorn.Server.run", lambda server, sockets: None)  # tests/labs visits the pages.
        self.monkeypatch.setattr("linksim.cli.labs.os", SimpleNamespace(_exit=sys.exit))
        try:
            app([*words, *more.split()], standalone_mode=False)
        except SystemExit as end:
            assert not end.code

    def dask(self, program, *words):
        if program == "scheduler":
            self.cluster = self.stack.enter_context(cluster())
        else:
            assert words[0] == self.cluster.address
            self.cluster.add_worker(*words[1:], "--nworkers", "1")

    def python3(self, script, job, *options):
        """In a copy whose environment is ready: it leads to this one. .ci/run does the installing."""
        for name in (script, "pyproject.toml", "docs/site/build.py"):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, name)
        quickstart = runpy.run_path(script)
        folder, extras, _ = quickstart["JOBS"][job]
        Path(folder, "bin").mkdir(parents=True, exist_ok=True)
        Path(folder, f"installed{extras}").write_text(quickstart["fingerprint"]())
        self.script(Path(folder, "bin", "python"), f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
        done = subprocess.run(
            [sys.executable, script, job, *options, "--help"], capture_output=True, text=True, check=True
        )
        assert {"test": "pytest", "docs": "quickstart.py docs"}.get(job, f"linksim {job}") in done.stdout

    def stand_in_for_slurm(self):
        shutil.rmtree("results")
        self.script(Path("sbatch"), SBATCH)
        self.script(Path("scancel"), "#!/bin/sh\n")
        self.monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
        local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        self.stack.enter_context(dask.config.set({"jobqueue.slurm.scheduler-options": local}))

    @staticmethod
    def script(path, text):
        if os.name != "posix":
            pytest.skip("the stand-ins are shell scripts")
        path.write_text(text)
        path.chmod(0o755)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page.name not in GENERATED_PAGES], ids=lambda page: page.name
)
def test_documented_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LINKSIM_ANSWERS", "")  # A server sets it, and this puts it back.
    with ExitStack() as stack:
        reader = Reader(stack, monkeypatch)
        for language, text in blocks(page):
            getattr(reader, language)(text)
