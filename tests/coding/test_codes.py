import binascii
import itertools

import numpy as np
import pytest
from scipy import special, stats

import linksim as ls
from linksim.coding.trellis import distance_spectrum
from tests.support import (
    SIGMAS,
    assert_ber,
    assert_binomial,
    one_row,
    reference_curve,
    reference_file,
    rows_by_receiver,
)

RANDOM = np.random.default_rng


def test_crcs_equal_the_standard_library():
    data = RANDOM(1).bytes(40)
    octets = np.frombuffer(data, np.uint8)
    ethernet = ls.CRC("crc32", preset=True, inverted=True).run(np.unpackbits(octets, bitorder="little"))[-32:]
    assert np.packbits(ethernet, bitorder="little").view("<u4")[0] == binascii.crc32(data)
    assert np.packbits(ls.CRC("crc16").run(np.unpackbits(octets))[-16:]).view(">u2")[0] == binascii.crc_hqx(data, 0)


@pytest.mark.parametrize("parity_bits", [3, 4, 5])
def test_hamming_corrects_every_single_error(parity_bits):
    code, length = ls.Hamming(parity_bits), 2**parity_bits - 1
    bits = RANDOM(1).integers(0, 2, (length, length - parity_bits))
    np.testing.assert_array_equal(ls.HammingDecoder()(code(bits) ^ np.eye(length, dtype=np.uint8), code=code), bits)


def test_the_code_rate_counts_in_the_noise_and_frame_errors_are_word_errors():
    row = one_row(ls.Link(ls.Hamming(3) >> ls.PSK(2), bits=4), 2e5, ebn0_db=4)
    ratio = 10**0.4 * 4 / 7
    assert (row["code_rate"], row["esn0_db"]) == pytest.approx((4 / 7, 10 * np.log10(ratio)), abs=1e-3)
    assert row["noise_variance"] == pytest.approx(0.5 / ratio, rel=1e-3)
    assert_binomial(row["frame_errors"], row["frames"], stats.binom.sf(1, 7, special.ndtr(-np.sqrt(2 * ratio))))


def test_transmitters_of_different_rates_each_get_their_own_noise():
    senders = {"bpsk": ls.PSK(2), "shaped": ls.PSK(4) >> ls.Pulse(), "repeated": ls.Repetition(3) >> ls.PSK(2)}
    rows = rows_by_receiver(ls.Link(ls.PSK(4), transmitters=senders), 1e5, ebn0_db=3)
    assert len(rows) == 4
    for row in rows.values():
        assert_ber(row, ls.theory_ber(ls.PSK(2), 3))


def test_soft_repetition_gains_nothing():
    assert_ber(one_row(ls.Link(ls.Repetition(5) >> ls.PSK(4)), 2e5, ebn0_db=4), ls.theory_ber(ls.PSK(2), 4))


def test_the_encoder_is_a_convolution_and_takes_commpys_trellises():
    from commpy.channelcoding import Trellis, conv_encode

    bits = RANDOM(1).integers(0, 2, 60)
    outputs = [np.convolve(bits, taps) % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])]
    np.testing.assert_array_equal(ls.Convolutional().run(bits), np.stack(outputs, axis=1).ravel())
    for trellis in (
        Trellis(np.array([3]), np.array([[11, 15]])),
        Trellis(np.array([1, 1]), np.array([[3, 1, 3], [1, 2, 2]])),
    ):
        code = ls.Convolutional(trellis)
        expected = conv_encode(bits, trellis, "cont")
        np.testing.assert_array_equal(code.run(bits)[: len(expected)], expected)
        np.testing.assert_array_equal(ls.ViterbiDecoder().run(code.run(bits), code=code), bits)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"generators": ["7", "5"]},
        {"generators": ["3", "1"]},
        {"generators": ["13", "15", "6"]},
        {"generators": ["23", "33"], "feedback": "23"},
        {"puncture": [1, 1, 1, 0, 0, 1]},
    ],
    ids=str,
)
def test_decoders_equal_an_exhaustive_search(settings):
    code, words = ls.Convolutional(**settings, length=8), np.array(list(itertools.product((0, 1), repeat=8)))
    codewords = code(words)
    llrs = RANDOM(1).normal(0, 2, (37, codewords.shape[1]))
    scores = -llrs @ codewords.T
    np.testing.assert_array_equal(ls.ViterbiDecoder()(llrs, code=code), words[scores.argmax(axis=1)])
    likelihoods = np.exp(scores)
    expected = np.log(likelihoods @ (1 - words) / (likelihoods @ words))
    np.testing.assert_allclose(ls.BCJRDecoder()(llrs, code=code), expected, atol=1e-8)


