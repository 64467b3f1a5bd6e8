"""The CPU time of `ls.wireline` on one channel, report included, beside a plain search of the 2-PAM settings."""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import one_core

import linksim as ls

REFERENCE = Path(__file__).resolve().parents[2] / "shared/reference/wireline"
THRU, FEXT = REFERENCE / "example2_THRU.s4p", REFERENCE / "example2_FEXT1.s4p"
CASES = {
    "backplane, 2-PAM": (ls.Backplane(loss_db=30), 25.78125e9, "2pam", []),
    "backplane, 4-PAM": (ls.Backplane(loss_db=30), 53.125e9, "4pam", []),
    "example2, 2-PAM": (THRU, 25.78125e9, "2pam", []),
    "example2, 2-PAM, 5 aggressors": (THRU, 25.78125e9, "2pam", [FEXT] * 5),
    "example2, 4-PAM, 5 aggressors": (THRU, 26.5625e9, "4pam", [FEXT] * 5),
    "cable, 4-PAM": (REFERENCE / "CA_19p75dB_thru.s4p", 53.125e9, "4pam", []),
}


def plain_search():
    """With NumPy alone: a pulse response of 100 ns for each of 13 CTLEs and 155 transmit FFEs, with one package."""
    spectrum = np.exp(-np.arange(40_961) / 1000 + 0j)
    for _ in itertools.product(range(13), range(155)):
        np.fft.irfft(spectrum)


def assess(channel, symbol_rate_hz, modulation, fext):
    with tempfile.TemporaryDirectory() as folder:
        ls.wireline(channel, symbol_rate_hz, modulation, fext=fext, out=folder)


def cpu_seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


if __name__ == "__main__":
    with one_core():
        assess(ls.Backplane(loss_db=10), 10e9, "2pam", [])  # It loads the modules.
        plain = cpu_seconds(plain_search)
        for name, case in CASES.items():
            if isinstance(case[0], Path) and not case[0].exists():
                continue
            ours = cpu_seconds(assess, *case)
            print(f"{name:32}{ours:5.1f} s, as long as {ours / plain:4.1f} plain searches", flush=True)
