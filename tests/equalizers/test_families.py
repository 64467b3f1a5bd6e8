import itertools

import numpy as np
import pytest
from scipy import linalg, special

import linksim as ls
from equalizers.design import design_wiener, errors_by_delay
from equalizers.reduced import minimum_phase_prefilter
from linksim.modem.modulator import label_bits
from tests.support import SIGMAS, assert_binomial, one_row, standard_error, transmit

TAPS = np.array([0.4j, 0.8, -0.4, 0.2])


@pytest.mark.parametrize(
    ("modulator", "taps", "count"),
    [
        (ls.PSK(2), [0.407, 0.815, 0.407], 10),
        (ls.PSK(4), [0.5j, 0.8, 0.3], 5),
        (ls.PAM(4), [1, 0.6], 5),
        (ls.QAM(16), [1], 2),
    ],
)
@pytest.mark.parametrize("extrinsic", [False, True])
def test_bcjr_equals_exhaustive_search(modulator, taps, count, extrinsic):
    _, received = transmit(modulator, taps, count, 5, streams=4)
    bits = label_bits(count * modulator.bits_per_symbol)
    prior = np.random.default_rng(2).normal(size=(4, bits.shape[1]))
    clean = modulator.run(bits) @ linalg.convolution_matrix(np.array(taps), count)[:count].T
    scale = 1 / 0.3 if np.iscomplexobj(received) else 0.5 / 0.3
    metrics = -scale * np.sum(np.abs(received[:, None] - clean) ** 2, axis=2) - prior @ bits.T
    expected = [
        special.logsumexp(metrics[:, bit == 0], axis=1) - special.logsumexp(metrics[:, bit == 1], axis=1)
        for bit in bits.T
    ]
    llrs = ls.BCJR(extrinsic).run(received, taps=taps, noise_variance=0.3, constellation=modulator, prior=prior)
    np.testing.assert_allclose(llrs, np.transpose(expected) - extrinsic * prior, atol=1e-9)


def test_streaming_bcjr_equals_one_pass_over_everything():
    facts = {"taps": TAPS, "noise_variance": 0.2, "constellation": ls.PSK(2)}
    _, received = transmit(ls.PSK(2), TAPS, 1000, 7)
    np.testing.assert_allclose(ls.BCJR().run(received, **facts), ls.BCJR(depth=1000).run(received, **facts), atol=1e-6)


@pytest.mark.parametrize(
    "block",
    [ls.ReducedState(3, prefilter=0), ls.MAlgorithm(64, prefilter=0), ls.PerSurvivor(1e-12, channel="known")],
    ids=repr,
)
@pytest.mark.slow
def test_list_detectors_with_room_for_every_state_equal_mlse(block):
    symbols, received = transmit(ls.PSK(4), TAPS, 500, 6, streams=3)
    facts = {"taps": TAPS, "constellation": ls.PSK(4)}
    expected = ls.MLSE(depth=500).run(received, **facts)
    noise = {"noise_variance": 0.25} if "noise_variance" in block.ports else {}
    np.testing.assert_array_equal(block.replace(depth=100).run(received, **facts, **noise), expected)
    assert (expected != symbols).any()


def test_one_survivor_behind_the_prefilter_is_the_mmse_dfe():
    _, received = transmit(ls.PSK(4), TAPS, 2000, 8)
    facts = {"taps": TAPS, "noise_variance": 0.16, "constellation": ls.PSK(4)}
    dfe = (ls.MMSEDFE(32, 3, decision_delay=31) >> ls.Demapper()).run(received, **facts)
    for block in (ls.ReducedState(0), ls.MAlgorithm(1)):
        np.testing.assert_array_equal((block >> ls.Demapper()).run(received, **facts)[:3900], dfe[:3900])


def test_the_prefilter_reflects_zeros_into_the_unit_circle():
    _, target = minimum_phase_prefilter(np.poly([2.0, 0.5j, -1.5])[None], np.zeros(1), 64)
    np.testing.assert_allclose(target[0], np.poly([0.5, 0.5j, -1 / 1.5]), atol=1e-6)


