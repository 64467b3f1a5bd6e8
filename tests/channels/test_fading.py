import json

import numpy as np
import pytest
from scipy import integrate, special, stats

import linksim as ls
from tests.support import (
    SIGMAS,
    assert_ber,
    assert_mean,
    every_published_modulator,
    one_row,
    reference_curve,
    reference_file,
    standard_error,
)


def gains(streams, samples, **settings):
    return ls.Fading(seed=1, **settings)(np.ones((streams, samples), np.complex64))


@pytest.mark.parametrize("k_factor", [0, 5])
@pytest.mark.parametrize("motion", [{}, {"block_length": 9}, {"doppler": 0.01}, {"doppler": 0.01, "spectrum": "ar"}])
def test_the_envelope_is_rayleigh_or_rice_from_the_first_sample_on(k_factor, motion):
    envelopes = np.abs(gains(20_000, 40, k_factor=k_factor, **motion))
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    for time in (0, 39):
        assert stats.kstest(envelopes[:, time], law.cdf).pvalue > 2 * stats.norm.sf(SIGMAS)


def gauss1(periods):
    return (np.exp(-1.6j * np.pi * periods - 2 * (0.05 * np.pi * periods) ** 2) * 5 / 6) + (
        np.exp(0.8j * np.pi * periods - 2 * (0.1 * np.pi * periods) ** 2) / 6
    )


@pytest.mark.parametrize("doppler", [0.003, 0.2])
@pytest.mark.parametrize(
    ("spectrum", "theory"),
    [
        ("jakes", lambda periods: special.j0(2 * np.pi * periods)),
        ("flat", lambda periods: np.sinc(2 * periods)),
        ("gaussian", lambda periods: np.exp(-((np.pi * periods) ** 2))),
        ("gauss1", gauss1),
    ],
)
def test_the_autocorrelation_is_that_of_the_spectrum(spectrum, theory, doppler):
    samples = gains(200, int(40 / doppler), doppler=doppler, spectrum=spectrum)
    lags = np.unique((np.array([0, 0.2, 0.4, 0.6, 1, 2.2, 5]) / doppler).astype(int))
    products = [np.mean(samples[:, lag:] * samples[:, : samples.shape[1] - lag].conj(), axis=1) for lag in lags]
    assert_mean(np.transpose(products), theory(lags * doppler))


def test_the_ar_spectrum_is_a_second_order_recursion_that_begins_as_j0():
    samples = ls.Fading(doppler=0.01, spectrum="ar", seed=1).true_taps(200_000)[0]
    past = np.column_stack([samples[1:-1], samples[:-2]])
    left = samples[2:] - past @ np.linalg.lstsq(past, samples[2:])[0]
    assert abs(np.vdot(left[1:], left[:-1]) / np.vdot(left, left)) < SIGMAS / np.sqrt(len(left))
    steps = np.mean(np.abs(np.diff(gains(400, 2000, doppler=0.01, spectrum="ar"))) ** 2, axis=1)
    assert np.mean(steps) == pytest.approx(2 * (1 - special.j0(0.02 * np.pi)), rel=0.05)


def test_the_level_crossing_rate_is_rices():
    levels, envelopes = np.array([0.2, 0.7, 1.5]), np.abs(gains(200, 20_000, doppler=0.002))[..., None]
    crossings = np.mean((envelopes[:, :-1] < levels) & (envelopes[:, 1:] >= levels), axis=1)
    assert_mean(crossings, np.sqrt(2 * np.pi) * 0.002 * levels * np.exp(-(levels**2)))


def test_taps_and_streams_are_independent_and_have_the_given_powers():
    taps = ls.Fading([0, 1, 3], [0, -3, -10], doppler=0.02, seed=1).true_taps(2000, 400)
    powers = np.array([1, 10**-0.3, 0, 0.1]) / (1.1 + 10**-0.3)
    assert_mean(taps @ taps.conj().mT / 2000, np.diag(powers))
    assert_mean(taps @ taps.mT / 2000, 0)
    energies = np.abs(taps) ** 2 - powers[:, None]
    assert_mean(np.mean(energies[:, 0] * energies[:, 1], axis=1), 0)
    assert_mean(np.mean(taps[::2, 0] * taps[1::2, 0].conj(), axis=1), 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"delays": [0.5], "doppler": 0.05},
        {"delays": [0, 0.3, 7.5], "k_factor": 3, "line_doppler": 0.5, "doppler": 0.05, "spectrum": "flat"},
        {"profile": "tdl-d", "delay_spread_s": 1e-6, "sample_rate_hz": 1e6, "doppler_hz": 5e4},
        {"profile": "cost207-tu12", "sample_rate_hz": 1e6, "speed_kmh": 500, "carrier_hz": 6e10},
        {"powers_db": [10, 20], "block_length": 3},
    ],
)
def test_the_mean_power_is_1_for_every_setting(settings):
    symbols = ls.PSK(4)(ls.RandomBits(seed=1)((200, 4000)))
    assert_mean(np.mean(np.abs(ls.Fading(seed=1, **settings)(symbols)[:, 30:]) ** 2, axis=1), 1)


