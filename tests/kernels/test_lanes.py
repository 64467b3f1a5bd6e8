"""Each kernel that runs streams side by side, against a plain twin."""

import json

import numpy as np
import pytest
from scipy import sparse, special

import linksim as ls
from equalizers.survivors import Search, SurvivorDetector, survivor_detector
from linksim.coding.belief_propagation import Graph, _propagate, propagate
from linksim.estimation.tracking import Tracker
from linksim.modem.demapper import soft_demap
from tests.support import SIGMAS, reference_file, transmit


@pytest.mark.parametrize("modulator", [*map(ls.QAM, (8, 16, 32, 128, 1024)), ls.PSK(8), ls.PAM(4)], ids=repr)
@pytest.mark.parametrize("snr_db", [-20, 10, 30, 90])
def test_llrs_in_single_precision_follow_their_definition(modulator, snr_db):
    received = transmit(modulator, [1], 201, snr_db, streams=2)[1]
    received = received.astype(np.complex64 if np.iscomplexobj(received) else np.float32)
    variances = 10 ** (-snr_db / 10) * np.random.default_rng(1).uniform(0.5, 2, received.shape)
    metrics = -(np.abs(received[..., None] - modulator.points) ** 2) / variances[..., None]
    metrics, size = metrics / (1 if np.iscomplexobj(received) else 2), modulator.bits_per_symbol
    ones = (np.arange(1 << size) >> np.arange(size)[::-1, None]) & 1 == 1
    for exact, join in ((True, special.logsumexp), (False, np.max)):
        true = np.stack([join(metrics[..., ~own], axis=2) - join(metrics[..., own], axis=2) for own in ones], axis=2)
        # Rounding grows with the SNR. Past an LLR of 60, only the nearest points count.
        slack = 2e-6 * (1 + np.abs(received) ** 2 / variances + 1 / variances)[..., None] + 1.5 * (np.abs(true) > 58)
        assert (np.abs(soft_demap(received, modulator, variances, exact) - true) <= slack).all()


def noisy_words(code, ebn0_db, count):
    random = np.random.default_rng(1)
    words = code(random.integers(2, size=(count, code.data_bits)))
    variance = words.shape[1] / code.data_bits / 2 / 10 ** (ebn0_db / 10)
    return words, (2 / variance * random.normal(1 - 2.0 * words, np.sqrt(variance))).astype(np.float32)


@pytest.mark.parametrize("scale", [0.8, 0], ids=["min_sum", "sum_product"])
def test_decoding_in_16_bits_loses_no_words_against_double_precision(scale):
    code = ls.LDPC()
    (words, llrs), graph = noisy_words(code, 1.2, 1500), code._design.graph
    quick, plain = propagate(graph, llrs, 50, scale, True), _propagate(graph, llrs, 50, scale, True)[0]
    failed, plainly_failed = ((own != words).any(axis=1) for own in (quick, plain))
    assert plainly_failed.sum() > 100
    assert failed.sum() - plainly_failed.sum() <= SIGMAS * np.sqrt(np.sum(failed != plainly_failed))


def test_sum_product_keeps_sure_bits_whose_totals_outgrow_16_bits():
    """Some bits have 30 checks. If their totals saturated, a word with a few stubborn errors would fall apart."""
    random = np.random.default_rng(1)
    matrix = np.hstack([np.zeros((900, 600)), np.eye(900) + np.eye(900, k=-1)])
    for bit in range(600):
        matrix[random.choice(900, 30 if bit < 60 else 3, replace=False), bit] = 1
    code = ls.LDPC(matrix)
    (words, llrs), graph = noisy_words(code, 2.5, 1500), code._design.graph
    quick, plain = propagate(graph, llrs, 50, 0, True), _propagate(graph, llrs, 50, 0, True)[0]
    excess = np.sum(quick != words, axis=1) - np.sum(plain != words, axis=1)
    assert (plain != words).any() and excess.max() < 0.1 * words.shape[1]


@pytest.mark.parametrize("others", [2, 3, 9])
@pytest.mark.parametrize("largest", [1, 4, 25])
def test_a_check_in_16_bits_sends_what_the_tanh_rule_says(others, largest):
    """The first bit's decision turns where its own LLR cancels the message."""
    random = np.random.default_rng(1)
    llrs = random.uniform(largest / 4, largest, (500, others)) * random.choice([-1, 1], (500, others))
    message = 2 * np.arctanh(np.tanh(llrs / 2).prod(axis=1))
    graph = Graph(np.array([0, others + 1]), np.arange(others + 1))
    slack = (others - 1) * 0.02 + (others + 1) * 0.5 / 174  # Two corrections for each pair, and each LLR's rounding.
    for offset, bit in ((slack, 0), (-slack, 1)):
        word = np.column_stack([offset - message, llrs])
        assert (propagate(graph, word, 1, 0, True)[:, 0] == bit).all()


@pytest.mark.parametrize("change", ["faint", "large", "certain", "erased"])
def test_sum_product_bears_any_range(change):
    code = ls.LDPC()
    words, llrs = noisy_words(code, 3.5, 70)
    chosen = np.random.default_rng(2).random(llrs.shape) < 0.1
    llrs = {
        "faint": np.where(np.arange(70)[:, None] % 2, 1e-4 * (1 - 2.0 * words), llrs),
        "large": 1e4 * llrs,
        "certain": np.where(chosen, 1e300 * (1 - 2.0 * words), llrs),
        "erased": np.where(chosen, 0, llrs),
    }[change]
    assert np.array_equal(propagate(code._design.graph, llrs, 50, 0, True), words)