def test_reduced_searches_need_the_prefilter_on_a_maximum_phase_channel():
    receivers = {"with": ls.MAlgorithm(4), "without": ls.MAlgorithm(4, prefilter=0), "mlse": ls.MLSE()}
    link = ls.Link(ls.PSK(2), ls.FIR([0.1, 0.1, 0.2, -0.2, 0.3, 0.5, -0.4, 0.9]) >> ls.AWGN(), receivers)
    filtered, raw, best = (row["ber"] for row in ls.sweep(link, ebn0_db=7, stop={"max_bits": 4e5}).rows)
    assert filtered < 2 * best and raw > 10 * best


@pytest.mark.slow
def test_per_survivor_processing_follows_a_channel_that_a_fixed_estimate_loses():
    def drift(signal):
        turn = np.exp(3e-3j * np.arange(len(signal)))
        return 0.8 * signal + 0.6 * turn * np.append(0, signal[:-1])

    facts = {"channel": "estimated", "channel_length": 2, "constellation": ls.PSK(4)}
    symbols, _ = transmit(ls.PSK(4), [1], 3000, 0)
    received = ls.AWGN(snr_db=18, seed=1)(drift(symbols))
    constellation = facts.pop("constellation")
    tracked, fixed = (
        block(**facts).run(received, training=symbols[:30], constellation=constellation)
        for block in (lambda **k: ls.PerSurvivor(0.05, **k), ls.MLSE)
    )
    assert np.allclose(tracked, symbols) and np.mean(np.abs(fixed - symbols) > 0.1) > 0.1


@pytest.mark.parametrize(("feedback", "stride"), list(itertools.product([0, 2], [1, 2])))
def test_wiener_designs_equal_a_least_squares_fit_at_every_delay(feedback, stride):
    count, rng = 50_000, np.random.default_rng(1)
    symbols = rng.choice(ls.PSK(4).points, count)
    received = ls.AWGN(variance=0.05, seed=1)(ls.FIR(TAPS)(ls.Upsample(stride)(symbols)))
    model = TAPS[None], np.array([0.05])
    curve = errors_by_delay(*model, 6, feedback, stride)[0]
    for delay, error in enumerate(curve):
        rows = linalg.toeplitz(received, np.zeros(6))[delay::stride]
        past = linalg.toeplitz(symbols, np.zeros(feedback + 1))[: len(rows), 1:]
        weights, residual, *_ = np.linalg.lstsq(np.hstack([rows, past]), symbols[: len(rows)])
        design = design_wiener(*model, 6, feedback, delay, stride)
        assert (
            design.errors[0]
            == pytest.approx(error)
            == pytest.approx(residual[0] / len(rows), rel=SIGMAS / np.sqrt(count))
        )
        # No regressor varies less than the noise does, which bounds each weight's scatter.
        np.testing.assert_allclose(
            np.append(design.weights, design.feedback_weights), weights, atol=SIGMAS * np.sqrt(error / 0.05 / count)
        )
    assert design_wiener(*model, 6, feedback, None, stride).delays[0] == np.argmin(curve)


def test_zero_forcing_and_the_ideal_dfe_meet_their_closed_forms():
    receivers = {"zf": ls.ZeroForcing(41), "ideal": ls.MMSEDFE(1, 1, "sent"), "own": ls.MMSEDFE(1, 1)}
    forced, ideal, own = ls.sweep(
        ls.Link(ls.PSK(2), ls.FIR([1, 0.6]) >> ls.AWGN(variance=0.16), receivers), stop={"max_bits": 2e6}
    ).rows
    assert abs(forced["ber"] - special.ndtr(-np.sqrt(1 - 0.36) / 0.4)) < SIGMAS * standard_error(forced)
    right = special.ndtr(-1 / 0.4)
    assert_binomial(ideal["bit_errors"], ideal["bits"], right)
    # After an error the next sample is off by 1.2 either way: a Markov chain with two states.
    again = (special.ndtr(-2.2 / 0.4) + special.ndtr(0.2 / 0.4)) / 2
    assert abs(own["ber"] - right / (1 + right - again)) < SIGMAS * standard_error(own)
    assert (ideal["aid"], own["aid"]) == ("correct past decisions", "")


