"""GNU Radio's side of the benchmarks. It runs under the system's Python, and prints a rate and a result as JSON."""

import itertools
import json
import sys
import time

import numpy as np
from gnuradio import blocks, digital, gr, trellis

REPEATS = 3


def quickest(make_flowgraph):
    """The seconds of the quickest run, and the last output."""
    seconds = []
    for _ in range(REPEATS):
        top = gr.top_block()
        chain = make_flowgraph()
        top.connect(*chain)
        started = time.perf_counter()
        top.run()
        seconds.append(time.perf_counter() - started)
    return min(seconds), np.array(chain[-1].data())


def mlse():
    """The trellis decoder alone, on BPSK over Proakis C at 10 dB."""
    taps, length, count = np.array([0.227, 0.46, 0.688, 0.46, 0.227]), 4000, 2_000_000
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, count)
    received = np.convolve(1.0 - 2 * bits, taps)[:count] + rng.normal(0, np.sqrt(taps @ taps / 20), count)
    table = [float(taps @ (1 - 2 * np.array(past))) for past in itertools.product((0, 1), repeat=len(taps))]
    machine = trellis.fsm(2, len(taps))
    seconds, decided = quickest(
        lambda: (
            blocks.vector_source_f(received.tolist()),
            trellis.viterbi_combined_fb(machine, length, -1, -1, 1, table, digital.TRELLIS_EUCLIDEAN),
            blocks.vector_sink_b(1, count),
        )
    )
    wrong = (decided != bits).reshape(-1, length)[:, 50:-50]  # Its blocks have open ends.
    return count / seconds, wrong.mean()


if __name__ == "__main__":
    print(json.dumps({"mlse": mlse}[sys.argv[1]]()))