def test_one_tap_adds_no_delay():
    channel = ls.Fading(doppler=0.01, seed=1)
    assert channel.delay == 0
    assert np.flatnonzero(channel(np.eye(20)[5])).tolist() == [5]


def test_the_probed_taps_are_those_that_the_signal_met_across_any_chunks():
    chain = ls.Gain(1) >> ls.Fading([0, 1.4, 3], doppler=0.01, seed=1)
    probe, signal = chain.probe("fading.taps"), np.random.default_rng(1).normal(size=3000)
    output = np.concatenate([chain(part) for part in np.split(signal, [1, 7, 1500])])
    delayed = [np.pad(signal, (lag, 0))[:3000] for lag in range(len(probe.data))]
    np.testing.assert_allclose(output, np.sum(probe.data * delayed, axis=0), atol=1e-12)
    np.testing.assert_allclose(probe.data, chain["fading"].true_taps(3000), atol=1e-12)
    assert np.abs(np.diff(probe.data, 2)).max() < 5 * (2 * np.pi * 0.01) ** 2  # No step anywhere.
    wires = ls.Link(ls.PSK(2), ls.Fading(doppler=0.01) >> ls.AWGN()).probe(snr_db=10, frame=3)
    np.testing.assert_allclose(wires["fading"], wires["psk"] * wires["fading.taps"][0], atol=1e-5)


def test_slow_gains_are_the_same_with_and_without_the_shared_first_knots():
    """A quarter of the Doppler shift is slow enough to share them, and gives the same gains four times as late."""
    slow, quick = (ls.Fading(np.arange(20), doppler=shift, seed=1) for shift in (2.0**-15, 2.0**-13))
    readers = [channel.moving_taps.open(40, np.dtype(np.float32)) for channel in (slow, quick)]
    for _ in range(12):  # The shared knots end halfway.
        np.testing.assert_allclose(readers[0].gains(1400)[..., ::4], readers[1].gains(350), atol=1e-5)


def test_every_profile_has_the_standards_paths_and_its_delay_spread():
    for name, table in json.loads(reference_file("profiles.json").read_text())["profiles"].items():
        spread = {"delay_spread_s": 1e-6} if name.startswith("TDL") else {}
        expected_ns = table.get("rms_delay_spread_ns") or 1000 * table["rms_delay_spread_normalised"]
        rate = 40e9 / expected_ns
        channel = ls.Fading(profile=name, sample_rate_hz=rate, doppler_hz=1, **spread).tell(samples_per_symbol=4)
        shares, delays = channel.delay_profile / channel.delay_profile.sum(), np.arange(len(channel.delay_profile))
        # A sinc between samples loses a little of its energy, which shifts the weights by up to 1 dB.
        assert np.sqrt(shares @ delays**2 - (shares @ delays) ** 2) == pytest.approx(40, rel=0.08), name
        paths, skip = channel._paths, int("los" in table["doppler"])
        powers = 10 ** (paths.powers_db / 10) / np.sum(10 ** (paths.powers_db / 10))
        assert np.sqrt(powers @ paths.delays**2 - (powers @ paths.delays) ** 2) * 1e9 == pytest.approx(
            expected_ns, abs=0.06
        )
        assert paths.powers_db[1:].tolist() == table["powers_db"][1 + skip :]
        assert paths.spectra[1:] == [kind.replace("classical", "jakes") for kind in table["doppler"][1 + skip :]]
        assert paths.k_factors[0] == pytest.approx(
            10 ** (table["rice"]["k_db"] / 10) if "rice" in table else 0, rel=2e-3
        )


def test_the_measured_frequency_correlation_is_that_of_the_delays():
    delays, powers = np.array([0, 0.7, 2.45]), np.array([0.5, 0.3, 0.2])
    taps = ls.Fading(delays, 10 * np.log10(powers), seed=1).tell(samples_per_symbol=4).true_taps(1, 20_000)[..., 0]
    response = taps @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[1]), [0, 0.1, 0.25]))
    expected = np.exp(-2j * np.pi * np.outer([0, 0.1, 0.25], 3 + delays)) @ powers
    assert_mean(response * response[:, :1].conj(), expected)


def test_speed_and_carrier_give_the_doppler_shift():  # Gustafsson, example 10.10: 83 km/h at 900 MHz is about 70 Hz.
    moving = ls.Fading(speed_kmh=83, carrier_hz=900e6, sample_rate_hz=25e3, seed=1).true_taps(500)
    np.testing.assert_allclose(moving, ls.Fading(doppler=69.215 / 25e3, seed=1).true_taps(500), atol=1e-3)