def test_least_squares_finds_the_best_delay_and_equals_numpys_fit():
    symbols, received = transmit(ls.PSK(4), TAPS[::-1], 200, 20)
    block = ls.LeastSquares(6)
    block(received, training=symbols[:60], constellation=ls.PSK(4), signal_delay=2, channel_span=(0, 4))
    rows = linalg.toeplitz(received, np.zeros(6))
    fits = [np.linalg.lstsq(rows[delay : delay + 60], symbols[:60]) for delay in range(9)]
    np.testing.assert_allclose(block.weights, min(fits, key=lambda fit: fit[1][0])[0], atol=1e-8)


@pytest.mark.parametrize("structure", [ls.Linear, ls.DFE])
@pytest.mark.parametrize("late", [0, 1])
def test_fractional_spacing_reaches_the_matched_filter_bound_at_any_timing(structure, late):
    channel = ls.FIR([0] * late + [1, 1, 1]) >> ls.AWGN()
    receivers = {"spaced": structure(9, rule=ls.RLS(1)), "sampled": ls.MLSE()}
    link = ls.Link(ls.PSK(4) >> ls.Upsample(3), channel, receivers, bits=20_000, training=3000)
    spaced, sampled = ls.sweep(link, ebn0_db=4, stop={"max_bits": 1e6}).rows
    assert abs(spaced["ber"] - spaced["ber_matched_filter_bound"]) < SIGMAS * standard_error(spaced)
    assert_binomial(sampled["bit_errors"], sampled["bits"], ls.theory_ber(ls.PSK(4), 4 - 10 * np.log10(3)))


def test_a_fractionally_spaced_equalizer_takes_any_chunking():
    symbols, _ = transmit(ls.PSK(4), [1], 200, 0)
    received = ls.FIR(TAPS)(ls.Upsample(3)(symbols))
    block = ls.DFE(8, 2).tell(constellation=ls.PSK(4), training=symbols[:50], samples_per_symbol=3, signal_delay=1)
    whole = block(received)
    block.reset()
    np.testing.assert_allclose(
        np.concatenate([block(part) for part in np.split(received, [1, 2, 2, 6, 7, 100, 401])]), whole
    )
    np.testing.assert_allclose(whole[block.delay :][50:], symbols[50 : 200 - block.delay], atol=0.02)


def test_track_false_freezes_at_the_end_of_training():
    symbols, received = transmit(ls.PSK(4), TAPS, 500, 20)
    frozen, stopped = (
        ls.Linear(7, track=track).tell(constellation=ls.PSK(4), training=symbols[:100]) for track in (False, True)
    )
    frozen(received)
    stopped(received[: 100 + stopped.delay])
    np.testing.assert_array_equal(frozen.weights, stopped.weights)


@pytest.mark.parametrize(
    ("receiver", "message"),
    [
        (ls.BCJR(), "use reduced_state"),
        (ls.ReducedState(4), "16\\^4 states"),
        (ls.PerSurvivor(0.5), "would be stable"),
        (ls.PerSurvivor(), "decide too early"),
        (ls.Linear(11, decision_delay=40), "outside the filter"),
        (ls.LeastSquares(100), "raise training"),
        (ls.MAlgorithm(4096, depth=9000), "memory"),
    ],
    ids=lambda value: getattr(value, "label", ""),
)
def test_impossible_settings_are_refused(receiver, message):
    with pytest.raises(ls.LinksimError, match=message):
        one_row(ls.Link(ls.QAM(16), ls.FIR("proakis-a") >> ls.AWGN(), receiver, training=50), 1, ebn0_db=10)


@pytest.mark.parametrize("factor", [2, 4])
def test_a_matched_filter_is_sampled_at_the_peak_of_the_whole_response(factor):
    pulse = ls.FIR(np.ones(factor))
    row = one_row(ls.Link(ls.PSK(4) >> ls.Upsample(factor), pulse >> ls.AWGN(), pulse), 1e6, ebn0_db=6)
    assert_binomial(row["bit_errors"], row["bits"], ls.theory_ber(ls.PSK(4), 6))


def test_a_short_filter_measures_its_input_level_on_enough_symbols():
    receivers = {str(scaled): ls.DFE(1, 1, ls.LMS(0.013), normalize=scaled) for scaled in (True, False)}
    scaled, plain = ls.sweep(
        ls.Link(ls.PAM(4), receivers=receivers, training=4000), ebn0_db=8.5, stop={"max_bits": 2e6}
    ).rows
    assert abs(scaled["ber"] - plain["ber"]) < SIGMAS * standard_error(plain)
