"""A six-path channel with Doppler, beside GNU Radio's selective_fading_model. Run: python benchmarks/fading.py"""

import numpy as np
from harness import gnuradio, race, report, timed

import linksim as ls

# The same paths as in gnuradio_peer.py. All but the first lie between samples, so each needs its own sinc.
DELAYS, POWERS_DB = [0, 0.2, 0.5, 1.6, 2.3, 5.4], [-3, 0, -2, -6, -8, -10]
COUNT = 1 << 21


def fading(doppler):
    signal = ls.PSK(4)(ls.RandomBits(seed=1)(2 * COUNT)).astype(np.complex64)
    channel = ls.Fading(DELAYS, POWERS_DB, doppler=doppler, seed=1)
    (ours, output), (peer, peer_power) = race(
        timed(lambda: channel(signal), COUNT), lambda: gnuradio(f"fading {doppler}")
    )
    powers = f"power {np.mean(np.abs(output) ** 2):.2f} and {peer_power:.2f}"
    report(f"Six paths, Doppler {doppler} of the sample rate", ours, "GNU Radio", peer, 30, powers)


if __name__ == "__main__":
    for shift in (0.0002, 0.001, 0.01):
        fading(shift)
