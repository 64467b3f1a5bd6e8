"""Equalizers with several inputs and outputs, against closed forms, exhaustive searches and textbook recursions."""

import itertools

import numpy as np
import pytest

import linksim as ls

QPSK = ls.PSK(4)
TWO_INPUTS = np.array([[[0.407, 0.815, 0.407]], [[0.5j, -0.3, 0.6 + 0.2j]]])


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def transmit(taps, count, noise_variance, seed=0, modulator=QPSK):
    """The symbols (transmit, count), and what `taps` (receive, transmit, taps), with time or not, make of them."""
    rng = np.random.default_rng(seed)
    symbols = rng.choice(modulator.points, (taps.shape[1], count))
    late = np.stack([np.pad(symbols, ((0, 0), (lag, 0)))[:, :count] for lag in range(taps.shape[2])], axis=1)
    received = np.sum((taps if taps.ndim == 4 else taps[..., None]) * late, axis=(1, 2))
    return symbols, received + np.sqrt(noise_variance) * gaussian(rng, *received.shape)


def random_taps(*shape):
    return gaussian(np.random.default_rng(1), *shape) / np.sqrt(shape[1] * shape[2])


def fading_link(receiver, transmit=1, receive=2, **settings):
    transmitter = QPSK >> ls.SpatialMultiplexing(transmit) if transmit > 1 else QPSK
    return ls.Link(transmitter, ls.Fading(delays=[0, 1], receive_antennas=receive) >> ls.AWGN(), receiver, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_two_input_designs_reach_their_closed_form_errors(noise):
    spectrum = 1 + np.sum(np.abs(np.fft.fft(TWO_INPUTS[:, 0], 4096)) ** 2, axis=0) / noise
    symbols, received = transmit(TWO_INPUTS, 100_000, noise)
    facts = {"matrix_taps": TWO_INPUTS, "noise_variance": noise, "constellation": QPSK}
    dfe, linear = ls.MMSEDFE(24, 2, feeds_back="sent"), ls.MMSE(41)
    for block, output, biased in (
        (dfe, dfe(received, symbols, **facts), np.exp(-np.mean(np.log(spectrum)))),
        (linear, linear(received, **facts), np.mean(1 / spectrum)),
    ):
        errors = np.abs(output[block.delay :] - symbols[0, : -block.delay]) ** 2
        assert errors.mean() == pytest.approx(biased / (1 - biased), rel=5 / np.sqrt(len(errors)))
    assert dfe.weights.shape == (1, 2, 24) and dfe.feedback_weights.shape == (1, 1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 1, 3), (2, 1, 1), (2, 2, 2), (1, 2, 2), (2, 1, 2, 6)], ids=str)
def test_mlse_equals_an_exhaustive_search(shape):
    taps, count, wrong = random_taps(*shape), 6 // shape[1], 0
    candidates = np.array(list(itertools.product(QPSK.points, repeat=6))).reshape(-1, shape[1], count)
    late = np.stack([np.pad(candidates, ((0, 0), (0, 0), (lag, 0)))[..., :count] for lag in range(shape[2])], axis=2)
    expected = np.sum((taps if taps.ndim == 4 else taps[..., None]) * late[:, None], axis=(2, 3))
    for seed in range(20):
        symbols, received = transmit(taps, count, 1.0, seed)
        best = candidates[np.argmin(np.sum(np.abs(received - expected) ** 2, axis=(1, 2)))]
        assert np.array_equal(np.atleast_2d(ls.MLSE().run(received, matrix_taps=taps, constellation=QPSK)), best)
        wrong += not np.array_equal(best, symbols)
    assert wrong > 3  # The noise is strong enough to test more than the way back to the sent symbols.