def rice_bpsk(k_factor, ebn0):
    """Simon and Alouini's single integral."""

    def integrand(angle):
        share = (1 + k_factor) * np.sin(angle) ** 2
        return share / (share + ebn0) * np.exp(-k_factor * ebn0 / (share + ebn0))

    return integrate.quad(integrand, 0, np.pi / 2, epsabs=0)[0] / np.pi


@pytest.mark.parametrize("ebn0_db", [-5, 10, 40])
def test_fading_theory_equals_the_closed_forms(ebn0_db):
    ebn0 = 10 ** (ebn0_db / 10)
    assert ls.theory_ber(ls.PSK(4), ebn0_db, 0) == pytest.approx((1 - np.sqrt(ebn0 / (1 + ebn0))) / 2, rel=1e-6)
    assert ls.theory_ber(ls.DPSK(2), ebn0_db, 0) == pytest.approx(0.5 / (1 + ebn0), rel=1e-6)
    assert ls.theory_ber(ls.FSK(2), ebn0_db, 0) == pytest.approx(1 / (2 + ebn0), rel=1e-4)
    for k_factor in (3, 20):
        assert ls.theory_ber(ls.PSK(2), ebn0_db, k_factor) == pytest.approx(rice_bpsk(k_factor, ebn0), rel=1e-5)
    root = np.sqrt(ebn0 / (2 + ebn0))  # Two equal branches, combined by maximal ratio.
    row = one_row(ls.Link(ls.PSK(2), ls.Fading([0, 1]) >> ls.AWGN()), 1, ebn0_db=ebn0_db)
    assert row["ber_matched_filter_bound"] == pytest.approx(((1 - root) / 2) ** 2 * (2 + root), rel=2e-3)


@pytest.mark.parametrize("settings", [{}, {"doppler": 0.003}, {"k_factor": 4}, {"k_factor": 4, "doppler": 0.01}])
def test_flat_fading_matches_theory_by_default(settings):
    row = one_row(ls.Link(ls.PSK(4), ls.Fading(**settings) >> ls.AWGN(), bits=200), 3e6, ebn0_db=12)
    assert row["ber_theory"] == pytest.approx(rice_bpsk(settings.get("k_factor", 0), 10**1.2), rel=1e-5)
    assert_ber(row, row["ber_theory"])
    assert row["told_true_channel"]


@every_published_modulator
def test_rayleigh_agrees_with_the_published_curves(name, modulator):
    link = ls.Link(modulator, ls.Fading(block_length=1) >> ls.AWGN(), bits=4008)
    for published in reference_curve(f"uncoded_{name}_rayleigh")[:16:5]:
        row = one_row(link, 3e6, ebn0_db=float(published["ebn0_db"]))
        ber, errors = float(published["ber"]), int(published["bit_errors"])
        # Its errors cluster within a symbol, and its rate is printed with three digits.
        theirs = ber * np.sqrt(modulator.bits_per_symbol / errors)
        assert abs(row["ber"] - ber) <= SIGMAS * np.hypot(standard_error(row), theirs) + 0.005 * ber
        assert_ber(row, row["ber_theory"])


@pytest.mark.slow
def test_intervals_cover_the_truth_under_slow_fading():
    """One fade lasts for ten frames' time, so nearly all errors come from a few frames."""
    link, runs = ls.Link(ls.PSK(2), ls.Fading(doppler=1e-4) >> ls.AWGN(), bits=256), 300
    rows = ls.sweep(link, {"fading.seed": range(runs)}, ebn0_db=10, stop={"precision": 0.25}, workers=1).rows
    covered = sum(row["ber_low"] <= row["ber_theory"] <= row["ber_high"] for row in rows)
    assert covered >= stats.binom.ppf(stats.norm.sf(3), runs, 0.95)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"profile": "tu6"}, "add sample_rate_hz"),
        ({"profile": "tu7", "sample_rate_hz": 1e6}, "Did you mean"),
        ({"profile": "tdl-a", "sample_rate_hz": 1e6}, "delay_spread_s"),
        ({"profile": "tu6", "delays": [0]}, "give one of them"),
        ({"doppler": 42}, "at most 0.25"),
        ({"doppler_hz": 42, "sample_rate_hz": 100}, "check the units"),
        ({"speed_kmh": 50}, "carrier_hz"),
        ({"delays": [0, 1], "powers_db": [0]}, "one for each"),
        ({"delays_s": [0, 5], "sample_rate_hz": 1e6}, "limit"),
        ({"spectrum": "flat"}, "add doppler"),
    ],
)
def test_mistakes_name_their_remedy(settings, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Fading(**settings)(np.ones(4))
