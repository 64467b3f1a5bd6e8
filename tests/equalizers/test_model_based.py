import itertools

import numpy as np
import pytest
from scipy import linalg

import linksim as ls
from tests.support import SIGMAS, one_row, reference_curve, standard_error, transmit

CHANNELS = {"proakis-b": "proakis-b", "proakis-c": "proakis-c", "non-minimum-phase": [1, -2.2, 1.17]}


@pytest.mark.parametrize(
    ("modulator", "taps", "count"),
    [
        (ls.PSK(2), [0.227, 0.46, 0.688, 0.46, 0.227], 12),
        (ls.PSK(2), [1, 0.5j, -0.7, 0.2, 0.3, 0.1, -0.4, 0.6], 12),
        (ls.PSK(2), [0.7], 6),
        (ls.PAM(4), [0.4, 0.8, 0.4], 6),
        (ls.PSK(8), [0.5j, 0.8, 0.3], 4),
        (ls.QAM(16), [1, 0.7j], 3),
        (ls.QAM(32), [1j], 2),
    ],
)
def test_mlse_equals_exhaustive_search(modulator, taps, count):
    _, received = transmit(modulator, taps, count, 5, streams=20)
    candidates = np.array(list(itertools.product(modulator.points, repeat=count)))
    clean = candidates @ linalg.convolution_matrix(np.array(taps), count)[:count].T
    best = [candidates[np.argmin(np.linalg.norm(clean - row, axis=1))] for row in received]
    np.testing.assert_allclose(ls.MLSE().run(received, taps=taps, constellation=modulator), best)


def test_the_default_depth_is_as_good_as_no_limit():
    facts = {"taps": ls.FIR("proakis-c").taps, "constellation": ls.PSK(2)}
    symbols, received = transmit(ls.PSK(2), facts["taps"], 2000, 11, streams=50)
    streaming, whole = ls.MLSE().run(received, **facts), ls.MLSE(depth=2000).run(received, **facts)
    assert np.count_nonzero(streaming != whole) < 0.01 * np.count_nonzero(whole != symbols)


def test_mmse_equals_a_least_squares_fit_to_a_long_record():
    taps, count = [0.4j, 0.9, -0.3], 200_000
    symbols, received = transmit(ls.PSK(4), taps, count, 10)
    block = ls.MMSE(7, decision_delay=4).tell(taps=taps, noise_variance=0.106, constellation=ls.PSK(4))
    regressors = linalg.toeplitz(received, np.zeros(7))[4:]
    fitted = np.linalg.lstsq(regressors, symbols[:-4])[0]
    unbiased = fitted / np.convolve(fitted, taps)[4]
    np.testing.assert_allclose(block.weights, unbiased, atol=SIGMAS / np.sqrt(count))
    np.testing.assert_allclose(block.run(received)[:-4], regressors @ block.weights, atol=1e-9)


@pytest.mark.parametrize("index", range(15))
def test_mlse_and_mmse_agree_with_the_reference_curves(index):
    reference = reference_curve("isi_bpsk")[index]
    channel, level = ls.FIR(CHANNELS[reference["channel"]]) >> ls.AWGN(), float(reference["ebn0_db"])
    expected = float(reference["mlse_ber"])
    mlse = one_row(ls.Link(ls.PSK(2), channel, ls.MLSE(), bits=20_000), round(max(4e6, 1500 / expected)), ebn0_db=level)
    # The reference is a count too: its variance is ours, scaled to its number of errors.
    deviation = standard_error(mlse) * np.sqrt(1 + mlse["bit_errors"] / int(reference["mlse_bit_errors"]))
    assert abs(mlse["ber"] - expected) < SIGMAS * deviation
    mmse = one_row(ls.Link(ls.PSK(2), channel, ls.MMSE(31), bits=20_000), 4e6, ebn0_db=level)
    deviation = standard_error(mmse) * np.sqrt(1 + 4e6 / 400_000)  # It averages over 400,000 patterns.
    assert abs(mmse["ber"] - float(reference["mmse31_ber"])) < SIGMAS * deviation


@pytest.mark.parametrize("block", [ls.MLSE, ls.MMSE])
def test_an_estimate_from_long_training_is_almost_as_good_as_the_truth(block):
    receivers = {channel: block(channel=channel) for channel in ("known", "estimated")}
    link = ls.Link(ls.PSK(4), ls.FIR([0, 0, 0.5j, 0.8, -0.3]) >> ls.AWGN(), receivers, training=4000)
    known, estimated = ls.sweep(link, ebn0_db=5, stop={"max_bits": 1e6}).rows
    assert (known["told_true_channel"], estimated["told_true_channel"]) == (True, False)
    assert abs(estimated["ber"] - known["ber"]) < SIGMAS * standard_error(known) and known["ber"] < 0.03


@pytest.mark.parametrize("length", [2, 3, 5])
def test_a_chosen_channel_length_keeps_the_bits_aligned(length):
    receiver = ls.MLSE(channel="estimated", channel_length=length)
    link = ls.Link(ls.PSK(2), ls.FIR([0.05, 1, 0.6]) >> ls.AWGN(), receiver, training=100)
    assert one_row(link, 1e5, ebn0_db=20)["ber"] == 0