def textbook_dfe(received, training, forward, feedback, stride, step, bandwidth):
    """LMS, and the loops of Stojanovic, Catipovic and Proakis."""
    inputs, outputs, gain = len(received), len(training), 8 / 3 * bandwidth
    weights, back = np.zeros((outputs, inputs, forward), complex), np.zeros((outputs, outputs, feedback), complex)
    phases, sums, past = *np.zeros((2, outputs, inputs)), np.zeros((outputs, feedback))
    padded, estimates = np.pad(received, ((0, 0), (forward - 1, 0))), []
    for symbol, time in enumerate(range(forward - 1, received.shape[1], stride)):
        turned = np.exp(-1j * phases)[..., None] * padded[:, time : time + forward][:, ::-1]
        parts = np.sum(weights * turned, axis=2)
        estimates.append(estimate := parts.sum(axis=1) + np.sum(back * past, axis=(1, 2)))
        nearest = QPSK.points[np.argmin(np.abs(estimate[:, None] - QPSK.points), axis=1)]
        wanted = training[:, symbol] if symbol < training.shape[1] else nearest
        error = (wanted - estimate)[:, None]
        leads = np.clip(inputs * np.imag(parts * error.conj()), -1, 1)
        sums += leads
        phases += gain * leads + gain**2 / 2 * sums
        weights += step * error[..., None] * turned.conj()
        back += step * error[..., None] * past.conj()
        past = np.column_stack([wanted, past])[:, :feedback]
    return np.transpose(estimates), weights, back


def own_lms(weights, inputs, error):
    return weights + 0.02 * error * inputs.conj()


@pytest.mark.slow
@pytest.mark.parametrize("rule", [ls.LMS(0.02), own_lms], ids=["shipped", "own"])
@pytest.mark.parametrize(
    ("inputs", "outputs", "feedback", "stride", "bandwidth"),
    [(3, 1, 2, 1, None), (3, 2, 0, 2, None), (3, 2, 2, 1, None), (4, 2, 2, 2, 0.02), (1, 1, 2, 1, 0.02)],
)
def test_adaptive_equalizers_equal_the_textbook_in_chunks(rule, inputs, outputs, feedback, stride, bandwidth):
    symbols, received = transmit(random_taps(inputs, outputs, 2), 300, 0.01)
    received = np.repeat(received, stride, axis=1)
    block = ls.DFE(3, feedback, rule, decision_delay=2, phase_bandwidth=bandwidth)
    block.tell(constellation=QPSK, antennas=inputs, antenna_training=symbols[:, :150], samples_per_symbol=stride)
    output = np.hstack([block(chunk) for chunk in np.split(received, [1, 1, 37, 200], axis=1)])
    expected, weights, back = textbook_dfe(received, symbols[:, :150], 3, feedback, stride, 0.02, bandwidth or 0)
    assert np.allclose(output[..., block.delay :], expected)
    assert np.allclose(block.weights, weights) and np.allclose(block.feedback_weights, back)


@pytest.mark.slow
@pytest.mark.parametrize("block", [ls.MMSE(5), ls.MMSEDFE(4, 2), ls.MLSE()], ids=repr)
@pytest.mark.parametrize("channel", ["known", "estimated", "time-varying"])
def test_model_based_equalizers_separate_two_streams_in_any_chunks(block, channel):
    taps = random_taps(3, 2, 3)
    if channel == "time-varying":
        taps = taps[..., None] * np.exp(0.02j * np.arange(400) * np.arange(-1, 2)[:, None, None, None])
    symbols, received = transmit(taps, 400, 1e-3)
    block = block.replace(channel="estimated", channel_length=3) if channel == "estimated" else block.replace()
    facts = {"constellation": QPSK, "antenna_training": symbols[:, :60], "antennas": 3}
    facts |= {"matrix_taps": taps, "noise_variance": 1e-3, "channel_span": (0, 3)}
    whole = block(received, **{port: fact for port, fact in facts.items() if port in block.ports})
    assert np.abs(whole[:, block.delay :] - symbols[:, : -block.delay]).max() < 0.4
    block.reset()
    assert np.allclose(np.hstack([block(chunk) for chunk in np.split(received, [1, 1, 59, 62, 200], axis=1)]), whole)


@pytest.mark.slow
def test_a_design_for_each_symbol_equals_the_fixed_one_where_the_channel_holds_still():
    taps = random_taps(3, 2, 3)
    received, outputs = transmit(taps, 200, 0.2)[1], []
    for given in (taps, np.stack([taps, taps], axis=3)):
        block = ls.MMSEDFE(5, 1, decision_delay=4)
        outputs.append(block.run(received, matrix_taps=given, noise_variance=0.2, constellation=QPSK))
    assert np.allclose(outputs[0][:, 20:], outputs[1][:, 20:])


