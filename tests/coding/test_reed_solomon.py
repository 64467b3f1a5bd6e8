"""Reed-Solomon codes against published parity, libfec, exhaustive search, the closed form and AFF3CT."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from linksim.coding.galois import PRIMITIVE_POLYNOMIALS
from tests.coding.libfec import LIBRARY, ccsds_parity, libfec_codeword
from tests.support import SIGMAS, assert_binomial, missing, one_row, reference_curve, reference_file, standard_error

RANDOM = np.random.default_rng


def bits_of(symbols, size, is_lowest_first=False):
    places = np.arange(size)[:: 1 if is_lowest_first else -1]
    return (np.asarray(symbols)[..., None] >> places & 1).astype(np.uint8).ravel()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kp4", "kr4", "dvb"])
def test_parity_equals_the_published_vectors(name):
    vector = json.loads(reference_file("codes/vectors/reed_solomon.json").read_text())[name]
    word, size = vector["message"] + vector["parity"], vector["symbol_bits"]
    named = ls.ReedSolomon(standard=name)
    assert named.encode_symbols(vector["message"]).tolist() == word
    for code, order in ((named, name != "dvb"), (ls.ReedSolomon(vector["n"], vector["k"]), False)):
        assert np.array_equal(code.run(bits_of(vector["message"], size, order)), bits_of(word, size, order))


@pytest.mark.slow
@pytest.mark.parametrize("size", range(2, 17))
def test_every_field_encodes_as_libfec_and_corrects_to_the_limit(size):
    if not LIBRARY:
        missing("libfec is not installed")
    rng, order = RANDOM(size), (1 << size) - 1
    n = int(rng.integers(3, min(order, 700) + 1))
    parity, first_root = int(rng.integers(1, min(n, 80))), int(rng.integers(min(order, 999)))
    code = ls.ReedSolomon(n, n - parity, symbol_bits=size, first_root=first_root, root_step=2)
    messages = rng.integers(order + 1, size=(37, n - parity))
    words = code.encode_symbols(messages)
    assert np.array_equal(words[-1], libfec_codeword(messages[-1], n, PRIMITIVE_POLYNOMIALS[size], first_root, 2))
    assert np.array_equal(code.run(bits_of(messages, size)), bits_of(words, size))
    erasures = rng.integers(parity + 1, size=(37, 1))
    ranks = rng.permuted(np.tile(np.arange(n), (37, 1)), axis=1)
    is_erased, is_hit = ranks < erasures, ranks < erasures + (parity - erasures) // 2
    received = words ^ is_hit * rng.integers(np.where(is_erased, 0, 1), order + 1)
    decoded, corrected = code.decode_symbols(received, is_erased)
    assert np.array_equal(decoded, messages)
    assert np.array_equal(corrected, (received != words).sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "depth"), [(255, 1), (200, 5)])
def test_ccsds_equals_libfec_in_the_dual_basis(n, depth):
    if not LIBRARY:
        missing("libfec is not installed")
    code, data = ls.ReedSolomon(n, standard="ccsds", interleave=depth), RANDOM(1).integers(256, size=(n - 32, depth))
    sent = code.run(bits_of(data, 8))
    assert np.array_equal(sent, bits_of(np.vstack([data, np.transpose([ccsds_parity(own) for own in data.T])]), 8))
    sent[80 : 80 + 16 * 8 * depth] ^= 1
    assert np.array_equal(ls.ReedSolomonDecoder().run(sent, code=code), bits_of(data, 8))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "k"), [(7, 3), (6, 3), (5, 1), (4, 3)])
def test_any_word_decodes_as_by_exhaustive_search(n, k):
    code, rng = ls.ReedSolomon(n, k, first_root=3), RANDOM(n)
    messages = np.array(list(itertools.product(range(8), repeat=k)))
    received, erased = rng.integers(8, size=(3000, n)), rng.random((3000, n)) < 0.25
    differs = received[:, None] != code.encode_symbols(messages)
    costs = 2 * (differs & ~erased[:, None]).sum(axis=2) + erased.sum(axis=1, keepdims=True)
    is_near = costs.min(axis=1) <= n - k
    decoded, corrected = code.decode_symbols(received, erased)
    assert np.array_equal(corrected >= 0, is_near)
    assert np.array_equal(decoded, np.where(is_near[:, None], messages[costs.argmin(axis=1)], received[:, :k]))


def aff3ct_point(n, k, ebn0_db):
    """Its frames, frame errors and BER."""
    if n == 511:
        lines = reference_file("codes/curves/RS_N511_K481_algebraic_T15.txt").read_text().splitlines()
        table = [line.replace("||", "|").split("|") for line in lines if "||" in line and not line.startswith("#")]
        return next((float(own[2]), float(own[4]), float(own[5])) for own in table if float(own[1]) == ebn0_db)
    point = next(own for own in reference_curve(f"rs_{n}_{k}_awgn") if float(own["ebn0_db"]) == ebn0_db)
    return float(point["frames"]), float(point["frame_errors"]), float(point["ber"])


@pytest.mark.slow
@pytest.mark.parametrize(("n", "k", "ebn0_db"), [(31, 23, 4.6), (255, 223, 5.4), (255, 239, 6.0), (511, 481, 6.0)])
def test_error_rates_match_the_closed_form_and_aff3ct(n, k, ebn0_db):
    row = one_row(ls.Link(ls.ReedSolomon(n, k) >> ls.PSK(2)), 8e6, ebn0_db=ebn0_db)
    raw = stats.norm.sf(np.sqrt(2 * k / n * 10 ** (ebn0_db / 10)))
    failure = stats.binom.sf((n - k) // 2, n, 1 - (1 - raw) ** n.bit_length())
    assert_binomial(row["codeword_errors"], row["codewords"], failure)
    frames, errors, ber = aff3ct_point(n, k, ebn0_db)
    assert abs(row["cer"] - errors / frames) < SIGMAS * np.sqrt(failure * (1 / frames + 1 / row["frames"]))
    assert abs(row["ber"] - ber) < SIGMAS * standard_error(row) * np.sqrt(1 + row["frames"] / frames)


@pytest.mark.slow
def test_erasures_from_llrs_match_the_closed_form():
    link = ls.Link(ls.ReedSolomon(63, 39) >> ls.PSK(2), ls.AWGN(), ls.ReedSolomonDecoder(erasure_threshold=0.5))
    row = one_row(link, 3e6, esn0_db=2)
    mean = 4 * 10**0.2
    right, wrong = stats.norm.sf(0.5, mean, np.sqrt(2 * mean)), stats.norm.cdf(-0.5, mean, np.sqrt(2 * mean))
    kept, erasures = (right + wrong) ** 6, np.arange(25)
    fits = stats.binom.cdf((24 - erasures) // 2, 63 - erasures, 1 - right**6 / kept)
    assert_binomial(row["codeword_errors"], row["codewords"], 1 - stats.binom.pmf(erasures, 63, 1 - kept) @ fits)


@pytest.mark.slow
def test_the_least_reliable_symbols_are_erased_first():
    code = ls.ReedSolomon(7, 3)
    llrs = np.repeat([-0.2, 0.5, -0.1, 0.6, 0.7, 0.8, -5.0], 3)
    assert not ls.ReedSolomonDecoder(1, max_erasures=2).run(llrs, code=code).any()
    assert ls.ReedSolomonDecoder(1).run(llrs, code=code).any()
    with pytest.raises(ls.LinksimError, match="gets bits"):
        ls.ReedSolomonDecoder(1).run(np.zeros(21, int), code=code)


@pytest.mark.slow
def test_as_an_outer_code_it_gains_from_interleaving():
    def row(depth):
        outer = ls.ReedSolomon(standard="ccsds", interleave=depth)
        return one_row(ls.Link(outer >> ls.Convolutional(["171", "133"]) >> ls.PSK(2)), 2e6, ebn0_db=2.2)

    plain, deep = row(1), row(5)
    assert deep["cer_high"] < plain["cer_low"]
    assert deep["codewords"] == 5 * deep["frames"] and deep["burst_symbol_bits"] == 8
    assert sum(deep["wrong_symbols"][17:]) == deep["codeword_errors"]


def test_forneys_interleaver_can_keep_bytes_whole():
    octets, interleaver = RANDOM(2).integers(256, size=120), ls.ConvolutionalInterleaver(3, 2, symbol_bits=8)
    sent = interleaver.run(bits_of(octets, 8))
    assert np.array_equal(sent, bits_of(ls.ConvolutionalInterleaver(3, 2).run(octets), 8))
    assert np.array_equal(ls.Deinterleaver().run(sent, code=interleaver)[:960], bits_of(octets, 8))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"n": 100}, "needs k"),
        ({"n": 223, "k": 255}, "n first"),
        ({"n": 20, "standard": "kp4"}, "k must lie"),
        ({"n": 300, "k": 280, "symbol_bits": 8}, "at most 255 symbols"),
        ({"field_polynomial": 0x11B}, "not primitive"),
        ({"field_polynomial": 0x11C}, "not primitive"),
        ({"field_polynomial": 0x1D, "symbol_bits": 8}, "highest term"),
        ({"root_step": 5}, "repeats"),
        ({"dual_basis": True}, "CCSDS"),
        ({"n": 65535, "k": 5}, "limit"),
    ],
)
def test_an_impossible_code_is_refused(parameters, words):
    with pytest.raises(ls.LinksimError, match=words):
        ls.ReedSolomon(**parameters)


@pytest.mark.parametrize("message", [[1, 2], [1, 2, 8], [1, 2, -1], [1.0, 2, 3], "abc", [[1, 2, 3], [1]], 3])
def test_what_is_no_message_is_refused(message):
    with pytest.raises(ls.LinksimError, match="3 whole numbers from 0 to 7"):
        ls.ReedSolomon(7, 3).encode_symbols(message)


def test_positions_are_not_taken_for_a_mask_of_erasures():
    with pytest.raises(ls.LinksimError, match="True or False"):
        ls.ReedSolomon(7, 3).decode_symbols(np.zeros(7, int), [1, 2])
