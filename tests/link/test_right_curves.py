"""Links whose curves once looked right at a high SNR alone, against NumPy or a closed form."""

import numpy as np
import pytest
from scipy import signal

import linksim as ls
from tests.link import by_hand
from tests.support import SIGMAS, assert_ber, one_row, rows_by_receiver, standard_error

pytestmark = pytest.mark.slow
CODE = ls.Convolutional(["7", "5"]) >> ls.RandomInterleaver()
PROAKIS_B = np.array([0.407, 0.815, 0.407])


def assert_agrees(row, errors):
    """`errors` are those of an independent run, as (frames, bits)."""
    rates = errors.mean(axis=1)
    assert row["bit_errors"] > 100 and errors.sum() > 100
    assert abs(row["ber"] - rates.mean()) < SIGMAS * np.hypot(standard_error(row), rates.std() / np.sqrt(len(rates)))


def coded_over_gains(gains_of, ebn0_db, frames=400, bits=1022):
    """Errors of the code (7, 5) on QPSK, where each symbol has its own known gain."""
    random = np.random.default_rng(2)
    sent = random.integers(2, size=(frames, bits))
    coded, order = by_hand.encode(sent), random.permutation(2 * bits + 4)
    gains = np.repeat(gains_of(random, frames, bits + 2), 2, axis=1)
    variance = 1 / 10 ** (ebn0_db / 10)
    received = gains * (1 - 2 * coded[:, order]) + random.normal(0, np.sqrt(variance), coded.shape)
    return by_hand.decode((2 * gains * received / variance)[:, np.argsort(order)], np.maximum)[0] != sent


def test_each_subcarriers_variance_reaches_the_decoder_through_any_later_block():
    gains = np.abs(np.fft.fft([1, 0.9], 64)) / np.hypot(1, 0.9)
    errors = coded_over_gains(lambda random, frames, count: np.resize(gains, (frames, count)), 6)
    receivers = {
        "plain": None,
        "mmse": ls.MMSE(),
        "zero_forcing": ls.ZeroForcing(),
        "bcjr": ls.BCJR(),
        "loop": ls.DecisionDirectedLoop(),
        "own": [ls.OFDMReceiver(), lambda signal: 2 * signal],
    }
    link = ls.Link(CODE >> ls.PSK(4) >> ls.OFDM(), ls.FIR([1, 0.9]) >> ls.AWGN(), receivers)
    for row in rows_by_receiver(link, 4e5, ebn0_db=6).values():
        assert_agrees(row, errors)


def test_a_fades_variance_reaches_the_decoder_through_a_gain_and_a_delay():
    def clarke(random, frames, count):
        angles, phases = random.uniform(0, 2 * np.pi, (2, frames, 1, 32))
        turns = 2 * np.pi * 0.01 * np.cos(angles) * np.arange(count)[:, None] + phases
        return np.abs(np.exp(1j * turns).sum(axis=-1)) / np.sqrt(32)

    receivers = {"one_tap": ls.OneTap(), "gain": ls.OneTap() >> ls.Gain(1.0)}
    receivers["late"] = ls.OneTap() >> ls.Gain(0.3j) >> ls.Delay(5)
    link = ls.Link(CODE >> ls.PSK(4), ls.Fading(doppler=0.01) >> ls.AWGN(), receivers, bits=1022)
    errors = coded_over_gains(clarke, 5)
    for row in rows_by_receiver(link, 4e5, ebn0_db=5).values():
        assert_agrees(row, errors)


@pytest.mark.parametrize(
    ("channel", "taps", "ebn0_db"),
    [
        (ls.FIR([1, 0, 0, 0, 0.6]), [1, 0.6], 10),
        (ls.FIR([0, 0.7, 0, 0, 0, 1, 0, 0, 0, 0.2]), [0.7, 1, 0.2], 10),
        (ls.FIR("proakis-b", spacing="symbol"), PROAKIS_B, 10),
    ],
)
def test_taps_a_symbol_apart_after_a_nyquist_pulse_are_the_symbol_rate_link(channel, taps, ebn0_db):
    link = ls.Link(ls.PSK(2) >> ls.Pulse("rrc", 4), channel >> ls.AWGN(), ls.MMSE(15))
    assert_agrees(one_row(link, 1e6, ebn0_db=ebn0_db), by_hand.wiener_errors(taps, ebn0_db, 15))


