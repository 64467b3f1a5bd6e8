"""Blocks on their own, with several antennas."""

import pickle

import numpy as np
import pytest

import linksim as ls
from tests.support import assert_mean

SIGNAL = np.random.default_rng(1).normal(size=(3, 2, 60, 2)) @ [1, 1j]


def feedback():
    wires = [("input", "add.first"), ("add", "output"), ("add", "wait"), ("wait", "gain"), ("gain", "add.second")]
    return ls.Graph({"add": ls.Add(), "wait": ls.Delay(5), "gain": ls.Gain(0.3j)}, wires)


@pytest.mark.parametrize("block", [ls.Delay(2), ls.Function(np.cumsum), ls.Gain(2) >> ls.Delay(1), feedback()], ids=str)
def test_an_ordinary_block_treats_each_antenna_as_a_stream(block):
    np.testing.assert_array_equal(block.run(SIGNAL), block.run(SIGNAL.reshape(6, -1)).reshape(SIGNAL.shape))


def test_each_antenna_has_noise_of_its_own_and_the_first_keeps_that_of_the_stream():
    noise = ls.AWGN(variance=1).reset(5)(0 * SIGNAL)
    np.testing.assert_array_equal(noise[:, 0], ls.AWGN(variance=1).reset(5)(0 * SIGNAL[:, 0]))
    np.testing.assert_array_equal(noise[2:], ls.AWGN(variance=1).reset(5, 2)(0 * SIGNAL[2:]))
    assert len(np.unique(noise)) == noise.size


@pytest.mark.parametrize(
    "block", [ls.CarrierOffset(0.01, "random"), ls.PhaseNoise(1e-3), ls.ClockOffset(random_delay_symbols=1)], ids=str
)
def test_the_antennas_of_one_radio_share_its_oscillators(block):
    output = block.reset(1)(np.broadcast_to(SIGNAL[0, 0], SIGNAL.shape))
    np.testing.assert_array_equal(output[:, 0], output[:, 1])
    assert not np.allclose(output[0], output[1])


def test_the_number_of_antennas_stays_until_a_reset():
    block = ls.Delay(1)
    block(SIGNAL)
    with pytest.raises(ls.LinksimError, match="holds 2 antenna"):
        block(SIGNAL.reshape(2, 3, -1))
    assert block.reset()(SIGNAL[0]).shape == (2, 60)


def test_multiplexing_and_its_inverse_give_the_symbols_back_in_any_chunks():
    chain = ls.Gain(1) >> ls.SpatialMultiplexing(3) >> ls.SpatialDemultiplexing()
    chunks = [chain(part) for part in np.split(SIGNAL[0], [0, 1, 5, 5, 31], axis=1)]
    np.testing.assert_array_equal(np.hstack(chunks), SIGNAL[0])


@pytest.mark.parametrize("motion", [{}, {"block_length": 7}, {"doppler": 0.02, "k_factor": 2, "line_doppler": 0.5}])
@pytest.mark.parametrize("delays", [[0], [0, 1.7]])
def test_matrix_fading_applies_its_true_taps_in_any_chunks_and_batches(delays, motion):
    channel = ls.Fading(delays, transmit_antennas=2, receive_antennas=3, receive_correlation=0.5j, seed=1, **motion)
    taps = channel.true_taps(60, streams=3)
    delayed = np.stack([np.pad(SIGNAL, ((0, 0), (0, 0), (lag, 0)))[..., :60] for lag in range(taps.shape[3])], axis=2)
    expected = np.einsum("srtkn,stkn->srn", taps, delayed)
    start = [channel(part) for part in np.split(SIGNAL[..., :31], [0, 1, 9], axis=2)]
    rest = pickle.loads(pickle.dumps(channel))(SIGNAL[..., 31:])
    np.testing.assert_allclose(np.concatenate([*start, rest], axis=2), expected, atol=1e-9)
    np.testing.assert_allclose(channel.reset(first_stream=2)(SIGNAL[2]), expected[2], atol=1e-6)


def test_matrix_fading_has_the_kronecker_covariance_and_the_stated_line_of_sight():
    receive, transmit = np.array([[1, 0.6j], [-0.6j, 1]]), np.array([[1, 0.3 - 0.4j], [0.3 + 0.4j, 1]])
    line = np.array([[1, 1j], [1, -1]])
    settings = {"receive_correlation": receive, "transmit_correlation": 0.3 + 0.4j, "line_of_sight": 5 * line}
    channel = ls.Fading(transmit_antennas=2, receive_antennas=2, k_factor=3, seed=1, **settings)
    gains = channel.true_taps(1, streams=20_000).reshape(-1, 4) * np.sqrt(2)
    expected = (np.kron(receive, transmit) + 3 * np.outer(line, line.conj())) / 4
    assert_mean(gains[:, :, None] * gains[:, None].conj(), expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"receive_correlation": 1.2}, "magnitude of at most 1"),
        ({"receive_correlation": [[1, 0.5], [0.2, 1]]}, "conjugate transpose"),
        ({"receive_correlation": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        ({"receive_correlation": [[2, 0], [0, 2]]}, "ones on its diagonal"),
        ({"receive_correlation": [[1, 0], [0]]}, "equally long rows"),
        ({"receive_correlation": np.eye(3)}, "3 rows, but there are 2"),
        ({"line_of_sight": [[1], [1]]}, "add k_factor"),
        ({"line_of_sight": [[1, 1]], "k_factor": 1, "transmit_antennas": 1}, "receive, transmit"),
        ({"transmit_antennas": 64, "delays": list(range(200))}, "the limit is"),
    ],
)
def test_impossible_antennas_are_refused(settings, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Fading(receive_antennas=2, **settings)


@pytest.mark.parametrize(("antennas", "training"), [(2, 10), (3, 12), (4, 16), (3, "zadoff-chu-31")])
def test_training_is_orthogonal_among_the_antennas(antennas, training):
    rows = (ls.QAM(16) >> ls.SpatialMultiplexing(antennas) >> ls.Training(training))(np.zeros(4 * antennas, int))[
        :, :-1
    ]
    products = rows @ rows.conj().T
    np.testing.assert_allclose(products, products[0, 0] * np.eye(antennas), atol=1e-9)
