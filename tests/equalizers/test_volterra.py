"""Volterra equalizers and memory polynomials."""

import json
import pickle

import numpy as np
import pytest

import linksim as ls
from equalizers.fitting import fit_terms
from equalizers.terms import Terms
from tests.equalizers.captures import POINTS, TRAINING, baseline_errors, bit_errors, pam4_capture
from tests.optical import PUBLISHED, assert_near, benchmark, published_link, published_variance
from tests.support import SIGMAS, ratio_db, reference_file, transmit


def distorted(count, scale=1.0, offset=0.0):
    symbols, received = transmit(ls.PAM(4), [0.2, 1, 0.3], count, 30)
    return symbols.ravel(), scale * (received + 0.1 * received**2 + offset).ravel()


def test_the_terms_are_the_documented_products():
    c, b, a = samples = np.array([2.0, 3.0, 5.0])
    assert Terms((3, 2, 1)).build(samples, 1)[:, 0].tolist() == [a, b, c, b * b, b * c, c * c, b**3, 1]
    b, a = samples = np.array([1 + 2j, 3 - 1j])
    second = [x * abs(y) for x in (a, b) for y in (a, b)]
    third = [pair * np.conj(z) for pair in (a * a, a * b, b * b) for z in (a, b)]
    np.testing.assert_allclose(Terms((2, 2, 2), True).build(samples, 1)[:, 0], [a, b, *second, *third, 1])
    powers = [x * abs(x) ** k for k in range(4) for x in (a, b)]
    np.testing.assert_allclose(Terms((2,) * 4, True, False).build(samples, 1)[:, 0], [*powers, 1])


def test_multiplications_count_the_weights_and_each_new_product():
    assert Terms((31,)).multiplications(feedback=3) == 34
    assert Terms((5, 3)).multiplications() == 5 + 6 + 3
    assert Terms((5, 3, 3), cross_terms=False).multiplications() == 11 + 1 + 2


@pytest.mark.parametrize(
    ("name", "lengths", "feedback"),
    [
        ("ffe_131", (131,), 0),
        ("volterra_131_15", (131, 15), 0),
        pytest.param("volterra_131_15_5+dfe3", (131, 15, 5), 3, marks=pytest.mark.slow),
    ],
)
def test_least_squares_counts_the_baselines_errors_on_the_measured_capture(name, lengths, feedback):
    received, sent = pam4_capture()
    fit = fit_terms(Terms(lengths, stride=2), received, sent, feedback, range(100, TRAINING))
    assert bit_errors(fit.estimates(received, POINTS), sent) == baseline_errors(name)


def test_a_memory_polynomial_models_the_measured_amplifier():
    drive, output = (
        np.loadtxt(reference_file(f"captures/dpa_200mhz_train_{name}.csv"), delimiter=",", skiprows=1) @ [1, 1j]
        for name in ("input", "output")
    )
    half = len(drive) // 2
    model = ls.Volterra([10] * 5, cross_terms=False, fitted=True, decision_delay=2).fit(drive[:half], output[:half])
    error_db = ratio_db(np.abs(model.run(drive) - output)[half:-2], np.abs(output[half:-2]))
    expected = json.loads(reference_file("captures/amplifier_baselines.json").read_text())["held_out_nmse_db"]
    assert error_db == pytest.approx(expected["memory_polynomial_-2..7_order_5"], abs=0.02)


def test_a_fitted_one_streams_in_any_chunks_and_survives_pickling():
    symbols, received = distorted(600, offset=3)
    block = ls.Volterra([7, 3], fitted=True).tell(samples_per_symbol=2).fit(np.repeat(received, 2), symbols)
    whole, twin = block(np.repeat(received, 2)), pickle.loads(pickle.dumps(block)).reset()
    chunks = [twin(chunk) for chunk in np.split(np.repeat(received, 2), [0, 1, 2, 5, 6, 301])]
    np.testing.assert_allclose(np.concatenate(chunks), whole, atol=1e-6)


