"""The statistical eye and the DFE's Markov chain, on arrays."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from linksim.core.errors import LinksimError
from linksim.theory.deep.tails import tail_probability
from linksim.theory.eye.distribution import SCORES, amplitude_distribution, quantiles
from linksim.theory.eye.filtered_jitter import REACH, FilteredJitter, Instants
from linksim.theory.eye.jitter import Jitter
from linksim.theory.eye.propagation import error_chain
from linksim.theory.eye.sampling import Sampler
from linksim.theory.eye.statistical import statistical_eye
from linksim.theory.eye.tilting import tail_with_jitter
from tests.support import assert_mean, read_csv, reference_file

PAM4 = np.array([-1, -1 / 3, 1 / 3, 1])
TIMES = np.arange(-128, 129) / 32


def bell(times, centre=0.0):
    return np.exp(-(((times - centre) / 0.55) ** 2))


def test_the_amplitude_distribution_keeps_the_variance_and_the_rarest_pattern():
    cursors = np.random.default_rng(1).normal(size=300) * 0.8 ** np.arange(300)
    chances = amplitude_distribution(cursors, PAM4, 0.01)
    amplitudes = (np.arange(len(chances)) - len(chances) // 2) * 0.01
    assert chances @ amplitudes**2 == pytest.approx(cursors @ cursors * 5 / 9, rel=1e-9)
    assert np.trim_zeros(amplitude_distribution(np.ones(100), np.array([-1, 1]), 1))[0] == 2.0**-100


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_the_tails_equal_those_of_the_moment_generating_function(noise):
    cursors = 0.05 * np.random.default_rng(2).normal(size=120) / np.arange(1, 121)
    spread = quantiles(cursors, PAM4, noise)
    for score in (3, 8):
        exact = tail_probability(np.interp(score, SCORES, spread), noise, np.outer(cursors, PAM4))
        assert special.ndtr(-score) == pytest.approx(exact, rel=0.02, abs=0)


def test_an_eye_with_jitter_crosstalk_and_a_dfe_equals_a_sum_over_all_patterns():
    eye = statistical_eye(
        bell(TIMES) + 0.3 * bell(TIMES, 1.2),
        32,
        4,
        cursor=128,
        dfe_taps=[0.3],
        crosstalk=[0.02 * bell(TIMES, 0.3)],
        noise_v=0.02,
        random_jitter_ui=0.005,
        dual_dirac_ui=0.02,
    )
    symbols, deviations = np.array(list(itertools.product(PAM4, repeat=7))), np.linspace(-8, 8, 33)
    shares = np.tile(stats.norm.pdf(deviations) / 4, 2)

    def exact(phase, threshold):
        """For the upper eye."""
        times = phase + np.concatenate([0.005 * deviations - 0.02, 0.005 * deviations + 0.02]) + np.c_[[0, -1, 1, 2]]
        own = bell(times) + 0.3 * bell(times, 1.2) - np.c_[[0, 0, 0.3, 0]]
        samples = symbols @ np.vstack([own, 0.02 * bell(times[:3], 0.3)])
        return special.ndtr(np.where(symbols[:, :1] == 1, 1, -1) * (threshold - samples) / 0.02).mean(axis=0) @ shares

    for column in (256, 236, 290):
        expected = exact(eye.phases_ui[column], eye.slicer.thresholds[2])
        assert eye.horizontal_bathtubs[2, column] == pytest.approx(expected, rel=0.05, abs=0)
    assert eye.horizontal_bathtubs[2, 256] < 1e-15
    assert eye.error_ratios[2, 256, 455] == pytest.approx(exact(0, eye.thresholds_v[455]), rel=0.05, abs=0)


def test_height_and_width_follow_the_closed_forms():
    eye = statistical_eye(bell(2 * TIMES), 32, 2, cursor=128, noise_v=0.05)
    assert eye.height_v(1e-15) == pytest.approx(2 + 0.1 * special.ndtri(2e-15), abs=1e-3)
    # Away from the cursor the pulse has fallen to this, and its neighbours still add next to nothing.
    least = -0.05 * special.ndtri(1e-15)
    assert eye.width_ui(1e-15) == pytest.approx(0.55 * np.sqrt(-np.log(least)), abs=2e-3)
    closed = statistical_eye(bell(TIMES / 3), 32, 4, cursor=128, noise_v=0.1)
    assert closed.height_v(1e-3) == closed.width_ui(1e-3) == 0


def test_sinusoidal_jitter_has_its_variance_and_its_peak():
    weights = Jitter(sinusoidal_ui=0.125).weights()
    times = (np.arange(len(weights)) - len(weights) // 2) / 512
    assert weights @ times**2 == pytest.approx(0.125**2 / 2, rel=1e-3) and times[-1] == 0.125


def test_the_tilted_tail_equals_a_sum_over_all_patterns():
    slopes = np.zeros((2, 2 * REACH + 1))
    slopes[:, REACH - 1 : REACH + 2] = [[1.0, 0.3, -0.8], [0.0, -0.6, 0.2]]
    cursors = np.roll(np.eye(2 * REACH + 1)[0], REACH + 1) * 0.05
    instants = Instants(np.arange(2), lambda phase, times: slopes[:, None] * times[:, None])
    symbols = np.array(list(itertools.product(PAM4, PAM4[:-1], PAM4)))
    variances = 0.03**2 + 0.02**2 * np.sum((symbols @ slopes[:, REACH - 1 : REACH + 2].T) ** 2, axis=1)
    exact = special.ndtr((0.05 * symbols[:, 2] - 0.35) / np.sqrt(variances)).mean()
    found = tail_with_jitter(0.35, cursors, PAM4, 0.03, [FilteredJitter(Jitter(0.02), instants)], 0)
    assert exact < 1e-9 and found == pytest.approx(exact, rel=0.2, abs=0)


def test_the_chain_gives_the_table_of_kp4_with_bursts():
    for row in read_csv(reference_file("wireline/kp4_dfe_bursts.csv")):
        tap, noise = float(row["postcursor"]), np.sqrt(5 / 10 ** (float(row["slicer_snr_db"]) / 10))
        slicer = Sampler(np.array([1, tap]), 1, [-3, -1, 1, 3], 0, [tap], (), noise).slicer()
        chain = error_chain(slicer, [tap], precoded=row["precoded"] == "1")
        assert chain.ser == pytest.approx(float(row["pam4_symbol_error_ratio"]), rel=1e-3)
        assert chain.after_code(544, 15, 10)[0] == pytest.approx(float(row["codeword_error_ratio"]), rel=1e-3, abs=0)


def test_deep_interleaving_makes_the_code_symbols_independent():
    chain = error_chain(Sampler(np.array([1, 1.0]), 1, 4, 0, [1], (), 0.08).slicer(), [1])
    wrong = chain.after_code(1, 0, 10).codeword_error_ratio
    assert chain.after_code(1, 0, 10).ber == pytest.approx(chain.ber)
    assert chain.after_code(544, 15, 10, 32)[0] == pytest.approx(stats.binom.sf(15, 544, wrong), rel=1e-3, abs=0)
    # A tap of 1 repeats an error unless the next symbol is at the outer level.
    assert chain.burst_lengths(5) == pytest.approx(0.25 * 0.75 ** np.arange(5), rel=1e-2)


def counted_errors(order, precursors, taps, noise_taps, symbols=6000, streams=400):
    """The symbol errors (streams, symbols) of a DFE, with NumPy alone."""
    rng, spacing = np.random.default_rng(3), 2 / (order - 1)
    sent, white = rng.integers(order, size=(symbols + 8, streams)), rng.normal(size=(symbols + 8, streams))
    samples = sum(size * np.roll(sent * spacing - 1, -lag, 0) for lag, size in enumerate([1, *precursors[::-1]]))
    samples += sum(size * np.roll(white, lag, 0) for lag, size in enumerate(noise_taps))
    errors = np.zeros_like(sent)
    for time in range(8, len(sent)):
        value = samples[time] - spacing * (taps[::-1] @ errors[time - len(taps) : time])
        errors[time] = np.clip(np.rint((value + 1) / spacing), 0, order - 1) - sent[time]
    return errors[8:].T != 0


@pytest.mark.parametrize(
    ("order", "precursors", "taps", "noise_taps"),
    [
        (2, [], [1.5, 1.2, 0.6], [0.32]),
        (4, [], [0.5], [0.09, -0.045]),
        (4, [], [0.5], [0.1, 0.05]),
        (2, [0.4], [0.6, 0.2], [0.2]),
    ],
    ids=["three taps", "high-pass noise", "low-pass noise", "precursor"],
)
def test_the_chain_agrees_with_counting(order, precursors, taps, noise_taps):
    noise = np.linalg.norm(noise_taps)
    correlation = np.correlate(noise_taps, noise_taps, "full")[len(noise_taps) - 1 :] / noise**2
    sampler = Sampler(np.array([*precursors, 1, *taps]), 1, order, len(precursors), taps, (), noise, correlation)
    errors = counted_errors(order, precursors, np.array(taps), noise_taps)
    assert_mean(errors.mean(axis=1), error_chain(sampler.slicer(), taps).ser)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cursor": 999}, "cursor must be one of"),
        ({"levels": 3}, "levels must be"),
        ({"pulse": -bell(TIMES)}, "not positive"),
        ({"pulse": TIMES * np.nan}, "not a finite number"),
        ({"pulse": np.ones(200_000), "samples_per_symbol": 1}, "cut off their tails"),
        ({"noise_v": -1}, "noise must be"),
        ({"random_jitter_ui": 2}, "jitter must be"),
    ],
)
def test_bad_input_is_refused(change, message):
    settings = {"pulse": bell(TIMES), "samples_per_symbol": 32, "levels": 2, "cursor": 128, "noise_v": 0.1}
    with pytest.raises(LinksimError, match=message):
        statistical_eye(**settings | change)
