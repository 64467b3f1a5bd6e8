import itertools

import numpy as np
import pytest
from filterpy import kalman as filterpy
from scipy import signal, stats

import linksim as ls
from linksim.estimation.state_space import dimensions_of
from tests.support import SIGMAS, assert_mean

FORMS = ("covariance", "square_root", "information", "chandrasekhar")


def random_model(states, outputs, seed=1, is_complex=False, **settings):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    transition, drive, noise = draw(states, states), draw(states, states), draw(outputs, outputs + 1)
    transition *= 0.95 / np.abs(np.linalg.eigvals(transition)).max()
    return ls.StateSpace(transition, draw(outputs, states), drive @ drive.conj().T, noise @ noise.conj().T, **settings)


def peer_of(model):
    peer = filterpy.KalmanFilter(*dimensions_of(model)[:2])
    peer.F, peer.H, peer.Q, peer.R = model.transition, model.observation, model.process_noise, model.measurement_noise
    peer.x, peer.P = (part.copy() for part in model._start)
    return peer


@pytest.mark.parametrize("form", FORMS)
def test_each_form_and_smoother_equals_filterpy(form):
    model = random_model(4, 2, initial_state=[1, 2, 3, 4], initial_covariance=5)
    measurements, peer = model.simulate(150)[1], peer_of(model)
    states, covariances, *_ = peer.batch_filter(measurements.T, update_first=True)
    found = ls.KalmanFilter(model, form).estimate(measurements)
    np.testing.assert_allclose(found.states.T, states, atol=1e-9)
    assert form == "chandrasekhar" or np.allclose(found.covariances, covariances, atol=1e-9)
    smooth_states, smooth_covariances, *_ = peer.rts_smoother(states, covariances)
    for method in ("rts", "two_filter"):
        smoothed = ls.KalmanFilter(model, form).smooth(measurements, method=method)
        np.testing.assert_allclose(smoothed.states.T, smooth_states, atol=1e-8)
        np.testing.assert_allclose(smoothed.covariances, smooth_covariances, atol=1e-8)
    stationary = ls.KalmanFilter(model, "stationary").estimate(measurements)
    np.testing.assert_allclose(stationary.states[:, -1], states[-1], atol=1e-9)


def test_a_time_varying_model_with_inputs_equals_filterpy():
    rng, model = np.random.default_rng(1), random_model(3, 1, control=np.ones((3, 1)), initial_covariance=1)
    peer, inputs, states = peer_of(model), rng.normal(size=40), []
    varying = model.replace(observation=rng.normal(size=(40, 1, 3)), transition=rng.normal(0, 0.5, (40, 3, 3)))
    measurements = varying.simulate(40, inputs=inputs)[1]
    for time in range(40):
        peer.update(measurements[:, time], H=varying.observation[time])
        states.append(peer.x.copy())
        peer.predict(inputs[time : time + 1], model.control, varying.transition[time])
    for form in FORMS[:3]:
        np.testing.assert_allclose(ls.KalmanFilter(varying, form).estimate(measurements, inputs).states.T, states)
    smoothed = [ls.KalmanFilter(varying).smooth(measurements, inputs, method) for method in ("rts", "two_filter")]
    np.testing.assert_allclose(smoothed[0].states, smoothed[1].states, atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [random_model(64, 1), random_model(6, 3, is_complex=True), random_model(5, 2, initial_covariance=9)],
    ids=["64", "complex", "any start"],
)
def test_chandrasekhars_gains_equal_riccatis(model):
    np.testing.assert_allclose(
        *(ls.KalmanFilter(model, form).gains(600) for form in ("chandrasekhar", "covariance")), 0, 1e-9
    )


def test_complex_innovations_are_white_and_the_likelihood_is_the_joint_density():
    model = random_model(3, 2, is_complex=True)
    whitened = ls.KalmanFilter(model, "square_root").estimate(model.simulate(20_000)[1]).whitened
    assert_mean(abs(whitened.T) ** 2, 1)
    assert_mean((whitened[:, 1:] * whitened[:, :-1].conj()).real.T, 0)
    scalar, lags = ls.StateSpace(0.7, 1, 0.51, 0.3), abs(np.subtract.outer(range(9), range(9)))
    density = stats.multivariate_normal(cov=0.7**lags + 0.3 * np.eye(9)).logpdf(np.arange(9))
    assert ls.KalmanFilter(scalar).estimate(np.arange(9.0)).log_likelihood == pytest.approx(density)


