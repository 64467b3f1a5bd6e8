"""The links that people publish, beside the first release. It prints a table of docs/performance.md.

Give words of the rows' titles to run only those. On a processor with AVX-512, both sides compile for AVX2.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from harness import one_core
from llvmlite.binding import get_host_cpu_features

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "20fd4c8"
ROUNDS, SECONDS = 3, 1.0
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}


def links(ls):
    """By title: the link, and its Eb/N0. They use only names of the release."""
    paths, qpsk = ls.Fading(delays=[0, 1, 2], doppler=0.001) >> ls.AWGN(), ls.PSK(4)
    coded = ls.Convolutional(["7", "5"]) >> ls.RandomInterleaver() >> ls.PSK(2)
    tdl = ls.Fading(profile="tdl-a", delay_spread_s=1e-7, sample_rate_hz=20e6, doppler_hz=100) >> ls.AWGN()
    air = ls.ClockOffset(ppm=100) >> ls.CarrierOffset(0.001) >> ls.AWGN()
    levels = {"16-QAM": 4.5, "64-QAM": 7.5, "256-QAM": 11, "32-QAM": 6.5, "128-QAM": 9.5}
    isi = ls.FIR("proakis-c") >> ls.AWGN()
    return {
        "QPSK in AWGN": lambda: (ls.Link(qpsk), 6),
        "BPSK, Proakis C, MLSE": lambda: (ls.Link(ls.PSK(2), isi, ls.MLSE()), 10),
        "K = 7 code, BPSK": lambda: (ls.Link(ls.Convolutional() >> ls.PSK(2)), 2.5),
        **{
            f"K = 7 code, {name}": lambda name=name: (
                ls.Link(ls.Convolutional() >> ls.QAM(int(name.partition("-")[0]))),
                levels[name],
            )
            for name in levels
        },
        "K = 7 code, 8-PSK": lambda: (ls.Link(ls.Convolutional() >> ls.PSK(8)), 4),
        "turbo equalization, Proakis B": lambda: (ls.Link(coded, ls.FIR("proakis-b") >> ls.AWGN(), ls.Turbo()), 4),
        "LDPC, min-sum": lambda: (ls.Link(ls.LDPC() >> ls.PSK(2), None, ls.LDPCDecoder("min_sum")), 1.5),
        "LDPC, sum-product": lambda: (ls.Link(ls.LDPC() >> ls.PSK(2)), 1.5),
        "OFDM, TDL-A, 16-QAM, LDPC": lambda: (ls.Link(ls.LDPC() >> ls.QAM(16) >> ls.OFDM(), tdl), 10),
        "Doppler, tracked MLSE": lambda: (ls.Link(qpsk, paths, ls.MLSE(channel="tracked"), training=50), 10),
        "Doppler, known-channel MMSE": lambda: (ls.Link(qpsk, paths, ls.MMSE(11)), 10),
        "Doppler, per-survivor": lambda: (ls.Link(qpsk, paths, ls.PerSurvivor(0.05), training=50), 10),
        "16-QAM, Gardner and Costas": lambda: (
            ls.Link(ls.QAM(16) >> ls.Pulse(), air, ls.Gardner() >> ls.Costas(), training=64),
            10,
        ),
        "monitored DFE": lambda: (
            ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.AWGN(), ls.MonitoredDFE(), training=200),
            6,
        ),
    }


def serve():
    """For each title on the standard input: information bits per CPU second, and the BER's interval."""
    import linksim as ls

    for title in sys.stdin:
        link, ebn0_db = links(ls)[title.strip()]()
        for seconds in (0.01, SECONDS):
            started = time.process_time()
            stop = {"max_seconds": seconds, "bit_errors": 1e12}
            (row,) = ls.sweep(link, ebn0_db=ebn0_db, stop=stop, workers=1, progress=False).rows
        print(json.dumps([row["bits"] / (time.process_time() - started), row["ber_low"], row["ber_high"]]), flush=True)


def side(folder):
    settings = (
        os.environ
        | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(folder)}
        | (AVX2 if get_host_cpu_features().get("avx512f") else {})
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=settings, **pipes)


def measured(process, title):
    print(title, file=process.stdin)
    return json.loads(process.stdout.readline())


def released():
    """The release's files, in a folder that stays, so that its kernels compile once."""
    folder = Path(tempfile.gettempdir(), f"linksim-{RELEASE}")
    if not folder.exists():
        with tempfile.TemporaryFile() as file:
            subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=file, check=True)
            file.seek(0)
            tarfile.open(fileobj=file).extractall(folder, filter="data")  # noqa: SIM115
    return folder


def main(words):
    import linksim

    print("| Link | Mbit/s | First release | Ratio |\n| --- | --- | --- | --- |")
    with one_core(), side(ROOT) as ours, side(released()) as theirs:
        for title in (title for title in links(linksim) if not words or any(word in title for word in words)):
            runs = [[measured(process, title) for process in (ours, theirs)] for _ in range(ROUNDS)]
            (rate, low, high), (old, old_low, old_high) = map(max, zip(*runs, strict=True))
            print(f"{title}: BER {low:.3g} to {high:.3g}; the release {old_low:.3g} to {old_high:.3g}", file=sys.stderr)
            if low > old_high or high < old_low:
                sys.exit("the error rates disagree")
            print(f"| {title} | {rate / 1e6:.3g} | {old / 1e6:.3g} | {rate / old:.1f} |", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(sys.argv[1:])