def test_downsample_takes_the_phase_that_it_is_given():
    receivers = {f"{phase}": [ls.Downsample(phase), ls.MMSE(15)] for phase in range(4)} | {"default": ls.MMSE(15)}
    link = ls.Link(ls.PSK(2) >> ls.Pulse("rrc", 4), ls.FIR([1, 0, 0, 0, 0.6]) >> ls.AWGN(), receivers)
    errors = {name: row["bit_errors"] for name, row in rows_by_receiver(link, 2e5, ebn0_db=8).items()}
    assert errors["default"] == min(errors.values()) < max(errors.values()) / 2


@pytest.mark.parametrize(("spacing", "is_noted"), [({}, True), ({"spacing": "symbol"}, False)])
def test_a_named_channel_after_a_pulse_is_noted_unless_its_spacing_is_given(spacing, is_noted):
    link = ls.Link(ls.PSK(2) >> ls.Pulse(), ls.FIR("proakis-b", **spacing) >> ls.AWGN(), ls.MMSE(15))
    assert any("spacing" in note for note in ls.sweep(link, ebn0_db=4).notes) == is_noted


@pytest.mark.parametrize(
    ("waveform", "channel"),
    [
        (ls.OFDM(), ls.Fading(delays=[0, 2, 5, 9], doppler=0.002)),
        (ls.OFDM(), ls.PhaseNoise(1e-3, rms_deg=10)),
        (ls.OFDM(), ls.Interferer(10)),
        (ls.OFDM(64, 2), ls.FIR([1, 0, 0, 0.5, *[0] * 8, 0.5])),
    ],
    ids=["doppler", "phase noise", "interferer", "short prefix"],
)
def test_ldpc_is_no_worse_with_less_noise_where_an_impairment_remains(waveform, channel):
    receivers = {"default": None, "min_sum": ls.LDPCDecoder("min_sum")}  # Min-sum does not depend on the LLRs' scale.
    link = ls.Link(ls.LDPC() >> ls.QAM(16) >> waveform, channel >> ls.AWGN(), receivers)
    results = ls.sweep(link, ebn0_db=[20, 30, 40], stop={"max_bits": 2e5, "bit_errors": 1e9}, workers=1)
    failed = results["min_sum"]["frame_errors"].max()
    assert results["default"]["frame_errors"].max() <= failed + SIGMAS * np.sqrt(failed)


def test_turbo_undoes_a_differential_encoder():
    random, bits, ebn0_db, taps = np.random.default_rng(3), 500, 4, PROAKIS_B
    sent, variance = random.integers(2, size=(200, bits)), np.sum(taps**2) / 10 ** (ebn0_db / 10)
    orders = random.permuted(np.tile(np.arange(2 * bits + 4), (200, 1)), axis=1)
    steps = np.take_along_axis(by_hand.encode(sent), orders, 1)
    levels = 1 - 2 * (np.cumsum(np.hstack([np.zeros((200, 2), int), steps, random.integers(2, size=(200, 2))]), 1) % 2)
    received = signal.lfilter(taps, 1, levels)[:, 2:]
    metrics = by_hand.channel_metrics(received + random.normal(0, np.sqrt(variance), received.shape), taps, variance)
    step, prior = by_hand.register(2)[:, 0] ^ by_hand.register(2)[:, 1], np.zeros(received.shape)
    for _ in range(3):
        extrinsic = by_hand.llrs_of(by_hand.branch_scores(metrics - prior[..., None] * step), step) - prior
        decided, llrs = by_hand.decode(np.take_along_axis(extrinsic, np.argsort(orders), 1))
        prior[:, :-2] = np.take_along_axis(llrs, orders, 1)
    sender = CODE >> ls.DifferentialEncoder() >> ls.PSK(2)
    link = ls.Link(sender, ls.FIR("proakis-b") >> ls.AWGN(), ls.Turbo(2), bits=bits)
    assert_agrees(one_row(link, 1e5, ebn0_db=ebn0_db), decided != sent)
    assert one_row(link, 2e4, ebn0_db=25)["bit_errors"] == 0