def test_a_stream_is_decoded_as_well_as_one_long_word():
    bits = RANDOM(1).integers(0, 2, (2, 20_000))
    word, stream = ls.Convolutional(length=20_000), ls.Convolutional(terminated=False)
    llrs = ls.AWGN(variance=0.6, seed=1)(1.0 - 2 * word(bits))
    exact = ls.ViterbiDecoder(depth=4096)(llrs, code=word)
    streamed = ls.ViterbiDecoder().run(llrs, code=stream)[:, :20_000]
    assert np.sum(streamed != exact) < np.sum(exact != bits) / 10


@pytest.mark.parametrize(
    ("settings", "distance", "errors"),
    [
        ({}, 10, [36, 0, 211, 0, 1404]),  # Odenwalder's table.
        ({"generators": ["7", "5"]}, 5, [1, 4, 12, 32, 80]),
        ({"puncture": [1, 1, 1, 0, 0, 1]}, 5, np.array([42, 201, 1492, 10469, 62935]) / 3),  # Haccoun and Begin's.
    ],
)
def test_distance_spectra_equal_published_ones(settings, distance, errors):
    code = ls.Convolutional(**settings)
    spectrum = dict(zip(*distance_spectrum(code._trellis, code._kept), strict=True))
    assert [spectrum.get(distance + step, 0) for step in range(-1, 5)] == pytest.approx([0, *errors])


@pytest.mark.parametrize(("decisions", "ebn0_db"), [("soft", 5), ("hard", 7.5)])
def test_the_union_bound_is_tight_where_errors_are_rare(decisions, ebn0_db):
    link = ls.Link(ls.Convolutional(["7", "5"]) >> ls.PSK(4), ls.AWGN(), ls.ViterbiDecoder(decisions))
    row = one_row(link, 4e6, ebn0_db=ebn0_db)
    assert row["ber_low"] < row["ber_union_bound"] < 2 * row["ber_high"] and row["ber_theory"] is None


@pytest.mark.parametrize("code", [ls.Convolutional(), ls.RandomInterleaver(), ls.CRC()], ids=repr)
def test_one_run_leaves_no_length_behind_for_the_next(code):
    bits, (decoder,) = ls.PRBS(9)(300), code.inverse()
    words = [code.run(bits), code.run(bits[:100])]
    (code >> decoder).run(bits[:70])
    for word, length in zip(words, (300, 100), strict=True):
        np.testing.assert_array_equal(decoder.run(word, code=code), bits[:length])


def test_the_checker_gives_its_verdict_after_a_run():
    checker, words = ls.CRCChecker(), ls.CRC().run(np.ones((2, 100), int))
    words[1, 3] ^= 1
    checker.run(words, code=ls.CRC())
    assert checker.passed.tolist() == [[True], [False]]


@pytest.mark.parametrize(("receiver", "note"), [(ls.Demapper(), "hard decisions"), (np.tanh, "With training")])
def test_a_receiver_that_wastes_its_decoder_gets_a_note(receiver, note):
    link = ls.Link(ls.Convolutional() >> ls.PSK(2), ls.AWGN(), receiver)
    assert note in " ".join(ls.sweep(link, ebn0_db=3, stop={"max_bits": 1}).notes)


def assert_on_curve(link, name, levels, bits):
    """Both rates agree, within the scatter of both samples."""
    points = [point for point in reference_curve(name) if float(point["ebn0_db"]) in levels]
    assert len(points) == len(levels)
    for point in points:
        row, frames = one_row(link, bits, ebn0_db=float(point["ebn0_db"])), int(point["frames"])
        spread, mean = SIGMAS * np.sqrt(1 / row["frames"] + 1 / frames), row["bit_errors"] / row["frames"]
        assert abs(row["fer"] - float(point["fer"])) < spread * np.sqrt(row["fer"] * (1 - row["fer"]))
        deviation = np.sqrt(row["bit_errors_squared"] / row["frames"] - mean**2)
        assert abs(mean - int(point["bit_errors"]) / frames) < spread * deviation


def test_the_recursive_code_follows_aff3ct():
    link = ls.Link(ls.Convolutional(["23", "33"], "23") >> ls.PSK(2), ls.AWGN(), ls.BCJRDecoder(), bits=1024)
    assert_on_curve(link, "rsc_23_33_k1024_awgn", [2, 3, 4], 1e6)


