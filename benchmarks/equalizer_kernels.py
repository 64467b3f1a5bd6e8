"""Equalizers alone beside plain C, liquid-dsp and GNU Radio. Run: python benchmarks/equalizer_kernels.py [CASE ...]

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


def run_peer(program, job):
    if not program:
        return 0, 0
    return tuple(map(float, subprocess.run([program, job], capture_output=True, check=True).stdout.split()))


@cache
def plain_program(*flags):
    if not shutil.which("cc"):
        return None
    source, program = Path(__file__).with_name("plain_equalizers.c"), Path(SCRATCH.name, f"plain{''.join(flags)}")
    subprocess.run(["cc", "-O3", "-march=native", *flags, source, "-lm", "-o", program], check=True)
    return program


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


def adaptive(job, make_block, length):
    peers = {"liquid-dsp": lambda: run_peer(liquid_program(), job)}
    if job != "rls":  # GNU Radio has no RLS.
        peers["GNU Radio"] = lambda: gnuradio(job)
    if job != "cma":  # Only with -ffast-math may the compiler vectorise a sum.
        peers["C, -O3"] = lambda: run_peer(plain_program(), job)
        peers["C, -O3 -ffast-math"] = lambda: run_peer(plain_program("-ffast-math"), job)
    sides = ours(make_block(), 1, 16 * length), ours(make_block(), 16, length)
    single, batch, *results = race(*sides, *peers.values())
    rates = {name: rate for name, (rate, _) in zip(peers, results, strict=True)}
    print(f"{job}: linksim's MSE is {single[1]:.4f}")
    for name, (rate, error) in zip(peers, results, strict=True):
        print(f"  {name}: {rate / 1e6:.3g} M/s, MSE {error:.4f}" if rate else f"  {name} is not installed")
    fastest = max(rates, key=rates.get)
    for (rate, _), case in zip((single, batch), ("one stream", "16 streams"), strict=True):
        report(f"{make_block().length}-tap complex {job}, {case}", rate, fastest, rates[fastest], 1)


def lms():
    adaptive("lms", lambda: ls.Linear(32, ls.LMS(0.002)), 16000)


def cma():
    """Blind throughout, as the peers are; linksim finds the carrier phase as well."""
    adaptive("cma", lambda: ls.Linear(32, ls.CMA(handover=False)), 16000)


def rls():
    adaptive("rls", lambda: ls.Linear(16, ls.RLS(0.99)), 4000)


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