@pytest.mark.parametrize("ebn0_db", [10, 30])
def test_comb_pilots_cost_under_3_db_against_the_closed_form_of_a_known_channel(ebn0_db):
    def rayleigh(level_db):
        return (1 - np.sqrt(1 / (1 + 10 ** (-level_db / 10)))) / 2

    receivers = {"estimated": ls.OFDMReceiver("estimated"), "known": None}
    channel = ls.Fading(delays=[0, 2, 5, 9], doppler=0) >> ls.AWGN()
    link = ls.Link(ls.PSK(4) >> ls.OFDM(64, 16, pilot_spacing=4), channel, receivers, bits=192)
    rows = rows_by_receiver(link, 2e6, ebn0_db=ebn0_db)
    assert_ber(rows["known"], rayleigh(ebn0_db))
    assert rayleigh(ebn0_db) < rows["estimated"]["ber"] < rayleigh(ebn0_db - 3)


def test_receivers_that_know_the_channel_know_the_noises_color():
    random, pole, ebn0_db = np.random.default_rng(4), 0.9, 0
    sent, variance = random.integers(2, size=(1000, 1003)), 1.25 / 2 / 10 ** (ebn0_db / 10) * (1 - pole**2)
    whitened = np.convolve([1, 0.5], [1, -pole])
    received = signal.lfilter(whitened, 1, 1 - 2 * np.pad(sent, ((0, 0), (2, 0))))[:, 2:]
    metrics = by_hand.channel_metrics(received + random.normal(0, np.sqrt(variance), sent.shape), whitened, variance)
    llrs = by_hand.llrs_of(by_hand.branch_scores(metrics, np.maximum), by_hand.register(2)[:, 0], np.maximum)
    receivers = {"mlse": ls.MLSE(), "mmse": ls.MMSE(15), "rls": ls.Linear(15)}
    link = ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.ColoredNoise(pole), receivers, training=500)
    rows = rows_by_receiver(link, 4e5, ebn0_db=ebn0_db)
    assert_agrees(rows["mlse"], ((llrs < 0) != sent)[:, :1000])
    assert rows["mlse"]["ber"] < rows["mmse"]["ber"] < rows["rls"]["ber"]


def test_two_fading_branches_summed_in_a_graph_are_one_rayleigh_channel():
    blocks = {"a": ls.Fading(doppler=0.01), "b": ls.Fading(doppler=0.01), "sum": ls.Add()}
    wires = [("input", "a"), ("input", "b"), ("a", "sum.first"), ("b", "sum.second"), ("sum", "output")]
    row = one_row(ls.Link(ls.PSK(2), ls.Graph(blocks, wires) >> ls.AWGN()), 1e6, ebn0_db=10)
    assert_ber(row, (1 - np.sqrt(10 / 11)) / 2)


def test_evm_ranks_receivers_whatever_their_bias():
    receivers = {"mmse": ls.MMSE(15), "rls": ls.Linear(15), "zero_forcing": ls.ZeroForcing(15)}
    link = ls.Link(ls.PSK(4), ls.FIR([1, 0.7]) >> ls.AWGN(), receivers, training=500)
    found = ls.analyze(link, ebn0_db=6)
    evm = {name: found[name]["evm"] for name in receivers}
    assert evm["mmse"] < evm["rls"] < evm["zero_forcing"]


@pytest.mark.parametrize("training", [0, 50])
def test_prefixes_are_dropped_after_an_equalizer_that_gives_llrs(training):
    link = ls.Link(ls.QAM(16) >> ls.CyclicPrefix(), ls.Delay(3) >> ls.AWGN(), ls.BCJR(), training=training)
    assert_ber(one_row(link, 1e5, ebn0_db=6), ls.theory_ber(ls.QAM(16), 6))


def test_a_level_or_phase_loop_is_not_thrown_by_the_noise_of_a_dead_subcarrier():
    later = {"agc": ls.AGC(), "costas": ls.Costas(), "plain": None}
    receivers = {name: [ls.OFDMReceiver(), block] for name, block in later.items()}
    link = ls.Link(CODE >> ls.QAM(16) >> ls.OFDM(64, 8), ls.FIR("proakis-b") >> ls.AWGN(), receivers)
    rows = rows_by_receiver(link, 2e5, ebn0_db=12)
    for name in ("agc", "costas"):
        assert_ber(rows[name], rows["plain"]["ber"])
