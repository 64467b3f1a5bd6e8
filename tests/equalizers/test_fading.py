import itertools

import numpy as np
import pytest

import linksim as ls
from linksim.estimation.tracking import resonance
from linksim.link.link import layout_of
from tests.support import one_row, rows_by_receiver

QPSK = ls.PSK(4)


def faded(count, noise, doppler=0.05, seed=1):
    """Symbols, the matrix from them to the samples, the taps, and the samples."""
    rng, taps = np.random.default_rng(seed), ls.Fading([0, 1, 2], doppler=doppler, seed=seed).true_taps(count)
    symbols, matrix = rng.choice(QPSK.points, count), sum(np.diag(taps[lag, lag:], -lag) for lag in range(3))
    return symbols, matrix, taps, matrix @ symbols + rng.normal(size=(count, 2)) @ [1, 1j] * np.sqrt(noise / 2)


@pytest.mark.parametrize("seed", range(4))
def test_sequence_detectors_on_moving_taps_equal_exhaustive_search(seed):
    _, matrix, taps, received = faded(6, 0.5, seed=seed)
    labels = np.array(list(itertools.product(range(4), repeat=6)))
    costs = np.sum(np.abs(received - QPSK.points[labels] @ matrix.T) ** 2, axis=1)
    for block in (ls.MLSE(), ls.ReducedState(), ls.MAlgorithm()):
        facts = {"noise_variance": 0.5} if "noise_variance" in block.ports else {}
        decided = block.run(received, moving_taps=taps, constellation=QPSK, **facts)
        np.testing.assert_allclose(decided, QPSK.points[labels[np.argmin(costs)]])
    bits, weights = np.stack([labels >> 1, labels & 1], axis=2).reshape(len(labels), -1), np.exp(-costs / 0.5)
    llrs = ls.BCJR().run(received, moving_taps=taps, constellation=QPSK, noise_variance=0.5)
    np.testing.assert_allclose(llrs, np.log(weights @ (1 - bits) / (weights @ bits)), atol=1e-9)


@pytest.mark.parametrize(
    ("block", "feedback"), [(ls.MMSE(7, decision_delay=4), 0), (ls.MMSEDFE(7, 1, "sent", decision_delay=4), 1)]
)
def test_wiener_equalizers_on_moving_taps_solve_their_equations_at_every_sample(block, feedback):
    symbols, matrix, taps, received = faded(40, 0.1)
    output = block(*(received, symbols)[: 1 + feedback], moving_taps=taps, constellation=QPSK, noise_variance=0.1)
    for now in range(12, 40):
        rows, known = matrix[now - 6 : now + 1].copy(), slice(now - 4 - feedback, now - 4)
        samples = received[now - 6 : now + 1] - rows[:, known] @ symbols[known]
        rows[:, known] = 0
        weights = np.linalg.solve(rows @ rows.conj().T + 0.1 * np.eye(7), rows[:, now - 4])
        assert output[now] == pytest.approx(np.vdot(weights, samples) / np.vdot(weights, rows[:, now - 4]))


def test_trackers_equal_their_textbook_recursions():
    symbols, _, _, received = faded(300, 0.01, doppler=0.005)
    regressors = np.column_stack([np.pad(symbols, (lag, 0))[:300] for lag in range(3)])
    lms = ls.track_channel(received, symbols, 3, "lms", step=0.1).T
    errors = received - np.sum(lms * regressors, axis=1)
    np.testing.assert_allclose(
        np.diff(lms, axis=0)[20:], (0.1 * errors[:, None] * regressors.conj())[20:-1], atol=1e-12
    )

    weights = 0.9 ** (np.arange(299)[::-1] / 2)
    expected = np.linalg.lstsq(weights[:, None] * regressors[:299], weights * received[:299])[0]
    np.testing.assert_allclose(
        ls.track_channel(received, symbols, 3, "rls", forgetting=0.9)[:, -1], expected, atol=1e-9
    )

    model, power = resonance(0.005), np.mean(np.abs(received) ** 2) / 3  # Gustafsson, example 8.6.
    step, state = np.kron([[model.first, model.second], [1, 0]], np.eye(3)), np.zeros(6)
    covariance = power * np.kron([[1, model.correlation], [model.correlation, 1]], np.eye(3))
    kalman = ls.track_channel(received, symbols, 3, doppler=0.005, noise_variance=0.01).T
    for row, sample, taps in zip(np.pad(regressors, ((0, 0), (0, 3))), received, kalman, strict=True):
        np.testing.assert_allclose(taps, state[:3], atol=1e-8)
        gain = covariance @ row.conj() / (row @ covariance @ row.conj() + 0.01)
        state = step @ (state + gain * (sample - row @ state))
        covariance = step @ (covariance - np.outer(gain, row @ covariance)) @ step.T + np.diag(
            [model.drive * power] * 3 + [0] * 3
        )


