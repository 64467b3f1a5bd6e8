"""Memory for a table of 100 MB, and how the time to read sound grows with its length."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

import linksim as ls

TABLE_BYTES = 100_000_000
ROWS = {
    "time and value": lambda index, value: f"{index / 8000:.6f},{value:.4f}\n",
    "date and decimal comma": lambda index, value: "24.01.2024 10:00;" + f"{value:.2f}\n".replace(".", ","),
    "five short columns": lambda index, value: f"{index % 7},{index % 3},{value:.1f},{index % 5},{-value:.1f}\n",
}
# It prints the growth of the peak resident memory in kB, and the seconds.
READER = """
import resource, sys, time
from pathlib import Path
from linksim.io.series import read_series
before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
read_series(Path(sys.argv[1]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, time.perf_counter() - started)
"""


def table(folder, title, row):
    path, index, values = folder / "table.csv", 0, np.random.default_rng(1).normal(size=10_000).tolist()
    with path.open("w") as file:
        while file.tell() < TABLE_BYTES:
            file.writelines(row(index + step, value) for step, value in enumerate(values))
            index += len(values)
    output = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, check=True).stdout
    kilobytes, seconds = map(float, output.split())
    print(f"{title:24}{1024 * kilobytes / path.stat().st_size:5.1f} times its size in memory, in {seconds:.0f} s")


def seconds_to_read(path, length_s):
    with soundfile.SoundFile(path, "w", 44_100, 1) as sound:
        for second in range(length_s):
            sound.write(np.random.default_rng(second).normal(0, 0.1, 44_100))
    times = []
    for _ in range(3):
        started = time.perf_counter()
        sum(map(len, ls.open_recording(path).chunks()))
        times.append(time.perf_counter() - started)
    return min(times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for title, row in ROWS.items():
            table(Path(name), title, row)
        for ending in ("wav", "aiff", "flac", "ogg", "mp3"):
            short, long = (seconds_to_read(Path(name, f"sound.{ending}"), length_s) for length_s in (20, 200))
            print(f"{ending:24}{long / short:5.1f} times as long for ten times the sound")
