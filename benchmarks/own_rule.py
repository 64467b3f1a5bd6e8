"""A user's update rules beside the shipped ones: a DFE of 27 + 5 complex weights, in a batch and on one stream."""

import numpy as np
from harness import race, report, timed

import linksim as ls


def my_lms(weights, inputs, error, step=0.01):
    return weights + step * error * inputs.conj()


def my_nlms(weights, inputs, error, step=0.15):
    return weights + step * error * inputs.conj() / (1e-10 + np.vdot(inputs, inputs).real)


def side(rule, received, training):
    equalizer = ls.DFE(27, 5, rule, normalize=False).tell(constellation=ls.PSK(4), training=training)
    return timed(lambda: equalizer.reset()(received), received.size)


if __name__ == "__main__":
    symbols = ls.PSK(4)(ls.RandomBits(seed=1)(8000))
    signal = (ls.FIR([0.9, 0.4j]) >> ls.AWGN(snr_db=20, seed=1))(np.tile(symbols, (64, 1))).astype(np.complex64)
    for own, name in ((my_lms, "lms"), (my_nlms, "nlms")):
        for title, received in (("64 streams", signal), ("one stream", signal.ravel())):
            (mine, _), (ours, _) = race(*(side(rule, received, symbols[:500]) for rule in (own, name)))
            report(f"{own.__name__}, {title}", mine, name, ours, 0.25 if name == "lms" else "none")
