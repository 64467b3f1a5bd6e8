"""The LDPC decoders alone, and the first run's compilation, beside the first release."""

import resource
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from harness import one_core, race, timed
from link_cases import wimax_file
from release import ROOT, ask, environment, released, serve, server

import linksim as ls


def decode(method):
    """The rate and the word errors on 1024 words of the WiMAX (2304, 1152) code at 1.5 dB."""
    code, rng, variance = ls.LDPC(wimax_file()), np.random.default_rng(1), 10**-0.15
    bits = rng.integers(0, 2, (1024, code.data_bits), np.uint8)
    levels = 1.0 - 2 * code(bits)
    llrs = ((levels + rng.normal(0, variance**0.5, levels.shape)) * 2 / variance).astype(np.float32)
    decoder = ls.LDPCDecoder(method).tell(code=code)
    rate, decided = timed(lambda: decoder(llrs), bits.size)()
    return rate, int((decided != bits).any(axis=1).sum())


def demo_seconds(folder):
    """The CPU time of `linksim demo` with no compiled kernels, and then with them."""
    with tempfile.TemporaryDirectory() as scratch:
        settings, seconds = environment(folder) | {"NUMBA_CACHE_DIR": scratch}, []
        for _ in range(2):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = [sys.executable, "-m", "linksim", "demo", "--overwrite"]
            subprocess.run(command, cwd=scratch, env=settings, check=True, capture_output=True)
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return seconds


def main():
    with one_core():
        with server(__file__, ROOT) as ours, server(__file__, released()) as old:
            for method in ("min_sum", "sum_product"):
                (rate, errors), (old_rate, old_errors) = race(*(partial(ask, s, method) for s in (ours, old)), rounds=3)
                print(f"{method}: {rate / 1e6:.3g} Mbit/s, {rate / old_rate:.1f} times the release's", end="; ")
                print(f"{errors} and {old_errors} words wrong", flush=True)
        for name, folder in (("today", ROOT), ("the release", released())):
            first, later = demo_seconds(folder)
            print(f"demo, {name}: {first:.1f} s at first, {later:.1f} s later, so {first - later:.1f} s of compiling")


if __name__ == "__main__":
    serve(decode) if sys.argv[1:] == ["--serve"] else main()
