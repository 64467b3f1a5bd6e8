"""How a sweep's cost grows, and what workers add. Run: python benchmarks/scaling.py [CASE ...]"""

import subprocess
import sys
import time
from pathlib import Path

import linksim as ls

sys.path.insert(0, str(Path(__file__).parents[1]))

SWEEP = """
import resource, sys, time, linksim as ls
frame, points, bits = map(int, sys.argv[2:])
parts = {"qpsk": [ls.PSK(4)], "coded": [ls.Convolutional() >> ls.PSK(2)]}
link = ls.Link(*parts.get(sys.argv[1], [ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE()]), bits=frame)
seconds = []
for _ in range(3):
    started = time.perf_counter()
    ls.sweep(link, ebn0_db=[4 + point / 100 for point in range(points)], stop={"max_bits": bits}, workers=1)
    seconds.append(time.perf_counter() - started)
print(min(seconds) / points / bits * 1e9, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
LINK = ls.Link(ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE())


def growth():
    sizes = {
        "usual": (4000, 4, 4),
        "10 x frame": (40000, 4, 4),
        "10 x points": (4000, 40, 4),
        "10 x bits": (4000, 4, 40),
    }
    for link in ("qpsk", "mlse", "coded"):
        for name, (frame, points, millions) in sizes.items():
            command = [sys.executable, "-c", SWEEP, link, str(frame), str(points), str(1_280_000 * millions)]
            cost, peak = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
            print(f"{link:7}{name:13}{cost:6.2f} ns a bit  {peak:4.0f} MB", flush=True)


def seconds(bits, **how):
    started = time.perf_counter()
    results = ls.sweep(LINK, ebn0_db=[8, 10, 12, 14], stop={"max_bits": bits // 4}, progress=False, **how)
    return time.perf_counter() - started, [row["bit_errors"] for row in results.rows]


def workers():
    """About a minute on two workers, local and on Dask. The helper's start counts; the cluster's does not."""
    from tests.dask_cluster import cluster

    seconds(10**6)
    rate = 1e9 / seconds(10**9, workers=1)[0]
    local, counts = seconds(bits := round(110 * rate), workers=2)
    with cluster() as own:
        own.add_worker(), own.add_worker()
        seconds(3 * 10**8, scheduler=own.address)
        remote, remote_counts = seconds(bits, scheduler=own.address)
    print(
        f"two workers: {local:.1f} s, {bits / local / rate:.2f} times one; Dask: {remote:.1f} s, "
        f"{remote / local - 1:+.1%}"
    )
    print(f"the same counts: {counts == remote_counts}")


def deep():
    for channel, receiver, level in (("proakis-a", ls.MMSE(31), 16.5), ("proakis-b", ls.MLSE(), 15.7)):
        started, link = time.perf_counter(), ls.Link(ls.PSK(2), ls.FIR(channel) >> ls.AWGN(), receiver)
        print(ls.sweep(link, ebn0_db=level, method="auto", workers=1), f"\n{time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    for case in sys.argv[1:] or ("growth", "deep", "workers"):
        globals()[case]()
