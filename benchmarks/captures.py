"""The CPU time to rank every equalizer on a capture, beside one plain least-squares fit of a Volterra equalizer."""

import itertools
import tempfile
import time

import numpy as np
from harness import one_core

import linksim as ls

CASES = {"4pam": (ls.PAM(4), 1 << 15), "16qam": (ls.QAM(16), 1 << 15), "2pam": (ls.PAM(2), 1 << 19)}


def capture_of(modulator, count):
    """Two samples for each symbol, with a late echo, compression and noise."""
    sent = np.random.default_rng(1).choice(modulator.points, count)
    echoes = ls.FIR([0.3, 1, 0.8, 0.5, 0.2, *[0] * 80, 0.1])
    return (ls.Pulse(samples_per_symbol=2) >> echoes >> ls.Amplifier(6) >> ls.AWGN(snr_db=17, seed=1))(sent), sent


def plain_fit(capture, sent):
    """With NumPy alone: lengths 131, 15 and 5, on 16,384 symbols."""
    rows = np.lib.stride_tricks.sliding_window_view(capture, 131)[::2][:16_384]
    factors = [
        own
        for order, half in ((2, 7), (3, 2))
        for own in itertools.combinations_with_replacement(range(65 - half, 66 + half), order)
    ]
    np.linalg.lstsq(np.column_stack([rows, *(rows[:, own].prod(axis=1) for own in factors)]), sent[:16_384])


def rank(capture, sent, name):
    with tempfile.TemporaryDirectory() as folder:
        ls.equalize(capture, sent, name, samples_per_symbol=2, out=folder)


def cpu_seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


if __name__ == "__main__":
    with one_core():
        for name, (modulator, count) in CASES.items():
            rank(*capture_of(modulator, 1000), name)  # It loads the kernels.
            capture, sent = capture_of(modulator, count)
            ours, plain = cpu_seconds(rank, capture, sent, name), cpu_seconds(plain_fit, capture, sent)
            print(f"{name:6}{count:9,} symbols {ours:5.1f} s, as long as {ours / plain:3.0f} plain fits", flush=True)