@pytest.mark.slow
@pytest.mark.parametrize("hydrophones", [1, 4])
def test_phase_loops_hold_a_doppler_shift_on_which_the_plain_dfe_fails(hydrophones):
    symbols, received = transmit(random_taps(hydrophones, 1, 4), 3000, 0.01 * hydrophones)
    shifts = np.array([0.002, 0.003, 0.0015, -0.001])[:hydrophones, None]
    received = received * np.exp(2j * np.pi * shifts * np.arange(3000))
    wrong = []
    for block in (ls.DFE(8, 3), ls.DFE(8, 3, phase_bandwidth=0.02)):
        output = block.run(received, constellation=QPSK, antennas=hydrophones, training=symbols[0, :400]).ravel()
        wrong.append(np.mean(np.abs(np.angle(output / symbols[0]))[400:-30] > np.pi / 4))
    assert wrong[0] > 0.5 and wrong[1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("block", [ls.MMSE(5), ls.ZeroForcing(5), ls.MMSE(5, channel="estimated")], ids=repr)
def test_each_streams_llrs_are_calibrated(block):
    taps = random_taps(3, 2, 2) * [[1], [0.25]]
    channel = ls.MatrixChannel(taps, axes=["receive", "transmit", "tap"]) >> ls.AWGN()
    receiver = block >> ls.Demapper(method="exact")
    link = ls.Link(QPSK >> ls.SpatialMultiplexing(2), channel, {"own": receiver}, bits=40_000, training=4000)
    wires = link.probe(ebn0_db=0, seed=1)
    bits, llrs = (wires[name][:40_000].reshape(-1, 2, 2) for name in ("random_bits", "own.demapper"))
    predicted = np.sum(1 / (1 + np.exp(np.abs(llrs))), axis=(0, 2))
    counted = np.sum((llrs < 0) != bits, axis=(0, 2))
    assert predicted[1] > 2 * predicted[0] and (np.abs(counted - predicted) < 5 * np.sqrt(predicted)).all()


@pytest.mark.parametrize(
    ("block", "transmit", "message"),
    [
        (ls.MLSE(channel="tracked"), 1, "cannot track"),
        (ls.MMSEDFE(tap_limit=0.3), 1, "one antenna"),
        (ls.Linear(rule="cma"), 2, "butterfly"),
        (ls.Linear(600), 1, "1200 weights"),
        (ls.MMSE(channel="estimated", channel_length=40), 2, "at least 120 training"),
        (ls.Volterra(), 2, "one training sequence"),
        (ls.MonitoredDFE(), 2, "one training sequence"),
        (ls.BCJR(), 1, "one channel"),
        (ls.FilterBank(), 2, "one stream"),
    ],
    ids=repr,
)
def test_what_cannot_work_on_several_antennas_is_refused(block, transmit, message):
    with pytest.raises(ls.LinksimError, match=message):
        fading_link(block, transmit, training=100).probe(ebn0_db=10)


def test_side_information_must_fit_the_antennas():
    facts = {"constellation": QPSK, "training": QPSK.points}
    with pytest.raises(ls.LinksimError, match="expects 3 receive antenna"):
        ls.DFE()(np.ones((2, 50)), antennas=3, **facts)
    with pytest.raises(ls.LinksimError, match="give antenna_training"):
        ls.MLSE()(np.ones((2, 50)), matrix_taps=np.eye(2), **facts)


@pytest.mark.slow
def test_a_links_training_lets_a_rule_with_a_short_memory_separate_the_streams():
    link = fading_link(ls.DFE(3, 1, "nlms"), transmit=2, receive=4, bits=400, training=600)
    assert ls.sweep(link, ebn0_db=15, seed=1, workers=1, stop={"max_bits": 8000}).rows[0]["bit_errors"] == 0


def test_weights_are_there_before_any_signal():
    block = ls.ZeroForcing(1).tell(matrix_taps=[[1, 0.5], [0, 2]])
    assert np.allclose(block.weights[..., 0], np.linalg.inv([[1, 0.5], [0, 2]]))
    assert ls.DFE(5, 2).tell(antennas=4, transmit_antennas=2).weights.shape == (2, 4, 5)
