"""Trellis detectors behind a shortening filter, and the choice of a decision delay."""

import numpy as np
import pytest

import linksim as ls
from equalizers.fitting import best_delay, fit_shortening, fit_terms
from equalizers.terms import Terms
from tests.equalizers.captures import TRAINING, baseline_errors, bit_errors, pam4_capture
from tests.support import SIGMAS, assert_ber, transmit

LONG = np.convolve([1, 1], 0.7 ** np.arange(30))


def rows_of(modulator, taps, receivers, ebn0_db, **frame):
    link = ls.Link(modulator, ls.FIR(taps) >> ls.AWGN(), receivers, bits=4000, **frame)
    results = ls.sweep(link, ebn0_db=ebn0_db, seed=1, workers=1, stop={"max_bits": 2e5, "bit_errors": 10**6})
    return {row["receiver"]: row for row in results.rows}


def test_with_full_memory_and_no_noise_the_target_is_the_minimum_phase_channel():
    block = ls.ShorteningFilter(41, memory=1, decision_delay=40).tell(taps=[0.5j, 1], noise_variance=1e-9)
    np.testing.assert_allclose(block.target, [1, -0.5j], atol=1e-6)


def test_the_design_from_samples_approaches_that_from_the_taps():
    symbols, received = transmit(ls.PSK(2), LONG / np.linalg.norm(LONG), 50_000, 20)
    fit = fit_shortening(received, symbols, 15, 2, delay=5)
    known = ls.ShorteningFilter(15, 2, decision_delay=5).tell(taps=LONG / np.linalg.norm(LONG), noise_variance=0.01)
    # The target's taps are estimated with about ten times the error of one tap on white symbols.
    np.testing.assert_allclose(fit.target / fit.target[0], known.target, atol=10 * SIGMAS * np.sqrt(fit.error / 50_000))


def test_the_coarse_search_finds_the_best_delay():
    symbols, received = transmit(ls.PSK(2), np.convolve(LONG, 0.8 ** np.arange(20)[::-1]), 5000, 20)
    received = np.ravel(received)[22:]
    symbols = np.ravel(symbols)[: len(received)]
    terms = [Terms((40,), decision_delay=delay) for delay in range(40)]
    errors = [fit_terms(own, received, symbols, 2, range(39, len(symbols) - 39)).error for own in terms]
    assert errors[best_delay(received, symbols, 40, 2)] == pytest.approx(min(errors), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("modulator", "taps"), [(ls.PSK(2), "proakis-c"), (ls.PSK(4), [0.3j, 0.8, 0.6, 0.4j, -0.3])])
def test_with_full_memory_it_costs_nothing(modulator, taps):
    rows = rows_of(modulator, taps, {"full": ls.MLSE(), "short": ls.ShorteningFilter(41, 4) >> ls.MLSE()}, 7)
    assert_ber(rows["short"], rows["full"]["ber"])


@pytest.mark.slow
@pytest.mark.parametrize("is_oversampled", [False, True])
def test_on_a_long_channel_it_lies_between_the_dfe_and_the_matched_filter_bound(is_oversampled):
    modulator = ls.PAM(4) >> ls.Pulse("rrc", 2, 0.3) if is_oversampled else ls.PAM(4)
    taps, length = (np.repeat(LONG, 2), 61) if is_oversampled else (LONG, 31)
    receivers = {
        channel: ls.ShorteningFilter(length, 3, channel) >> ls.MLSE(channel=channel)
        for channel in ("known", "estimated")
    }
    rows = rows_of(modulator, taps, receivers | {"dfe": ls.MMSEDFE(31, 30)}, 16, training=1000)
    assert rows["known"]["ber_matched_filter_bound"] < rows["known"]["ber"] < rows["estimated"]["ber"]
    assert rows["estimated"]["ber_high"] < rows["dfe"]["ber_low"]


@pytest.mark.slow
def test_on_the_measured_capture_it_beats_the_best_baseline():
    received, sent = pam4_capture()
    fit = fit_shortening(received[: 2 * TRAINING], sent[:TRAINING], 131, 1, stride=2)
    decided = ls.MLSE().run(fit.filtered(received), taps=fit.target, constellation=ls.PAM(4))
    assert bit_errors(decided, sent) < baseline_errors("volterra_131_15_5+dfe3")


@pytest.mark.slow
def test_a_dfes_default_delay_reaches_the_baseline_on_the_measured_capture():
    received, sent = pam4_capture()
    dfe = ls.DFE(131, 3, forgetting=1, track=False)
    estimates = dfe.run(received, constellation=ls.PAM(4), samples_per_symbol=2, training=sent[:TRAINING])
    assert bit_errors(estimates, sent) <= baseline_errors("dfe_131+3")


@pytest.mark.slow
def test_a_dfe_finds_an_earlier_decision_if_echoes_outlast_its_feedback():
    receivers = {"default": ls.DFE(15, 2), "late": ls.DFE(15, 2, decision_delay=14), "best": ls.MMSEDFE(15, 2)}
    rows = rows_of(ls.PSK(2), LONG, receivers, 14, training=300)
    assert rows["default"]["ber"] < 2 * rows["best"]["ber_high"] < rows["late"]["ber_low"] / 5


@pytest.mark.slow
def test_a_dfe_changes_its_delay_alike_in_any_chunks_and_for_each_stream_alone():
    symbols = np.random.default_rng(1).choice([-1.0, 1.0], 900)
    noise = 0.05 * np.random.default_rng(2).normal(size=(2, 900))
    received = np.array([np.convolve(symbols, taps)[:900] for taps in (LONG, [1, 0.5])]) + noise
    facts = {"constellation": ls.PSK(2), "training": symbols[:200]}
    whole, block = ls.DFE(9, 2)(received, **facts), ls.DFE(9, 2).tell(**facts)
    chunks = [block(chunk) for chunk in np.split(received, [0, 3, 100, 214, 215, 216, 220, 500], axis=1)]
    np.testing.assert_allclose(np.hstack(chunks), whole, atol=1e-9)
    late = ls.DFE(9, 2, decision_delay=8)(received, **facts)
    np.testing.assert_allclose(whole[1], late[1], atol=1e-9)
    assert not np.allclose(whole[0], late[0], atol=0.01)


@pytest.mark.parametrize(
    ("channel", "receiver", "message"),
    [
        (ls.FIR(0.95 ** np.arange(50)), ls.MLSE(), "put shortening_filter before it"),
        (ls.FIR(LONG), ls.ShorteningFilter(channel="estimated"), "raise training"),
        (ls.Fading(delays=[0, 1], doppler=0.01), ls.ShorteningFilter(), "this channel fades"),
    ],
)
def test_mistakes_are_named(channel, receiver, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Link(ls.PAM(4), channel >> ls.AWGN(), receiver, training=20).probe(ebn0_db=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modulator", "taps", "ebn0_db"), [(ls.PAM(4), "proakis-b", 13), (ls.QAM(16), [0.5j, 0.8, -0.4j], 12)]
)
def test_with_full_memory_it_costs_nothing_on_points_of_unequal_energy(modulator, taps, ebn0_db):
    receivers = {"full": ls.MLSE(), "short": ls.ShorteningFilter(41, 2) >> ls.MLSE()}
    rows = rows_of(modulator, taps, receivers, ebn0_db)
    # Both see the same noise, so they make nearly the same errors.
    assert rows["short"]["bit_errors"] == pytest.approx(
        rows["full"]["bit_errors"], abs=rows["full"]["bit_errors"] ** 0.5
    )
    assert rows["full"]["bit_errors"] > 500
