"""Helpers that the tests share."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import linksim as ls

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
GENERATED_PAGES = ("api.md", "block-reference.md")
SIGMAS = 4.5  # A correct result lies further out once in 150,000 comparisons.
COMMAND = [sys.executable, "-m", "linksim"]
every_published_modulator = pytest.mark.parametrize(
    ("name", "modulator"),
    [
        ("bpsk", ls.PSK(2)),
        ("qpsk", ls.PSK(4)),
        ("8psk", ls.PSK(8)),
        ("16psk", ls.PSK(16)),
        ("16qam", ls.QAM(16)),
        ("64qam", ls.QAM(64)),
    ],
)


def missing(reason):
    """Skip on a user's machine; fail in CI, which must have everything."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        missing(f"the shared file {name} is not beside this checkout")
    return path


def reference_file(name):
    return shared_file(f"reference/{name}")


def ratio_db(top, bottom):
    return 10 * np.log10(np.sum(top**2) / np.sum(bottom**2))


def reference_curve(name):
    return read_csv(reference_file(f"curves/{name}.csv"))


def assert_mean(samples, expected):
    """`samples` are independent along their first axis."""
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(np.mean(samples, axis=0) - expected) <= SIGMAS * error + 1e-12).all()


def assert_ber(row, expected):
    assert row["bit_errors"] > 50
    assert abs(row["ber"] - expected) <= SIGMAS * standard_error(row)


def standard_error(row):
    """Of a row's BER, from the scatter of its frames."""
    mean = row["bit_errors"] / row["frames"]
    return np.sqrt((row["bit_errors_squared"] / row["frames"] - mean**2) * row["frames"]) / row["bits"]


def assert_binomial(count, trials, probability):
    tail = stats.norm.sf(SIGMAS)
    assert stats.binom.ppf(tail, trials, probability) <= count <= stats.binom.isf(tail, trials, probability)


def counts(results):
    keys = (
        "receiver",
        *results.axes,
        "bits",
        "bit_errors",
        "frames",
        "frame_errors",
        "bit_errors_squared",
        "stopped_by",
    )
    return [tuple(row[key] for key in keys) for row in results.rows]


def run_command(*arguments, cwd):
    return subprocess.run([*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=400)


def transmit(modulator, taps, count, snr_db, seed=1, streams=None):
    """Random symbols and what arrives, made with NumPy alone."""
    rng = np.random.default_rng(seed)
    symbols = rng.choice(modulator.points, (streams or 1, count))
    clean = np.array([np.convolve(row, taps)[:count] for row in symbols])
    noise = rng.normal(size=clean.shape)
    if np.iscomplexobj(clean):
        noise = (noise + 1j * rng.normal(size=clean.shape)) / np.sqrt(2)
    received = clean + noise * np.linalg.norm(taps) * 10 ** (-snr_db / 20)
    return (symbols, received) if streams else (symbols[0], received[0])


def rows_by_receiver(link, bits, **axes):
    return {row["receiver"]: row for row in ls.sweep(link, seed=1, stop=ls.Stop(max_bits=bits), workers=1, **axes).rows}


def one_row(link, bits, **axes):
    (row,) = ls.sweep(link, seed=1, stop=ls.Stop(max_bits=bits), workers=1, **axes).rows
    return row


def hold_back(folder):
    """Write the block "pause:Pause", which slows a run on any machine until the returned file is deleted."""
    (gate := folder / "gate").touch()
    (folder / "pause.py").write_text(
        "import os, time\nimport linksim as ls\n\nclass Pause(ls.Block):\n    def process(self, signal):\n"
        f"        time.sleep(0.1 * os.path.exists({str(gate)!r}))\n        return signal\n"
    )
    return gate


def prose(page):
    """A page without its code blocks."""
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