def test_the_square_root_form_survives_what_ruins_the_plain_one():
    model = ls.StateSpace(np.eye(2), [[1, 1], [1, 1 + 1e-9]], 0, 1e-18, initial_covariance=1)
    covariance = ls.KalmanFilter(model, "square_root").estimate(np.zeros((2, 1))).covariances[0]
    np.testing.assert_allclose(covariance, [[0.4, -0.4], [-0.4, 0.4]], atol=1e-5)  # Exact arithmetic gives this.


def test_a_fixed_lag_equals_smoothing_up_to_then():
    model = random_model(2, 1)
    measurements = model.simulate(30)[1]
    late, smoothed = ls.KalmanFilter(model, lag=4).estimate(measurements), ls.KalmanFilter(model).smooth(measurements)
    np.testing.assert_allclose(late.states[:, -1], smoothed.states[:, -5])
    np.testing.assert_allclose(late.covariances[-1], smoothed.covariances[-5])


def test_fused_sensors_equal_one_filter_on_all():
    model = random_model(3, 3).replace(measurement_noise=np.diag([1, 2, 3]))
    measurements = model.simulate(50)[1]
    sensors = [
        model.replace(observation=row, measurement_noise=noise)
        for row, noise in zip(model.observation, (1, 2, 3), strict=True)
    ]
    fused, whole = ls.fuse_sensors(sensors, measurements), ls.KalmanFilter(model).estimate(measurements)
    np.testing.assert_allclose(fused.states, whole.states, atol=1e-9)
    assert fused.log_likelihood == pytest.approx(whole.log_likelihood)


def test_the_extended_filter_equals_filterpy_and_meets_the_bound_on_frequency():
    count, transition = 200, np.array([[1.0, 1], [0, 1]])

    def phasor(state):
        return np.array([np.cos(state[0]), np.sin(state[0])])

    tracker = ls.ExtendedKalmanFilter(transition.__matmul__, phasor, 0, 0.005, [0, 0], np.diag([0.1, 0.001]))
    noise = np.random.default_rng(1).normal(0, 0.005**0.5, (60, 2, count))
    carriers = phasor([0.1 + 0.02 * np.arange(count)]) + noise
    found = [tracker.estimate(carrier).states[:, -1] for carrier in carriers]
    assert_mean((np.array(found)[:, 1] - 0.02) ** 2, 12 * 0.005 / (count * (count**2 - 1)))  # Rife and Boorstyn.
    peer = filterpy.ExtendedKalmanFilter(2, 2)
    peer.x, peer.P, peer.F, peer.Q, peer.R = np.zeros(2), np.diag([0.1, 0.001]), transition, 0, 0.005 * np.eye(2)
    for measured in carriers[0].T:
        peer.update(measured, lambda x: np.array([[-np.sin(x[0]), 0], [np.cos(x[0]), 0]]), phasor)
        peer.predict()
    np.testing.assert_allclose(found[0], peer.x_post, atol=1e-7)


@pytest.mark.parametrize("lag", [-3, -1, 0, 1, 6])
def test_wiener_equals_the_stationary_kalman_filter(lag):
    model = ls.StateSpace([[1.2, -0.5], [1, 0]], [1, 0.4], np.diag([2, 0]), 3)
    measurements = model.simulate(400)[1][0]
    states = ls.KalmanFilter(model, lag=max(lag, 0)).estimate(measurements).states
    expected = model.observation @ np.linalg.matrix_power(model.transition, max(-lag, 0)) @ states
    np.testing.assert_allclose(
        ls.WienerFilter([1, 0.4], [1, -1.2, 0.5], 2, 3, lag)(measurements)[200:], expected[0, 200:], atol=1e-8
    )


def test_a_long_lag_gives_the_non_causal_wiener_filter():
    frequencies, response = signal.freqz(*ls.WienerFilter([1], [1, -0.8], 1, 2, lag=60).coefficients)
    spectrum = 1 / abs(1 - 0.8 * np.exp(1j * frequencies)) ** 2
    np.testing.assert_allclose(response * np.exp(60j * frequencies), spectrum / (spectrum + 2), atol=1e-8)


MODES = [ls.StateSpace([[1, 1], [0, 0.9]], [1, 0], np.diag([0, drive]), 1, initial_covariance=1) for drive in (0.01, 4)]
CHAIN = np.array([[0.9, 0.1], [0.3, 0.7]])


def test_imm_equals_filterpy():
    measurements, peer = MODES[1].simulate(40)[1], filterpy.IMMEstimator(list(map(peer_of, MODES)), [1, 1], CHAIN)
    peer.cbar = np.array([0.5, 0.5])
    for measured in measurements.T:
        peer.update(measured)
        state = peer.x.copy()
        peer.predict()
    found = ls.MultipleModel(MODES, CHAIN).estimate(measurements)
    np.testing.assert_allclose([*found.states[:, -1], *found.probabilities[:, -1]], [*state, *peer.mu])


