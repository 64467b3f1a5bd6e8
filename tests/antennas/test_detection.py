"""Combiners and MIMO detectors on flat channels."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special

import linksim as ls
from tests.support import assert_ber, assert_mean, read_csv, reference_file, rows_by_receiver

QPSK = ls.PSK(4)
TWO_STREAMS = QPSK >> ls.SpatialMultiplexing(2)
METHODS = ("zf", "mmse", "sic", "ml")


def rayleigh(receive, **settings):
    return ls.Fading(receive_antennas=receive, **(settings or {"block_length": 2})) >> ls.AWGN()


def uses(modulator, receive, transmit, count, variance, is_real=False):
    """Labels (transmit, time), the samples, and a new matrix for each of them, made with NumPy alone."""
    rng = np.random.default_rng(1)
    parts = np.array([1.0]) if is_real else np.array([1, 1j]) / np.sqrt(2)
    labels = rng.integers(len(modulator.points), size=(transmit, count))
    matrices = rng.normal(size=(receive, transmit, count, len(parts))) @ parts / np.sqrt(transmit)
    noise = rng.normal(size=(receive, count, len(parts))) @ parts * np.sqrt(variance)
    return labels, np.einsum("rtn,tn->rn", matrices, modulator.points[labels]) + noise, matrices


def assert_calibrated(llrs, bits):
    """In each row the LLRs predict the number of errors. Gaussian models of interference may miss it by 5%."""
    errors = np.mean((llrs < 0) != bits, axis=1)
    assert errors.mean() > 0.005
    gaps = errors - special.expit(-np.abs(llrs)).mean(axis=1)
    assert_mean(gaps, np.clip(gaps.mean(), -0.05 * errors.mean(), 0.05 * errors.mean()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "sender", "receive", "receiver"),
    [
        ("siso", QPSK, 1, ls.MRC()),
        ("mrc_1x2", QPSK, 2, ls.MRC()),
        ("mrc_1x4", ls.PSK(2), 4, ls.MRC()),
        ("alamouti_2x1", QPSK >> ls.Alamouti(), 1, None),
        ("alamouti_2x2", ls.PSK(2) >> ls.Alamouti(), 2, ls.MIMODetector("ml")),
        ("zf_2x2", TWO_STREAMS, 2, ls.MIMODetector("zf")),
        ("zf_2x4", ls.PSK(2) >> ls.SpatialMultiplexing(2), 4, ls.MIMODetector("zf")),
    ],
)
def test_closed_forms_of_rayleigh_fading(column, sender, receive, receiver):
    for row in read_csv(reference_file("antennas/rayleigh_closed_forms.csv"))[:2]:
        link = ls.Link(sender, rayleigh(receive), {"own": receiver})
        counted = rows_by_receiver(link, 4e5, ebn0_db=float(row["ebn0_db_per_receive_antenna"]))
        assert_ber(counted["own"], float(row[column]))


def test_selection_and_equal_gain_of_two_antennas_meet_their_closed_forms():
    receivers = {method: ls.DiversityCombiner(method) for method in ("selection", "equal_gain")}
    rows, snr = rows_by_receiver(ls.Link(QPSK, rayleigh(2), receivers), 2e5, ebn0_db=5), 10**0.5

    def weighted(gain):  # By the density of the larger of two exponential gains.
        return special.erfc(np.sqrt(snr * gain)) * np.exp(-gain) * (1 - np.exp(-gain))

    assert_ber(rows["selection"], integrate.quad(weighted, 0, np.inf)[0])
    assert_ber(rows["equal_gain"], (1 - np.sqrt(1 - 1 / (1 + snr) ** 2)) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("variance", [0.3, 1e-4])
@pytest.mark.parametrize(
    ("modulator", "receive", "transmit", "is_real"),
    [(ls.QAM(16), 2, 2, False), (ls.PSK(8), 2, 3, False), (ls.PAM(4), 3, 3, True), (QPSK, 4, 1, False)],
)
def test_maximum_likelihood_is_an_exhaustive_search(modulator, receive, transmit, is_real, variance):
    _, received, matrices = uses(modulator, receive, transmit, 37, variance, is_real)
    words = np.array(list(itertools.product([0, 1], repeat=transmit * modulator.bits_per_symbol)))
    misses = received[:, None] - np.einsum("rtn,wt->rwn", matrices, modulator.copy().reset()(words))
    metrics = -np.sum(np.abs(misses) ** 2, axis=0) / (variance * (1 + is_real))
    facts = {"matrix_taps": matrices[:, :, None], "constellation": modulator, "noise_variance": variance}
    for max_log, total in ((False, special.logsumexp), (True, np.max)):
        expected = np.array([total(metrics[bit == 0], axis=0) - total(metrics[bit == 1], axis=0) for bit in words.T])
        llrs = ls.MIMODetector("ml", max_log=max_log)(received, **facts).reshape(37, -1)
        tolerance = np.where(np.abs(expected.T) < 590, 1e-8, np.log(len(words)))  # Larger LLRs are max-log.
        assert (np.abs(llrs - expected.T) < tolerance).all()
    np.testing.assert_array_equal(llrs < 0, words[metrics.argmax(axis=0)])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "loading"), [("zf", 0.0), ("mmse", 0.1)])
def test_linear_detectors_are_the_unbiased_textbook_filters(method, loading):
    _, received, matrices = uses(QPSK, 5, 3, 21, 0.1)
    estimates = ls.MIMODetector(method)(received, matrix_taps=matrices[:, :, None], noise_variance=0.1)
    for time, matrix in enumerate(np.moveaxis(matrices, -1, 0)):
        weights = np.linalg.solve(matrix.conj().T @ matrix + loading * np.eye(3), matrix.conj().T)
        np.testing.assert_allclose(estimates[:, time], weights @ received[:, time] / np.diag(weights @ matrix))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("modulator", "is_real"), [(ls.QAM(16), False), (ls.PAM(4), False), (ls.PAM(4), True)])
def test_llrs_are_calibrated(method, modulator, is_real):
    labels, received, matrices = uses(modulator, 3, 2, 20_000, 0.1, is_real)
    chain = ls.MIMODetector(method).tell(matrix_taps=matrices[:, :, None], constellation=modulator, noise_variance=0.1)
    if method != "ml":
        chain = chain >> ls.SpatialDemultiplexing() >> ls.Demapper("exact").tell(constellation=modulator)
    bits = labels.T[..., None] >> np.arange(modulator.bits_per_symbol)[::-1] & 1
    assert_calibrated(chain(received).reshape(100, -1), bits.reshape(100, -1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sender", "channel", "receiver", "frame"),
    [
        (QPSK, rayleigh(2), ls.DiversityCombiner("equal_gain"), {}),
        (QPSK >> ls.Alamouti(), rayleigh(1, doppler=0.1), ls.MRC(), {}),
        (QPSK >> ls.Alamouti() >> ls.Pulse(), rayleigh(1, doppler=0), ls.MRC("estimated"), {"training": 5}),
        (TWO_STREAMS, rayleigh(2, doppler=0), ls.MIMODetector(channel="estimated"), {"training": 4}),
        (TWO_STREAMS, rayleigh(2, doppler=0.01), ls.MIMODetector(channel="estimated"), {"training": 2, "bursts": 8}),
        (
            TWO_STREAMS >> ls.OFDM(pilot_spacing=4),
            rayleigh(2, delays=[0, 1, 3]),
            ls.OFDMReceiver("estimated") >> ls.MIMODetector(),
            {},
        ),
        (QPSK >> ls.OFDM(), rayleigh(1, delays=[0, 1, 3]), ls.MRC(), {}),
    ],
)
def test_llrs_of_whole_links_are_calibrated(sender, channel, receiver, frame):
    link = ls.Link(sender, channel, {"own": receiver >> ls.Demapper("exact")}, bits=512, **frame)
    probes = [link.probe(ebn0_db=3, frame=number) for number in range(30)]
    llrs = np.array([probe["own.demapper"][:512] for probe in probes])
    assert_calibrated(llrs, np.array([next(iter(probe.values()))[:512] for probe in probes]))


@pytest.mark.slow
def test_the_methods_rank_as_the_textbook_says_and_estimates_cost_little():
    receivers = {
        f"{method} {channel}": ls.MIMODetector(method, channel)
        for method in METHODS
        for channel in ("estimated", "known")
    }
    link = ls.Link(TWO_STREAMS, rayleigh(2, block_length=48), receivers, bits=1024, training=16, bursts=8)
    rates = np.reshape([row["ber"] for row in rows_by_receiver(link, 2e5, ebn0_db=6).values()], (4, 2))
    assert (np.diff(rates, axis=0) < 0).all()
    assert (rates[:, 1] < rates[:, 0]).all() and (rates[:, 0] < 1.3 * rates[:, 1]).all()  # 2/16 more noise is 0.5 dB.


@pytest.mark.slow
@pytest.mark.parametrize("receiver", [ls.MRC(), ls.MRC("estimated"), ls.MIMODetector("ml", "estimated")])
def test_chunks_do_not_matter_to_pairs_behind_an_odd_training(receiver):
    def chain():
        channel = ls.Fading(receive_antennas=2, doppler=1e-3, seed=1) >> ls.AWGN(snr_db=30, seed=2)
        return QPSK >> ls.Alamouti() >> ls.Training(9) >> channel >> receiver.copy() >> ls.Deframe()

    bits, chunked = ls.PRBS(9)(120), chain()
    whole = chain()(bits)
    np.testing.assert_allclose(np.concatenate([chunked(part) for part in np.split(bits, [1, 1, 7, 50])]), whole)
    np.testing.assert_array_equal(whole.view(float) < 0, bits)


def test_a_flat_detector_names_the_remedy_for_isi():
    link = ls.Link(QPSK, rayleigh(2, delays=[0, 1], powers_db=[0, -10]), ls.MRC())
    notes = ls.sweep(link, ebn0_db=0, stop={"max_bits": 1e3}, workers=1).notes
    assert any("9.1% of the channel's power" in note and "mmse_dfe" in note and "ofdm" in note for note in notes)


@pytest.mark.parametrize(
    ("sender", "receive", "receiver", "frame", "remedy"),
    [
        (TWO_STREAMS, 2, ls.MRC(), {}, "use mimo_detector"),
        (QPSK >> ls.Alamouti(), 2, ls.DiversityCombiner(), {}, "use mrc"),
        (TWO_STREAMS, 1, ls.MIMODetector("zf"), {}, "add some"),
        (ls.QAM(64) >> ls.SpatialMultiplexing(4), 4, ls.MIMODetector("ml"), {}, 'use method = "sic"'),
        (TWO_STREAMS, 2, ls.MIMODetector(channel="estimated"), {"training": [1, 1, 1, 1]}, "orthogonal"),
        (QPSK >> ls.Alamouti(), 1, ls.MRC(), {"training": 5, "bursts": 2}, "pilots even"),
        (QPSK >> ls.Alamouti() >> ls.CyclicPrefix(), 1, ls.MRC(), {}, "use ofdm"),
        (TWO_STREAMS >> ls.CyclicPrefix(), 2, ls.MIMODetector("ml"), {}, "cyclic prefixes"),
    ],
)
def test_what_cannot_work_is_refused(sender, receive, receiver, frame, remedy):
    with pytest.raises(ls.LinksimError, match=remedy):
        ls.Link(sender, rayleigh(receive), receiver, bits=512, **frame).probe(ebn0_db=5)