def test_the_ar_model_tracks_best_and_default_gains_are_near_the_best():
    symbols, channel = QPSK(ls.RandomBits(seed=1)(40_000)), ls.Fading([0, 1], doppler=0.002, seed=1)
    received, taps = ls.AWGN(snr_db=20, seed=1)(channel(symbols)), channel.true_taps(20_000)

    def error(tracker, **settings):
        return np.mean(
            np.abs(ls.track_channel(received, symbols, 2, tracker, doppler=0.002, **settings) - taps)[:, 100:] ** 2
        )

    assert error("kalman") < 0.4 * min(error("lms"), error("rls"))
    assert error("lms") < 1.2 * min(error("lms", step=step) for step in (0.05, 0.1, 0.2, 0.3, 0.4))


@pytest.mark.slow
def test_tracked_receivers_come_near_the_known_channel_where_an_estimate_fails():
    receivers = {"known": ls.MLSE(), "estimated": ls.MLSE(channel="estimated")}
    for tracker in ("lms", "rls", "kalman"):
        receivers |= {f"mlse {tracker}": ls.MLSE(tracker=tracker), f"dfe {tracker}": ls.MMSEDFE(4, 2, tracker=tracker)}
    link = ls.Link(ls.PSK(2), ls.Fading([0, 1, 2], doppler=0.001) >> ls.AWGN(), receivers, training=30, bits=400)
    rows = rows_by_receiver(link, 2e5, ebn0_db=12)
    three_db_worse = one_row(ls.Link(ls.PSK(2), layout_of(link).channel, ls.MLSE(), bits=400), 4e5, ebn0_db=9)["ber"]
    assert rows.pop("estimated")["ber"] > 0.03
    assert rows["mlse kalman"]["ber"] < three_db_worse
    assert all(row["ber"] < 0.015 and row["told_true_channel"] == (name == "known") for name, row in rows.items())


@pytest.mark.slow
@pytest.mark.parametrize(("doppler", "variance"), [(1e-6, 0.05), (1e-3, 0.02), (1e-2, 3e-4), (1e-4, 1e-5)])
def test_kalman_survivors_decide_in_single_precision_as_in_double(doppler, variance):
    symbols = np.tile(QPSK(ls.RandomBits(seed=1)(40_000)), (4, 1))
    received = (ls.Fading([0, 1, 2], doppler=doppler, seed=1) >> ls.AWGN(variance=variance, seed=1))(symbols)
    block = ls.MLSE(channel_length=3, tracker_doppler=doppler)
    block.tell(constellation=QPSK, training=symbols[0, :50], noise_variance=variance)
    single, double = (block.run(received.astype(dtype)) for dtype in (np.complex64, complex))
    assert np.mean(np.abs(double - symbols) > 0.1) < 0.05
    np.testing.assert_allclose(single, double, atol=1e-6)


@pytest.mark.parametrize("doppler", [0, 0.01])
def test_the_known_channel_stays_in_step_through_pulse_filter_and_training(doppler):
    receivers = {"mlse": ls.MLSE(), "dfe": ls.MMSEDFE(), "m": ls.MAlgorithm()}
    channel = ls.Delay(3) >> ls.Fading([0, 4, 8], doppler=doppler / 4) >> ls.FIR([0, 0, 1j]) >> ls.AWGN()
    rows = rows_by_receiver(ls.Link(QPSK >> ls.Pulse(), channel, receivers, training=3, bits=400), 2e4, ebn0_db=40)
    assert [row["bit_errors"] for row in rows.values()] == [0, 0, 0]


def test_a_profile_whose_tails_would_swell_the_trellis_is_shortened_with_a_note():
    link = ls.Link(ls.PSK(8), ls.Fading(profile="tu6", sample_rate_hz=100e3) >> ls.AWGN(), ls.MLSE(), bits=300)
    results = ls.sweep(link, ebn0_db=30, stop={"max_bits": 5000}, seed=1)
    assert "4 strongest taps" in results.notes[0] and results.rows[0]["ber"] < 0.01
