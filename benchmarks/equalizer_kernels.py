"""Equalizers alone beside liquid-dsp and GNU Radio. Run: python benchmarks/equalizer_kernels.py [CASE ...]

liquid-dsp comes from `pip install liquid-dsp`, and needs a C compiler.
"""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from harness import gnuradio, race, report, timed

import linksim as ls
from linksim.experiment.helpers import keep_freed_memory

SCRATCH = tempfile.TemporaryDirectory()


@cache
def liquid_program():
    site, program = Path(sysconfig.get_path("platlib")), Path(SCRATCH.name, "liquid_peer")
    library = next(site.glob("lib*/libliquid.a"), None)
    if not (library and shutil.which("cc")):
        return None
    source = Path(__file__).with_name("liquid_peer.c")
    subprocess.run(
        ["cc", "-O3", "-march=native", source, f"-I{site / 'include'}", library, "-lm", "-o", program], check=True
    )
    return program


def liquid(job):
    if not liquid_program():
        return 0, 0
    return tuple(map(float, subprocess.run([liquid_program(), job], capture_output=True, check=True).stdout.split()))


def ours(block, streams, length, modulator=None, taps=(1, 0.3j)):
    """The public call, input checks included, in single precision as the peers run."""
    modulator = modulator or ls.PSK(4)
    symbols = modulator(ls.RandomBits(seed=1)((streams, length * modulator.bits_per_symbol)))
    symbols[:, :1000] = symbols[0, :1000]
    received = (ls.FIR(taps) >> ls.AWGN(variance=0.005, seed=1))(symbols)
    received = received.astype(np.complex64 if np.iscomplexobj(received) else np.float32)
    block.tell(constellation=modulator)
    if "taps" in block.ports:
        block.tell(taps=taps)
    elif "training" in block.ports:
        block.tell(training=symbols[0, :1000])

    block(received)  # Setting up is not timed, on either side.

    def side():
        rate, output = timed(lambda: block(received), received.size)()
        return rate, np.mean(np.abs(output[0, -1000:, None] - modulator.points).min(axis=1) ** 2)

    return side


def adaptive(job, make_block, targets, length):
    sides = [ours(make_block(), 1, 16 * length), ours(make_block(), 16, length), lambda: liquid(job)]
    sides += [lambda: gnuradio(job)] if job != "rls" else []  # GNU Radio has no RLS.
    single, batch, *peers = race(*sides)
    rates = ", ".join(
        f"{name} {rate / 1e6:.3g} M/s, MSE {error:.4f}"
        for name, (rate, error) in zip(("liquid", "GNU Radio"), peers, strict=False)
    )
    print(f"{job}: linksim MSE {single[1]:.4f}; {rates}")
    for (rate, _), case, target in zip((single, batch), ("one stream", "16 streams"), targets, strict=True):
        report(
            f"{make_block().length}-tap complex {job}, {case}",
            rate,
            "the faster peer",
            max(peer[0] for peer in peers),
            target,
        )


def lms():
    adaptive("lms", lambda: ls.Linear(32, ls.LMS(0.002)), (7, 15), 16000)


def cma():
    """Blind throughout, as the peers are; linksim finds the carrier phase as well."""
    adaptive("cma", lambda: ls.Linear(32, ls.CMA(handover=False)), (7, 15), 16000)


def rls():
    adaptive("rls", lambda: ls.Linear(16, ls.RLS(0.99)), (30, 30), 4000)


def mlse():
    (rate, _), (peer, _) = race(
        ours(ls.MLSE(), 64, 4000, ls.PSK(2), ls.FIR("proakis-c").taps), lambda: gnuradio("mlse")
    )
    report("16-state MLSE, 64 streams", rate, "GNU Radio", peer, 20)


CASES = {case.__name__: case for case in (lms, cma, rls, mlse)}

if __name__ == "__main__":
    keep_freed_memory()
    for name in sys.argv[1:] or CASES:
        CASES[name]()
