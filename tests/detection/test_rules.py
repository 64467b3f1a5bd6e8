import numpy as np
import pytest
from scipy import signal

import linksim as ls
from tests.support import SIGMAS, assert_mean


def test_run_lengths_are_those_of_the_integral_equation():  # Gustafsson's example 12.6, corrected.
    rule = ls.CUSUM(0.5, threshold=3, sides="up")
    lengths = [rule.run_length(shift) for shift in np.arange(6) / 2]
    assert [float(f"{length:.4g}") for length in lengths] == [117.6, 17.35, 6.404, 3.749, 2.680, 2.121]


@pytest.mark.parametrize(
    "rule",
    [
        *(ls.CUSUM(0.5, 1e-3), ls.CUSUM(0.1, 1e-4, sides="down"), ls.CUSUM(1.0, 1e-3, watches="variance")),
        *(ls.SPRT(0.5, -2, 1e-3), ls.MovingAverage(0.95, None, 1e-3), ls.MovingAverage(None, 20, 1e-3)),
        *(ls.MovingAverage(0.8, None, 1e-3, sides="up"), ls.MovingAverage(0.9, None, 1e-3, watches="variance")),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_a_designed_false_alarm_rate_and_the_delay_hold_in_simulation(rule):
    noise, rule = np.random.default_rng(1).normal(size=4_000_000), rule.replace(mean=5, deviation=2)
    assert_mean(np.diff(np.flatnonzero(rule(5 + 2 * noise)[0])), 1 / rule.false_alarm_rate)
    change = 3 if rule.watches == "variance" else -1 if rule.sides == "down" else 1
    changed = noise[:100_000] * change**0.5 if rule.watches == "variance" else noise[:100_000] + change
    assert_mean(np.diff(np.flatnonzero(rule.reset()(5 + 2 * changed)[0])), rule.run_length(change))


def test_the_evaluation_measures_what_the_run_length_predicts():
    rule = ls.CUSUM(0.5, threshold=3, sides="up")
    (row,) = ls.evaluate_detector(rule, lambda rng: np.append(-99, rng.normal(1, 1, 99)), 1, runs=2000).rows
    assert row["delay"] == pytest.approx(6.404, abs=SIGMAS * row["delay_error"]) and not row["miss_probability"]
    (row,) = ls.evaluate_detector(rule, lambda rng: rng.normal(size=5001), 5000).rows
    assert row["false_alarm_rate"] == pytest.approx(1 / 117.6, rel=SIGMAS / np.sqrt(1e6 / 117.6))


@pytest.mark.slow
def test_fixed_least_squares_loses_to_every_adaptive_method_after_a_jump():  # Gustafsson's table 5.2.
    noise, outputs = np.random.default_rng(1).normal(size=(200, 300)), np.zeros((201, 300))
    for time in range(200):
        outputs[time + 1] = (0.5 if time < 100 else -0.5) * outputs[time] + noise[time]
    detector = ls.CUSUM(0.5, threshold=3, watches="variance")
    blocks = [ls.AdaptiveFilter(1, rule) for rule in (ls.RLS(1), ls.RLS(0.9), ls.LMS(0.07))]
    blocks.append(ls.MonitoredFilter(1, ls.RLS(1, 5), detector))
    fixed, *others = (np.mean(block(outputs[:-1].T, outputs[1:].T)[1][:, 20:] ** 2, axis=1) for block in blocks)
    print(fixed.mean(), *np.mean(others, axis=1))
    for losses in others:
        assert np.mean(fixed - losses) > SIGMAS * np.std(fixed - losses) / np.sqrt(300)


@pytest.mark.parametrize(
    "rule", [ls.LMS(0.002), ls.SignErrorLMS(0.001), ls.NLMS(0.01), ls.RLS(0.9995), ls.Kalman(1e-9)], ids=repr
)
@pytest.mark.slow
def test_an_alarm_speeds_up_any_rule(rule):
    inputs, noise = np.random.default_rng(1).normal(size=(2, 6400))
    desired = np.append(
        *(np.convolve(inputs, taps)[part] for taps, part in (([1, 0.5], np.s_[:6000]), ([0.3, -1], np.s_[6000:6400])))
    )
    plain, monitored = (
        kind(4, rule)(inputs, desired + 0.05 * noise)[1] for kind in (ls.AdaptiveFilter, ls.MonitoredFilter)
    )
    assert np.var(monitored[6100:]) < min(0.05 * np.var(plain[6100:]), 2 * 0.05**2)


@pytest.mark.parametrize("method", ["brandt", "divergence", "local"])
def test_two_window_statistics_equal_their_equations_and_find_a_new_spectrum(method):
    noise = np.random.default_rng(1).normal(size=4000)
    samples = 7 + np.append(signal.lfilter([1], [1, -0.5], noise[:3000]), signal.lfilter([1], [1, 0.5], noise[3000:]))
    alarms, statistics = ls.TwoWindow(2, 100, method)(samples)
    assert len(found := np.flatnonzero(alarms)) == 1 and 3000 < found[0] < 3100
    rows, target = np.column_stack([np.ones(498), samples[:498], samples[1:499]]), samples[2:500]
    errors = [
        target - rows @ np.linalg.lstsq(rows[part], target[part])[0] for part in (np.s_[:398], np.s_[398:], np.s_[:])
    ]
    (v0, v1, whole), e0, e1 = (
        map(np.var, (errors[0][:398], errors[1][398:], errors[2])),
        errors[0][398:],
        errors[1][398:],
    )
    expected = {
        "brandt": 498 * np.log(whole) - 398 * np.log(v0) - 100 * np.log(v1),
        "divergence": np.sum((1 + v0 / v1) * e0**2 / v0 - 2 * e0 * e1 / v1 + v0 / v1 - 1) / 2 * 398 / 498,
        "local": (e0 @ e0 - e1 @ e1) / v0 * 398 / 498,
    }
    assert statistics[499] == pytest.approx(expected[method])


@pytest.mark.parametrize(("mean", "lag", "chunks"), [(1e9, 1, 100), (0, 3, 100)])
@pytest.mark.slow
def test_the_sliding_statistics_equal_the_direct_ones_after_1e8_samples(mean, lag, chunks):
    charts, noise = ls.ControlCharts(30, lag=lag), mean + np.random.default_rng(1).normal(size=1_000_003)
    for _ in range(chunks):
        outputs = charts(noise)
    centred = (last := noise[-30:] - mean) - last.mean()
    direct = (
        np.sum(noise[-30:] > 0),
        noise[-30:].mean(),
        last.var(ddof=1),
        centred[lag:] @ centred[:-lag] / (centred @ centred),
    )
    np.testing.assert_allclose([output[-1] for output in outputs[1:]], direct, rtol=1e-11)


def test_the_limits_of_the_thesis_table_12():
    def limits(probability, chart):
        return ls.ControlCharts(30, 0.6824, probability).limits[chart]

    assert limits(0.1, "positives") == (11, 19) and limits(0.01, "positives") == (8, 22)
    assert limits(0.1, "correlation") == pytest.approx((-0.33, 0.27), abs=0.005)
    assert limits(0.05, "correlation") == pytest.approx((-0.387, 0.327), abs=0.006)
    # Its variance limits leave out 0.05 and 0.01 on each side, not in all.
    assert limits(0.1, "variance") == pytest.approx((0.43, 1.03), rel=0.04)
    assert limits(0.02, "variance") == pytest.approx((0.33, 1.16), rel=0.02)
    variances = ls.ControlCharts(30)(np.random.default_rng(1).normal(0, 0.6824**0.5, 3_000_000))[3][29::30]
    assert_mean((variances < limits(0.05, "variance")[0]) | (variances > limits(0.05, "variance")[1]), 0.05)
