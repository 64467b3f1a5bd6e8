from collections import Counter

import numpy as np
import pytest

import linksim as ls
from linksim.detection.isolation import Isolator
from tests.support import SIGMAS, assert_mean

TS4 = ls.StateSpace(0.7, 1, 0.3, 0.3, initial_covariance=0.5)
FAULTS = {"state_bias": 1.5, "process_noise": 2.0, "measurement_bias": 3.0, "measurement_noise": 1.9}  # The thesis's.
MOTION = ls.StateSpace([[1, 1], [0, 1]], [1, 0], [[0.25, 0.5], [0.5, 1]], 1, initial_covariance=1000)
PLANT = ls.StateSpace([[0.8, 0.3], [-0.2, 0.6]], [[1, 0], [0.5, 1]], 0.1, 0.2, control=[1, 0.5])


def test_ts4_has_the_thesis_steady_state_and_signatures():
    steady, isolator = TS4.steady_state(), Isolator(TS4, 4)
    assert np.ravel([steady[0], steady[1], steady[3]]).round(4).tolist() == [0.5604, 0.6824, 0.1681]
    table_14 = {"state_bias": [1, 1.30775, 1.40246, 1.4316], "measurement_bias": [1, 0.607748, 0.487033, 0.449884]}
    for kind, row in table_14.items():
        np.testing.assert_allclose(isolator._signatures[kind].ravel() * isolator._root.item(), row, atol=1e-5)


@pytest.mark.parametrize("kind", [None, *FAULTS])
@pytest.mark.slow
def test_each_fault_of_ts4_is_detected_isolated_and_sized(kind):
    monitor, fault = ls.FaultMonitor(TS4), kind and ls.Fault(kind, 100, FAULTS[kind])
    monitor(np.vstack([TS4.simulate(450, seed, fault=fault)[1] for seed in range(200)]))
    row = Counter(changes[0].kind if changes else None for changes in monitor.changes)
    right = [changes[0] for changes in monitor.changes if changes and changes[0].kind == kind]
    sizes = [change.size[0] for change in right]
    print(kind, dict(row), right and (np.mean(sizes), np.std(sizes), np.median([c.alarm - 100 for c in right])))
    assert row[None] >= 198 if kind is None else not row[None] and row[kind] >= 160
    if kind:
        assert np.median([abs(change.index - 100) for change in right]) <= 2
        assert np.mean(sizes) == pytest.approx(FAULTS[kind], abs=SIGMAS * np.std(sizes) / np.sqrt(len(sizes)))


@pytest.mark.parametrize(
    "fault",
    [
        ls.Fault("measurement_bias", 200, [3, -2]),
        ls.Fault("state_bias", 200, [0, 2]),
        ls.Fault("measurement_noise", 200, np.diag([0, 4])),
    ],
    ids=lambda fault: fault.kind,
)
@pytest.mark.slow
def test_a_vector_system_is_reorganised_so_that_its_innovations_are_white_again(fault):
    inputs, monitor = np.random.default_rng(1).normal(size=3000), ls.FaultMonitor(PLANT)
    states, measurements = PLANT.simulate(3000, 2, inputs, fault)
    found, plain = monitor.estimate(measurements, inputs), ls.KalmanFilter(PLANT).estimate(measurements, inputs)
    assert monitor.changes[0].kind == fault.kind and abs(monitor.changes[0].index - 200) < 5
    np.testing.assert_allclose(monitor.changes[0].size, fault.size.sum(axis=0), rtol=0.3, atol=0.2)
    assert_mean(found.whitened.T[2000:] ** 2, 1)
    assert np.mean((found.states - states)[:, 600:] ** 2) < 0.3 * np.mean((plain.states - states)[:, 600:] ** 2)


@pytest.mark.parametrize(
    ("fault", "variance"),
    [(ls.Fault("transition", 1, 0.2), 0.3 / 0.19 + 0.3), (ls.Fault("observation", 1, 1), 4 * 0.3 / 0.51 + 0.3)],
)
def test_the_simulator_changes_the_matrices(fault, variance):
    assert_mean(TS4.simulate(400_000, fault=fault)[1][0, 100::100] ** 2, variance)


