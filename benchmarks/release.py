"""Running a benchmark's script on today's code and on the first release, each in a process of its own."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from llvmlite.binding import get_host_cpu_features

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "20fd4c8"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}


def released():
    """The release's files, in a folder that stays, so that its kernels compile once."""
    folder = Path(tempfile.gettempdir(), f"linksim-{RELEASE}")
    if not folder.exists():
        with tempfile.TemporaryFile() as file:
            subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=file, check=True)
            file.seek(0)
            tarfile.open(fileobj=file).extractall(folder, filter="data")  # noqa: SIM115
    return folder


def environment(folder):
    """With linksim from `folder`. A processor that has AVX-512 compiles for AVX2, which most laptops have."""
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    has_wider = get_host_cpu_features().get("avx512f")
    return os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": paths} | (AVX2 if has_wider else {})


def server(script, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, script, "--serve"], env=environment(folder), **pipes)


def serve(answer):
    for line in sys.stdin:
        print(json.dumps(answer(line.strip())), flush=True)


def ask(process, question):
    print(question, file=process.stdin)
    return json.loads(process.stdout.readline())