def test_banks_approach_the_exhaustive_posterior():
    measurements, weights, states = np.array([0, 0.3, -0.2, 3, 6.5, 9]), [], []
    for history in itertools.product((0, 1), repeat=6):
        drives = np.array([MODES[mode].process_noise for mode in (*history[1:], 0)])
        found = ls.KalmanFilter(MODES[0].replace(process_noise=drives)).estimate(measurements)
        weights.append(np.exp(found.log_likelihood) * CHAIN[history[:-1], history[1:]].prod())
        states.append(found.states[:, -1])
    exact = np.average(states, axis=0, weights=weights)
    errors = {
        method: np.linalg.norm(ls.MultipleModel(MODES, CHAIN, method, 64).estimate(measurements).states[:, -1] - exact)
        for method in ("pruning", "gpb2", "gpb1")
    }
    assert errors["pruning"] < 1e-9 and errors["gpb2"] < errors["gpb1"] < 0.1 * np.linalg.norm(exact)


@pytest.mark.parametrize("exact", [True, False])
def test_the_adaptive_chandrasekhar_filter_finds_the_transition(exact):
    def model(poles):
        return ls.StateSpace([[poles[0], poles[1]], [1, 0]], [1, 0], np.diag([1, 0]), 0.5)

    measurements = model([1.2, -0.6]).simulate(20_000)[1]
    found = ls.AdaptiveChandrasekhar(model, [0.3, 0], exact, 1, 100).estimate(measurements)
    assert found.parameters[:, -1] == pytest.approx([1.2, -0.6], abs=SIGMAS * 1.3 / np.sqrt(20_000))
    best = ls.KalmanFilter(model([1.2, -0.6])).estimate(measurements)
    assert np.var(found.innovations[0, 5000:]) < 1.01 * np.var(best.innovations[0, 5000:])


@pytest.mark.parametrize("guess", [0.0003, 0.02])
def test_the_chandrasekhar_tracker_learns_the_doppler_shift(guess):
    symbols, channel = ls.PSK(4)(ls.PRBS(15)(120_000)), ls.Fading([0, 1], doppler=0.003, seed=1)
    received, true = ls.AWGN(snr_db=20, seed=1)(channel(symbols)), channel.true_taps(60_000)
    learnt, told, misled = (
        np.mean(abs(ls.track_channel(received, symbols, 2, tracker, doppler=doppler) - true)[:, 40_000:] ** 2)
        for tracker, doppler in (("chandrasekhar", guess), ("kalman", 0.003), ("kalman", guess))
    )
    assert learnt < 1.3 * told and 2 * learnt < misled


def test_armax_estimates_scatter_as_their_covariance_says_and_bic_finds_the_orders():
    rng, truth, scores = np.random.default_rng(1), [-1.5, 0.7, 1, 0.5, -0.6], []
    for _ in range(60):
        inputs, noise = rng.normal(size=(2, 1500))
        outputs = signal.lfilter([0, 1, 0.5], [1, -1.5, 0.7], inputs) + signal.lfilter([1, -0.6], [1, -1.5, 0.7], noise)
        fitted = ls.fit_model(outputs, 2, 2, 1, inputs=inputs)
        scores.append(
            (np.hstack([fitted.a[1:], fitted.b[1:], fitted.c[1:]]) - truth) / np.sqrt(fitted.covariance.diagonal())
        )
    assert_mean(np.array(scores), 0)
    assert_mean(np.array(scores) ** 2, 1)
    for criterion in ("bic", "mdl"):
        assert ls.fit_model(outputs, range(5), range(4), range(3), inputs=inputs, criterion=criterion).orders == (
            2,
            2,
            1,
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ls.StateSpace(np.eye(2), [1, 0, 0], 1, 1), r"observation has shape \(1, 3\)"),
        (lambda: ls.StateSpace(1, 1, -1, 1), "no negative eigenvalue"),
        (lambda: ls.StateSpace(2, 0, 1, 1).steady_state(), "no steady state"),
        (lambda: ls.KalmanFilter(random_model(2, 2)).estimate(np.zeros((9, 2))), "with time last"),
        (lambda: ls.KalmanFilter(ls.StateSpace(np.ones((3, 1, 1)), 1, 1, 1)).estimate(np.zeros(4)), "given for 3"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ls.LinksimError, match=message):
        make()
