"""Whole links, from bits to error count, beside their peers. Run: python benchmarks/links.py [CASE ...]"""

import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from harness import gnuradio, race, report, timed

import linksim as ls

QPSK = ls.Link(ls.PSK(4), ls.AWGN())


def swept_ber(link, ebn0_db, bits, workers=1):
    return ls.sweep(link, ebn0_db=[ebn0_db], stop=ls.Stop(max_bits=bits), workers=workers, progress=False).rows[0][
        "ber"
    ]


def numpy_qpsk(ebn0_db, bits, chunk=1 << 16):
    """What a careful NumPy user would write: single precision, packed random bits, chunks that fit the cache."""
    rng = np.random.default_rng(1)
    deviation = np.float32(np.sqrt(0.5 / 10 ** (ebn0_db / 10)))
    errors = 0
    for _ in range(bits // chunk):
        sent = np.unpackbits(np.frombuffer(rng.bytes(chunk // 8), np.uint8))
        received = rng.standard_normal(chunk, np.float32)
        received *= deviation
        received += 1 - 2 * sent.astype(np.float32)
        errors += np.count_nonzero((received < 0) != sent.view(bool))
    return errors / bits


def qpsk():
    (ours, ber), (peer, peer_ber) = race(
        timed(lambda: swept_ber(QPSK, 6, 1 << 27), 1 << 27), timed(lambda: numpy_qpsk(6, 1 << 24), 1 << 24)
    )
    report("QPSK in AWGN", ours, "NumPy script", peer, 6, f"BER {ber:.2e} and {peer_ber:.2e}")


def mlse():
    link = ls.Link(ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE())
    (ours, ber), (peer, peer_ber) = race(timed(lambda: swept_ber(link, 10, 1 << 25), 1 << 25), lambda: gnuradio("mlse"))
    report("BPSK over Proakis C with MLSE", ours, "GNU Radio's decoder", peer, 10, f"BER {ber:.2e} and {peer_ber:.2e}")


def cores():
    """The second worker's start is included."""
    bits, rates = 10**10, {1: 0, 2: 0}
    swept_ber(QPSK, 6, 1)
    for workers in (1, 2, 1, 2):
        started = time.perf_counter()
        swept_ber(QPSK, 6, bits, workers)
        rates[workers] = max(rates[workers], bits / (time.perf_counter() - started))
    report("QPSK in AWGN, two workers", rates[2], "one worker", rates[1], 1.8)


def memory():
    """The peak of the whole command, report included. Peaks only grow, so the small run goes first."""
    for bits in ("1e7", "1e10"):
        with tempfile.TemporaryDirectory() as folder:
            changes = ["--set", f"stop.max_bits={bits}", "--set", "order=[4]", "--set", "ebn0_db=[16]"]
            command = [sys.executable, "-m", "linksim"]
            subprocess.run([*command, "examples", "qam-awgn", "--out", folder], check=True, capture_output=True)
            arguments = ["run", f"{folder}/qam-awgn.toml", "--out", folder, "--workers", "1", *changes]
            subprocess.run([*command, *arguments], check=True, capture_output=True)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"Peak memory for {bits} bits: {peak:.0f} MB (target 500)", flush=True)


CASES = {case.__name__: case for case in (memory, qpsk, mlse, cores)}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        CASES[name]()