@pytest.mark.slow
def test_rls_without_forgetting_finds_the_least_squares_weights():
    symbols, received = distorted(3000)
    adapted = ls.Volterra([5, 3, 1], 1, forgetting=1, regularization=1e-6, track=False)
    adapted.run(received, constellation=ls.PAM(4), training=symbols[:2900])
    fit = fit_terms(Terms((5, 3, 1)), received, symbols, 1, range(2900))
    np.testing.assert_allclose(adapted.weights, fit.weights / fit.level**fit.terms.orders, atol=1e-5)
    np.testing.assert_allclose(adapted.feedback_weights, fit.feedback_weights, atol=1e-5)


def own_lms(weights, inputs, error, step=0.01):
    return weights + step * error * inputs.conj()


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["lms", "rls", own_lms])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-4, 0), (300, 50)])
def test_default_steps_beat_the_best_linear_filter_at_any_level(rule, scale, offset):
    symbols, received = distorted(8000, scale, offset)
    estimates = ls.Volterra([9, 3, 3], rule=rule).run(received, constellation=ls.PAM(4), training=symbols[:5000])
    linear = fit_terms(Terms((9,)), received, symbols).error
    assert np.mean((estimates - symbols)[5000:-20] ** 2) < linear / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_it_is_within_a_fifth_of_the_benchmark_on_direct_detection_links(name):
    equalizer = ls.Downsample() >> ls.Volterra([PUBLISHED[name].length, 7, 5], fitted=True)
    for ebn0_db in (12, 14, 16, 18):
        expected = benchmark(name, ebn0_db)["own_volterra"]
        stop = {"max_bits": round(1500 / expected), "bit_errors": 10**6}
        link = published_link(name, equalizer, bits=20_000)
        row = ls.sweep(link, variance=published_variance(ebn0_db), seed=1, workers=1, stop=stop).rows[0]
        assert_near(row, expected, 1.2)


@pytest.mark.slow
@pytest.mark.parametrize("fitted", [False, True])
def test_its_llrs_say_how_often_they_are_wrong(fitted):
    receiver = ls.Volterra([7, 0, 3], fitted=fitted) >> ls.Demapper("exact")
    channel = ls.Amplifier(backoff_db=4) >> ls.FIR([1, 0.3j]) >> ls.AWGN()
    signals = ls.Link(ls.QAM(16), channel, {"own": receiver}, training=1000, bits=40_000).probe(ebn0_db=7, seed=1)
    llrs, bits = signals["own.demapper"][:40_000], signals["random_bits"][:40_000]
    expected, errors = np.sum(1 / (1 + np.exp(np.abs(llrs)))), np.sum((llrs < 0) != bits)
    assert errors > 500
    assert abs(errors - expected) < SIGMAS * np.sqrt(expected) + 0.15 * expected


@pytest.mark.slow
def test_its_learning_curve_falls_below_the_linear_equalizers():
    channel = ls.FIR([1, 0.3]) >> ls.Amplifier(backoff_db=4) >> ls.AWGN()
    link = ls.Link(ls.PAM(4), channel, {"linear": ls.Linear(7), "volterra": ls.Volterra([7, 0, 3])}, training=500)
    analysis = ls.analyze(link, snr_db=35, frames=16)
    linear, volterra = (analysis[name]["learning_curve"][300:500].mean() for name in ("linear", "volterra"))
    assert volterra < linear / 2
    assert analysis["volterra"]["weights"].shape == (7,)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ls.Volterra([1024] * 9), "terms on a real signal, and the limit is 2048"),
        (lambda: ls.Volterra([31, 0, 17], fitted=True).fit([1j] * 9, [1j] * 9), "terms on a complex signal"),
        (lambda: ls.Volterra([3, 5]), "make it the longest"),
        (lambda: ls.Volterra([0]), "at least 1"),
        (lambda: ls.Volterra(15), "a list of 1 to 9"),
        (lambda: ls.Volterra(rule="cma"), "choose a trained one"),
        (lambda: ls.Volterra(rule="lms", fitted=True), "a rule has no effect"),
        (lambda: ls.Volterra(fitted=True)([1.0]), r"call fit\(received, sent\)"),
        (lambda: ls.Volterra(fitted=True).fit(np.ones(30), np.ones(30)), "more known symbols"),
        (lambda: ls.Volterra(fitted=True).fit(np.ones(200), np.ones(100)), "samples_per_symbol"),
        (lambda: ls.Volterra(fitted=True).fit(np.ones(200), np.ones(200))([1j]), "fitted to a real signal"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ls.LinksimError, match=message):
        make()
