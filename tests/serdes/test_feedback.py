"""A DFE's tap limits, and the precoder that breaks up its bursts."""

import numpy as np
import pytest
from scipy import linalg, optimize

import linksim as ls
from tests.support import SIGMAS, assert_mean, read_csv, reference_file, transmit

REAL = np.array([0.25, 1, 0.9, 0.5, -0.3, 0.1])
COMPLEX = REAL * np.exp(1j * np.arange(6) ** 2)


def error_of(weights, fed_back, taps, cursor, noise_variance):
    """The mean square error of a DFE whose decisions are right, once its cursor is scaled to 1."""
    response = np.convolve(weights, taps)
    scale = 1 / response[cursor]
    left = np.delete(response * scale, cursor)
    left[cursor : cursor + len(fed_back)] += fed_back
    return np.sum(np.abs(left) ** 2) + noise_variance * np.sum(np.abs(weights * scale) ** 2)


@pytest.mark.parametrize("taps", [REAL, COMPLEX])
def test_the_limited_design_is_as_good_as_a_general_optimiser_at_any_delay(taps):
    block = ls.MMSEDFE(4, 3, tap_limit=[0.4, 0.1]).tell(taps=taps, noise_variance=0.02, signal_delay=1)
    limits, matrix = np.array([0.4, 0.1, 0.1]), linalg.convolution_matrix(taps, 4)

    def error(values, cursor):
        weights = values[:4] + 1j * values[4:]
        response = matrix @ weights
        own = response[cursor + 1 : cursor + 4] / response[cursor]
        return error_of(
            weights, -own.real.clip(-limits, limits) - 1j * own.imag.clip(-limits, limits), taps, cursor, 0.02
        )

    best = min(optimize.minimize(error, np.append(np.ones(4), np.zeros(4)), (cursor,)).fun for cursor in range(6))
    cursor = block.inspect(np.zeros((1, 1)))["delay"]
    assert np.convolve(block.weights, taps)[cursor] == pytest.approx(1)
    assert error_of(block.weights, block.feedback_weights, taps, cursor, 0.02) == pytest.approx(best, rel=1e-5)
    assert np.abs(block.feedback_weights.real).max() <= 0.4 + 1e-12


def test_a_dfe_alone_takes_the_postcursors_as_far_as_its_limit_allows():
    block = ls.MMSEDFE(1, 4, tap_limit=[0.85, 0.4]).tell(taps=0.03 * REAL, noise_variance=1e-9, signal_delay=1)
    np.testing.assert_allclose(block.feedback_weights, [-0.85, -0.4, 0.3, -0.1], atol=1e-9)


def test_a_limit_that_is_not_reached_changes_nothing_and_given_taps_are_kept():
    facts = {"taps": COMPLEX, "noise_variance": 0.02}
    free, loose = (ls.MMSEDFE(6, 3, tap_limit=limit).tell(**facts) for limit in (None, 100))
    np.testing.assert_allclose(loose.weights, free.weights, atol=1e-8)
    assert ls.MMSEDFE(6, postcursors=[0.5, -0.1]).tell(**facts).feedback_weights.tolist() == [-0.5, 0.1]


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "step"), [("lms", 0.002), ("leaky_lms", 0.002), ("sign_sign_lms", 2e-4)])
def test_an_adaptive_dfe_keeps_its_limit_and_nears_the_least_error(rule, step):
    symbols, received = (np.ravel(own) for own in transmit(ls.PAM(4), REAL, 60_000, 25))
    noise_variance, limit = np.sum(REAL**2) / 10**2.5, [0.4, 0.1]
    block = ls.DFE(8, 3, rule, step=step, decision_delay=3, tap_limit=limit)
    estimates = block.run(received, constellation=ls.PAM(4), training=symbols, signal_delay=1)
    assert (np.abs(block.feedback_weights) <= [0.4, 0.1, 0.1]).all()
    # The least mean square error within the limits, with the cursor at place 4 of the response.
    response = np.hstack([linalg.convolution_matrix(REAL, 8), np.eye(13)[:, 5:8]])
    matrix, bounds = (
        np.vstack([response, noise_variance**0.5 * np.eye(8, 11)]),
        np.array([np.inf] * 8 + [0.4, 0.1, 0.1]),
    )
    least = 2 * optimize.lsq_linear(matrix, np.eye(21)[4], (-bounds, bounds)).cost
    # The upper end allows for a misadjustment of 10%.
    assert 0.95 * least < np.mean((estimates[40_001:-10] - symbols[40_000:-11]) ** 2) < 1.15 * least


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 4, 8])
def test_the_precoder_follows_its_recursion_in_any_chunks(order):
    size, levels = order.bit_length() - 1, np.random.default_rng(1).integers(0, order, 200)
    precoded = [0]
    for level in levels:
        precoded.append((level - precoded[-1]) % order)
    bits, expected = (
        np.ravel([[int(digit) for digit in f"{level ^ level >> 1:0{size}b}"] for level in own])
        for own in (levels, precoded[1:])
    )
    for block, before, after in ((ls.Precoder(order), bits, expected), (ls.InversePrecoder(order), expected, bits)):
        np.testing.assert_array_equal(np.concatenate([block(own) for own in np.split(before, [1, 8, 9, 77])]), after)


@pytest.mark.slow
def test_symbol_error_ratios_equal_the_markov_chains_with_and_without_precoding():
    for row in read_csv(reference_file("wireline/kp4_dfe_bursts.csv")):
        if (snr_db := float(row["slicer_snr_db"])) > 17:
            continue
        postcursor = float(row["postcursor"])
        transmitter = [ls.Precoder(), ls.PAM(4)] if row["precoded"] == "1" else [ls.PAM(4)]
        channel = [ls.FIR([1, postcursor]), ls.AWGN(variance=10 ** (-snr_db / 10))]
        link = ls.Link(transmitter, channel, ls.MMSEDFE(1, postcursors=[postcursor], decision_delay=0), bits=20_000)
        (found,) = ls.sweep(link, seed=1, stop={"max_bits": 8e6, "bit_errors": 1e9}, workers=1).rows
        expected = float(row["pam4_symbol_error_ratio"])
        # The longest bursts are geometric with a mean of 4, which multiplies the count's variance by 7.
        assert abs(found["ser"] - expected) < SIGMAS * np.sqrt(7 * expected / found["symbols"])


@pytest.mark.slow
def test_behind_mlse_on_one_plus_d_precoding_leaves_two_errors_for_each_event():
    """An event of any length has the distance of sqrt(2) level steps, and turns into two symbol errors."""
    link = ls.Link([ls.Precoder(), ls.PAM(4)], [ls.FIR([1, 1]), ls.AWGN(variance=0.036)], ls.MLSE(), bits=40_000)
    surplus = []
    for frame in range(20):
        wires = link.probe(frame=frame)
        pairs = (("precoder", "mlse.demapper"), ("random_bits", "mlse.inverse_precoder"))
        before, after = ((wires[a][:40_000] != wires[b][:40_000]).reshape(-1, 2).any(axis=1) for a, b in pairs)
        assert before.sum() > after.sum() > 0
        surplus.append(after.sum() - 2 * np.count_nonzero(np.diff(before * 1) == 1))
    assert_mean(surplus, 0)


def test_a_precoder_for_other_levels_is_refused():
    with pytest.raises(ls.LinksimError, match="give it order = 2"):
        ls.Link([ls.Precoder(), ls.PAM(2)]).explain()
