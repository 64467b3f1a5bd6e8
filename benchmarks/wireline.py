"""PAM4 with FFE, DFE and KP4 on a backplane, beside the first release's QPSK link in the same run."""

import sys
import time
from functools import partial

from harness import one_core, race, report
from release import ROOT, ask, released, serve, server

import linksim as ls

ROUNDS, SECONDS = 3, 1.0
SYMBOL_RATE_HZ = 26.5625e9
TARGET = 1 / 20


def wireline(samples_per_symbol, rms_v, front_end):
    """The channel's response is 288 symbols long. The noise leaves the decoder errors to correct."""
    pulse = ls.Pulse("rectangular", samples_per_symbol, symbol_rate_hz=SYMBOL_RATE_HZ, amplitude_v=0.4)
    return ls.Link(
        [ls.ReedSolomon(standard="kp4"), ls.Precoder(), ls.PAM(4), ls.FFE([-0.1, 0.9]), pulse],
        [ls.Backplane(loss_db=25), ls.AWGN(rms_v=rms_v)],
        [*front_end, ls.FFE(length=15), ls.MMSEDFE(forward=1, feedback=4, tap_limit=0.85)],
    )


CASES = {
    "PAM4, FFE, DFE, KP4; symbol-spaced": lambda: wireline(1, 6.5e-3, []),
    "with CTLE and filter, 4 samples a symbol": lambda: wireline(4, 0.012, [ls.CTLE(-6), ls.Butterworth()]),
    "with jitter too, 8 samples a symbol": lambda: wireline(
        8, 0.016, [ls.CTLE(-6), ls.Butterworth(), ls.Jitter(0.01, 0.02)]
    ),
}


def measure(title):
    """Information bits per CPU second, and the BER before the decoder. The first sweep compiles."""
    link, axes = (CASES[title](), {}) if title in CASES else (ls.Link(ls.PSK(4)), {"ebn0_db": 6})
    for seconds in (0.01, SECONDS):
        started, stop = time.process_time(), {"max_seconds": seconds, "bit_errors": 1e12}
        (row,) = ls.sweep(link, stop=stop, workers=1, progress=False, **axes).rows
    return row["bits"] / (time.process_time() - started), row.get("pre_fec_ber")


def main():
    with one_core(), server(__file__, ROOT) as ours, server(__file__, released()) as old:
        sides = [partial(ask, ours, title) for title in CASES]
        (qpsk, _), *results = race(partial(ask, old, "QPSK"), *sides, rounds=ROUNDS)
    for number, (title, (rate, ber)) in enumerate(zip(CASES, results, strict=True)):
        remark = f"1/{qpsk / rate:.0f}; BER {ber:.1e} before the decoder"
        report(title, rate, "the release's QPSK", qpsk, "none" if number else TARGET, remark)


if __name__ == "__main__":
    serve(measure) if sys.argv[1:] == ["--serve"] else main()