@pytest.mark.parametrize("scale", [0.8, 0], ids=["min_sum", "sum_product"])
def test_a_word_is_decoded_alike_in_any_company(scale):
    code = ls.LDPC()
    llrs, graph = noisy_words(code, 1, 100)[1], code._design.graph
    apart = [propagate(graph, own, 20, scale, True) for own in np.split(llrs, [1, 40])]
    assert np.array_equal(propagate(graph, llrs, 20, scale, True), np.vstack(apart))


@pytest.mark.parametrize("change", ["scaled", "certain", "erased", "wide"])
def test_min_sum_bears_any_scale_and_range(change):
    code = ls.LDPC()
    words, llrs = noisy_words(code, 3.5, 70)
    chosen = np.random.default_rng(2).random(llrs.shape) < {"wide": 0.6}.get(change, 0.1)
    llrs = {
        "scaled": llrs * np.float32(10) ** np.arange(-35, 35, dtype=np.float32)[:, None],
        "certain": np.where(chosen, 1e30 * (1 - 2.0 * words), llrs),
        "erased": np.where(chosen, 0, llrs),
        "wide": np.where(chosen, 1e9 * (1 - 2.0 * words), llrs),
    }[change]
    assert np.array_equal(propagate(code._design.graph, llrs, 50, 0.8, True), words)


@pytest.mark.parametrize("seed", range(12))
def test_any_check_matrix_gets_its_own_codewords(seed):
    random = np.random.default_rng(seed)
    matrix = (random.random((40, 90)) < random.uniform(0.04, 0.3)).astype(np.uint8)
    matrix[0] = matrix[1] ^ matrix[2] if seed % 2 else matrix[0]
    code = ls.LDPC(matrix)
    data = random.integers(2, size=(130, code.data_bits))
    words = code(data)
    assert code.data_bits >= 50 + seed % 2 and not (words @ matrix.T.astype(int) % 2).any()
    assert np.array_equal(words[:, code._design.data], data)


def dvb_s2_matrix(table, length):
    checks, ones = length - 360 * len(table), []
    for bit in range(length - checks):
        ones += [((address + bit % 360 * checks // 360) % checks, bit) for address in table[bit // 360]]
    ones += [(check, length - checks + check - lag) for check in range(checks) for lag in (0, 1) if check >= lag]
    return sparse.csr_array((np.ones(len(ones), int), np.transpose(ones)))


def test_a_dvb_s2_code_of_64800_bits_encodes_and_decodes(tmp_path):
    tables = json.loads(reference_file("codes/tables/dvbs2_addresses.json").read_text())
    matrix = dvb_s2_matrix(tables["1_2"]["addresses"], 64800)
    sides = [np.split(own.indices + 1, own.indptr[1:-1]) for own in (matrix.tocsc(), matrix)]
    degrees = [[len(row) for row in side] for side in sides]
    rows = [matrix.shape[::-1], map(max, degrees), *degrees, *sides[0], *sides[1]]
    (tmp_path / "a.alist").write_text("\n".join(" ".join(map(str, row)) for row in rows))
    code = ls.LDPC(tmp_path / "a.alist")
    words, llrs = noisy_words(code, 1.6, 3)
    assert code.data_bits == 32400 and not (matrix @ words.T % 2).any()
    assert np.array_equal(ls.LDPCDecoder("min_sum")(llrs, code=code), words[:, :32400])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kalman", "lms", "rls"])
@pytest.mark.parametrize(("modulator", "memory", "depth"), [(ls.PSK(4), 2, 40), (ls.PSK(2), 1, 9), (ls.PSK(8), 1, 25)])
def test_survivors_in_lanes_decide_as_the_plain_search(method, modulator, memory, depth):
    taps, points = np.array([0.8, 0.5j, -0.3]), modulator.points
    received = transmit(modulator, taps, 300, 12, streams=11)[1]
    tracking = Tracker(method).tracking(np.abs(taps) ** 2, 0.06, 0.002)
    first, covariances = np.resize(taps, (1, tracking.size)), 0.01 * tracking.first_state(11, complex)[1]
    settings = Search(len(points) ** memory, memory, True, depth), tracking, first, points, 11, received.dtype
    quick, plain = (kind(*settings, covariances / 100) for kind in (survivor_detector, SurvivorDetector))
    decided = np.hstack([*map(quick, np.split(received, [3, 100], axis=1)), quick.finish()])
    assert type(quick) is not type(plain) and np.array_equal(decided, np.hstack([plain(received), plain.finish()]))


@pytest.mark.parametrize(
    ("modulator", "channel", "options"),
    [
        (ls.PSK(2), ls.FIR("proakis-b"), {}),
        (ls.QAM(16), ls.FIR([1, 0.5j]), {"channel": "estimated"}),
        (ls.PSK(4), ls.Fading(delays=[0, 1], doppler=0.002), {}),
    ],
)
def test_turbo_in_lanes_gives_the_llrs_of_the_plain_passes(monkeypatch, modulator, channel, options):
    sender = ls.Convolutional(["7", "5"], length=200) >> ls.RandomInterleaver() >> modulator
    link = ls.Link(sender, channel >> ls.AWGN(), ls.Turbo(2, **options), bits=600, training=40)
    quick = link.probe(ebn0_db=2)["turbo.turbo"]
    monkeypatch.setattr("equalizers.turbo.fits_lanes", lambda *_: False)
    plain = link.probe(ebn0_db=2)["turbo.turbo"]
    is_doubtful = np.abs(plain) < 10
    assert is_doubtful.sum() > 50 and np.allclose(quick[is_doubtful], plain[is_doubtful], atol=0.1)
    assert np.array_equal(np.sign(quick[~is_doubtful]), np.sign(plain[~is_doubtful]))