def test_the_glr_equals_a_direct_least_squares_fit():
    measurements, ratios = MOTION.simulate(30, fault=ls.Fault("state_jump", 12, [5, 10]))[1][0], []
    whitened = ls.KalmanFilter(MOTION).estimate(measurements).whitened[0]
    for index in range(1, 29):
        paths = np.array([np.ones(30), np.arange(30) - index]) * (np.arange(30) >= index)
        signatures = np.transpose([ls.KalmanFilter(MOTION).estimate(path).whitened[0] for path in paths])
        fit = np.linalg.lstsq(signatures, whitened)
        ratios.append(whitened @ whitened - fit[1][0])
    np.testing.assert_allclose(ls.find_jump(MOTION, measurements).statistics[1:29], ratios, atol=1e-8)
    np.testing.assert_allclose(ls.find_jump(MOTION, measurements, window=30).statistics[1:29], ratios, atol=1e-8)


@pytest.mark.parametrize(
    ("scale", "has_jump", "printed"),
    [
        (1, False, [0.08, 0.08, 0.01, 0.01, 0.04]),
        (1, True, [0.99, 0.99, 0.97, 0.92, 0.95]),
        (100, False, [1, 1, 1, 0.01, 1]),
        (100, True, [1, 1, 1, 0.01, 1]),
    ],
)
@pytest.mark.slow
def test_alarm_rates_are_those_of_gustafssons_table_9_1(scale, has_jump, printed, runs=300):
    noises = {name: scale * getattr(MOTION, name) for name in ("process_noise", "measurement_noise")}
    model, found = MOTION.replace(**noises, initial_covariance=0), []
    for seed in range(runs):
        samples = model.simulate(55, seed, fault=ls.Fault("state_jump", 25, [5, 10]) if has_jump else None)[1]
        # The book's threshold of 6 is on the log likelihood ratio, not on twice that.
        tests = [ls.find_jump(MOTION, samples[:, :50], window=window, threshold=12) for window in (None, 10)]
        tests += [ls.find_jump(MOTION, samples, "mlr", noise_level=level) for level in ("known", "unknown", "changing")]
        found.append([test.change is not None for test in tests])
    print(rates := np.mean(found, axis=0))
    chances = np.clip(printed, 0.005, 0.995)  # The table is rounded, and from 1000 runs.
    agrees = abs(rates - printed) <= 0.005 + SIGMAS * np.sqrt(chances * (1 - chances) * (1 / runs + 1 / 1000))
    assert agrees[:4].all() and (agrees[4] if scale == 1 else rates[4] > 0.8)  # docs/detection.md explains that one.


def test_parity_residuals_are_white_noise_until_a_fault_and_blind_to_a_disturbance():
    inputs, block = np.random.default_rng(1).normal(0, 10, 30_000), ls.ParitySpace(PLANT, 3)
    residuals = np.array(block(*PLANT.simulate(30_000, 1, inputs)[1], inputs)).T[3::3]
    assert_mean(residuals[:, :, None] * residuals[:, None], np.eye(4))
    blind = ls.ParitySpace(PLANT, 3, disturbance=[1, 0])
    sizes = [
        np.mean(
            np.square(
                blind.reset()(
                    *PLANT.simulate(2000, 1, inputs[:2000], ls.Fault("state_bias", 1, bias))[1], inputs[:2000]
                )
            )
        )
        for bias in ([0, 0], [50, 0], [0, 5])
    ]
    assert sizes[1] == pytest.approx(sizes[0]) and sizes[2] > 10 * sizes[0]


def test_rank_tests_agree_with_the_observability_of_the_augmented_system():
    rng, seen = np.random.default_rng(1), Counter()
    for _ in range(300):
        transition, observation = rng.integers(-1, 2, (3, 3)), rng.integers(0, 2, (2, 3))
        entering, added, is_state = rng.integers(0, 2, (3, 1)), rng.integers(0, 2, (2, 1)), rng.random() < 0.3
        jumps = {"state_jump": entering} if is_state else {"state_bias": entering, "measurement_bias": added}
        whole = np.block([[transition, entering, 0 * entering], [np.zeros((2, 3)), np.eye(2) * (not is_state)]])
        size = 4 if is_state else 5
        rows = [
            np.hstack([observation, 0 * added, added])[:, :size] @ np.linalg.matrix_power(whole[:size, :size], k)
            for k in range(5)
        ]
        found = ls.jump_detectability(ls.StateSpace(transition, observation, 1, 1), **jumps)
        assert found.observable == (np.linalg.matrix_rank(np.vstack(rows)) == size) and found.sensors_needed == size - 3
        seen[found.observable] += 1
    assert min(seen[True], seen[False]) > 50


def test_a_fault_near_the_end_is_still_reported():
    (monitor := ls.FaultMonitor(TS4)).estimate(TS4.simulate(300, fault=ls.Fault("measurement_bias", 270, 20))[1])
    assert [(change.index, change.kind) for change in monitor.changes] == [(270, "measurement_bias")]