@pytest.mark.parametrize(
    ("name", "decoder", "levels"),
    [
        ("wimax_576_288_flooding_spa_i100", ls.LDPCDecoder(iterations=100, schedule="flooding"), [1, 2]),
        ("wimax_576_288_layered_nms_i100", ls.LDPCDecoder("min_sum", 100, scale=0.825), [1, 2]),
        ("wifi_648_540_layered_spa_i20", ls.LDPCDecoder(iterations=20), [3, 3.5]),
        ("wifi_648_540_layered_nms_i10", ls.LDPCDecoder("min_sum", 10, scale=1), [3, 4]),
    ],
)
@pytest.mark.slow
def test_ldpc_follows_aff3ct(name, decoder, levels):
    code = ls.LDPC(reference_file("curves/WIFI_540_648.alist" if "wifi" in name else "curves/WIMAX_288_576.alist"))
    assert_on_curve(ls.Link(code >> ls.PSK(2), ls.AWGN(), decoder), f"ldpc_{name}", levels, 1e6)


def test_ldpc_words_satisfy_a_matrix_with_dependent_rows():
    matrix = (RANDOM(1).random((20, 50)) < 0.2).astype(int)
    code = ls.LDPC(matrix := np.vstack([matrix, matrix[0] ^ matrix[1]]))
    words = code(RANDOM(2).integers(0, 2, (30, code.data_bits)))
    assert code.data_bits == 30 and words.any() and not (words @ matrix.T % 2).any()


@pytest.mark.parametrize("method", ["hard", "maxlog", "exact"])
@pytest.mark.parametrize("modulator", [ls.PSK(2), ls.PSK(8), ls.QAM(64)], ids=repr)
def test_every_demapper_feeds_every_decoder(modulator, method):
    pairs = [
        (ls.Convolutional(), ls.ViterbiDecoder()),
        (ls.Convolutional(terminated=False, puncture="1110"), ls.ViterbiDecoder("hard")),
        (ls.Convolutional(["7", "5"], length=50), ls.BCJRDecoder()),
        (ls.LDPC(), ls.LDPCDecoder()),
        (ls.LDPC(), ls.LDPCDecoder("min_sum")),
        (ls.Hamming(4) >> ls.BlockInterleaver(5, 7), ls.HammingDecoder("soft")),
        (ls.CRC("crc16") >> ls.Repetition(2) >> ls.ConvolutionalInterleaver(3, 2), ls.RepetitionDecoder()),
    ]
    for code, decoder in pairs:
        link = ls.Link(code >> modulator, ls.AWGN(), ls.Demapper(method) >> decoder, bits=701)
        assert one_row(link, 2000, ebn0_db=60)["bit_errors"] == 0, decoder


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ls.Convolutional(["6", "5"]), "catastrophic"),
        (lambda: ls.Convolutional(["91", "121"]), "not octal"),
        (lambda: ls.Convolutional([0o15, 0o17]), "in quotes"),
        (lambda: ls.LDPCDecoder().run(np.ones(1439), code=ls.LDPC()), "whole words"),
        (lambda: ls.ViterbiDecoder().run(np.ones(21), code=ls.Convolutional()), "whole words"),
        (lambda: ls.ViterbiDecoder().run(np.arange(20.0) % 2, code=ls.Convolutional()), "look like bits"),
        (lambda: ls.ViterbiDecoder()([0.5, 1.0]), "needs its encoder"),
        (lambda: ls.ViterbiDecoder().run([3, -2] * 9, code=ls.Convolutional()), "floating-point"),
        (lambda: ls.LDPC("wimax-1440"), "wimax-1440-720"),
        (lambda: ls.LDPC([[1, 2]]), "zeros and ones"),
        (lambda: one_row(ls.Link(ls.Convolutional() >> ls.PSK(2), ls.AWGN(), ls.Turbo()), 1, ebn0_db=1), "interleaver"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(ls.LinksimError, match=message):
        attempt()


@pytest.mark.parametrize("size", [0.7, 1, 3])
def test_sum_product_fills_in_erasures_beside_weak_llrs(size):
    code, bits = ls.LDPC(), RANDOM(1).integers(0, 2, (6, 720))
    llrs = size * (1.0 - 2 * code(bits)) * (RANDOM(2).random((6, 1440)) > 0.15)
    np.testing.assert_array_equal(ls.LDPCDecoder()(llrs, code=code), bits)


@pytest.mark.parametrize("scale", [2.0**-200, 2.0**100, 2.0**1000])
@pytest.mark.parametrize(
    ("code", "decoder"),
    [(ls.Convolutional(length=720), ls.ViterbiDecoder()), (ls.LDPC(), ls.LDPCDecoder("min_sum"))],
)
def test_llrs_at_an_extreme_scale_decode_as_well(code, decoder, scale):
    bits = RANDOM(1).integers(0, 2, (4, 720))
    levels = 1.0 - 2 * code.copy()(bits)
    llrs = levels + RANDOM(2).normal(0, 0.65, levels.shape)
    np.testing.assert_array_equal(decoder.copy()(scale * llrs, code=code), bits)
