import re

import numpy as np
import pytest

import linksim as ls
from tests.support import one_row, transmit

TAPS = [0.3, 0.9, -0.3]


def slow_equalizer(received, training, points, forward, feedback, delay, rule):
    """The textbook recursions, newest sample first."""
    size = forward + feedback
    weights, past, outputs = np.zeros(size, received.dtype), np.zeros(feedback), np.zeros_like(received)
    covariance = np.eye(size) / getattr(rule, "regularization", 1)
    padded = np.append(np.zeros(forward - 1), received)
    for time in range(delay, len(received)):
        x = np.append(padded[time : time + forward][::-1], past)
        outputs[time] = y = weights @ x
        wanted = training[time - delay] if time - delay < len(training) else points[np.argmin(np.abs(points - y))]
        if isinstance(rule, ls.LMS):
            gain = rule.step * x.conj()
        else:
            gain = covariance @ x.conj() / (rule.forgetting + x @ covariance @ x.conj())
            covariance = (covariance - np.outer(gain, x @ covariance)) / rule.forgetting
        weights = weights + gain * (wanted - y)
        past = np.append(wanted, past)[:feedback]
    return outputs, weights


@pytest.mark.parametrize("rule", [ls.LMS(0.02), ls.RLS(0.99)], ids=repr)
@pytest.mark.parametrize(("forward", "feedback"), [(1, 0), (17, 0), (7, 3), (8, 9)])
@pytest.mark.parametrize("modulator", [ls.PAM(4), ls.QAM(16), ls.PSK(8)], ids=repr)
def test_kernels_equal_the_textbook_for_any_rule_in_any_structure(rule, forward, feedback, modulator):
    symbols, received = transmit(modulator, TAPS, 600, 20)
    settings = {"rule": rule, "decision_delay": forward // 2, "normalize": False}
    block = ls.DFE(forward, feedback, **settings) if feedback else ls.Linear(forward, **settings)
    output = block(received, constellation=modulator, training=symbols[:200], signal_delay=1)
    expected, weights = slow_equalizer(
        received, symbols[:200], modulator.points, forward, feedback, 1 + forward // 2, rule
    )
    np.testing.assert_allclose(output, expected, atol=1e-8)
    np.testing.assert_allclose(np.append(block.weights, block.feedback_weights if feedback else []), weights, atol=1e-8)


def test_three_lms_steps_worked_on_paper():
    # x = (1, 0): y = 0, e = 1, w = (0.5, 0).  x = (2, 1): y = 1, e = -2, w = (-1.5, -1).
    # x = (-1, 2): y = -0.5, e = 1.5, w = (-2.25, 0.5).
    block = ls.Linear(2, ls.LMS(0.5), decision_delay=0)
    assert block.weights.tolist() == [0, 0]
    assert block([1, 2, -1], constellation=ls.PSK(2), training=[1, -1, 1]).tolist() == [0, 1, -0.5]
    assert block.weights.tolist() == [-2.25, 0.5]


def test_three_rls_steps_worked_on_paper():
    # With one tap, P = 1 and no forgetting, w = sum(x d) / (1 + sum(x^2)): 1/2, -1/6, -2/7.
    block = ls.Linear(1, ls.RLS(forgetting=1, regularization=1), normalize=False)
    np.testing.assert_allclose(block([1, 2, -1], constellation=ls.PSK(2), training=[1, -1, 1]), [0, 1, 1 / 6])
    np.testing.assert_allclose(block.weights, [-2 / 7])


@pytest.mark.parametrize("snr_db", [60, 200])
@pytest.mark.parametrize(
    "block",
    [ls.Linear(31, "lms"), ls.Linear(31), ls.DFE(rule="lms"), ls.DFE(forgetting=0.98), ls.MMSE(), ls.MLSE()],
    ids=repr,
)
def test_everything_stays_finite_and_decodes_without_noise(block, snr_db):
    link = ls.Link(ls.QAM(16), ls.FIR([0.9, 0.3j, -0.2]) >> ls.AWGN(), block, bits=100_000, training=1000)
    assert one_row(link, 1e5, snr_db=snr_db)["ber"] == 0


@pytest.mark.parametrize("gain", [1, 100])
def test_divergence_is_reported_with_a_step_that_works_and_others_go_on(gain):
    def run(step):
        receivers = {"lms": ls.DFE(15, 5, ls.LMS(step)), "rls": ls.DFE()}
        link = ls.Link(ls.PSK(4), ls.FIR(gain * np.array([0.407, 0.815, 0.407])) >> ls.AWGN(), receivers, training=500)
        return ls.sweep(link, ebn0_db=15, stop={"max_bits": 4e5}).rows

    diverged, other = run(0.5)
    assert (diverged["stopped_by"], diverged["ber"], diverged["ber_high"]) == ("diverged", None, None)
    assert other["stopped_by"] == "max_bits" and other["ber"] < 0.01
    assert run(float(re.search(r"step = (\S+) would be stable", diverged["note"])[1]))[0]["stopped_by"] == "max_bits"


@pytest.mark.parametrize(
    "rule", ["lms", "cma", "sato", "multimodulus", "decision_directed", ls.RadiusDirected(warm_up=200)]
)
@pytest.mark.parametrize(("modulator", "stride"), [(ls.PAM(4), 1), (ls.QAM(16), 2), (ls.PSK(8), 1)], ids=repr)
@pytest.mark.slow
def test_a_batch_in_lanes_equals_its_streams_alone_in_any_chunks(rule, modulator, stride):
    symbols, _ = transmit(modulator, [1], 3000, 0, streams=11)
    symbols[:, :100] = symbols[0, :100]
    received = (ls.Upsample(stride) >> ls.FIR([0.1, 1, 0.2, 0.1]) >> ls.AWGN(variance=1e-3, seed=1))(symbols)
    block = ls.DFE(9, 3, rule).tell(constellation=modulator, samples_per_symbol=stride, signal_delay=1)
    if rule == "lms":
        block.tell(training=symbols[0, :100])
    batch = np.concatenate([block(part) for part in np.split(received, [3, 77, 1001], axis=1)], axis=1)
    weights = block.weights
    for stream in (0, 10):
        np.testing.assert_allclose(block.reset()(received[stream]), batch[stream], atol=1e-9)
        np.testing.assert_allclose(block.weights, weights[stream], atol=1e-9)
