"""Jitter, and the loops that recover a wireline link's clock."""

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from tests.serdes.links import BAUD, cable, driver, front_end, wire_after
from tests.support import assert_ber, assert_mean, one_row, rows_by_receiver

pytestmark = pytest.mark.slow


def delays_of(jitter, samples_per_symbol=8, symbols=4000, streams=20):
    """In UI, for each sample, from the phase of a tone at the Nyquist frequency."""
    tone = np.tile(np.exp(1j * np.pi * np.arange(symbols * samples_per_symbol) / samples_per_symbol), (streams, 1))
    moved = jitter.run(tone, samples_per_symbol=samples_per_symbol, sample_rate_hz=BAUD * samples_per_symbol)
    return np.angle(tone / moved)[:, 20 * samples_per_symbol : -20 * samples_per_symbol] / np.pi


@pytest.mark.parametrize("samples_per_symbol", [2, 8])
def test_random_and_dual_dirac_jitter_have_their_distribution_and_are_white(samples_per_symbol):
    delays = delays_of(ls.Jitter(0.02, 0.05, seed=1), samples_per_symbol)[:, ::samples_per_symbol]
    for bound in (-0.09, -0.05, 0.01, 0.07):
        assert_mean(np.mean(delays < bound, axis=1), stats.norm.cdf(bound, [-0.05, 0.05], 0.02).mean())
    assert_mean(np.mean(delays[:, 1:] * delays[:, :-1], axis=1), 0)


def test_sinusoidal_jitter_has_its_amplitude_and_frequency():
    delays = delays_of(ls.Jitter(sinusoidal_ui=0.3, frequency_hz=BAUD / 40, seed=1), streams=2)[:, ::8]
    spectrum = 2 * np.abs(np.fft.rfft(delays)) / delays.shape[1]
    np.testing.assert_allclose(spectrum, np.tile(0.3 * np.eye(spectrum.shape[1])[3960 // 40], (2, 1)), atol=1e-3)


@pytest.mark.parametrize("samples_per_symbol", [4, 5, 16])
def test_after_a_rectangular_pulse_it_moves_each_edge(samples_per_symbol):
    jitter = ls.Jitter(dual_dirac_ui=0.13, seed=1)
    chain = ls.Chain(ls.PAM(2), driver(samples_per_symbol), jitter)
    wire = chain.describe(ls.Wire(kind="bits"))
    assert wire.synchronization.jitter[0].moves_edges
    waveform = chain(np.arange(400) % 2)[np.flatnonzero(wire.taps)[0] + (samples_per_symbol + 1) // 2 :]
    areas = waveform[: 390 * samples_per_symbol].reshape(390, -1).mean(axis=1) * (-1) ** np.arange(390)
    np.testing.assert_allclose(
        np.abs(areas + 0.4 * (samples_per_symbol % 2) / samples_per_symbol), 0.8 * 0.13, atol=1e-4
    )
    assert not wire_after(ls.PAM(2), driver(), cable(10), jitter).synchronization.jitter[0].moves_edges


def test_the_ber_with_sampling_jitter_is_the_mean_of_those_at_its_two_instants():
    def link(*blocks):
        return ls.Link([ls.PAM(2), driver()], [cable(12), ls.AWGN(rms_v=0.1)], [*front_end(), *blocks])

    peak = wire_after(ls.PAM(2), driver(), cable(12), *front_end()).signal_delay
    phases = [ls.Downsample((peak + shift) % 8) for shift in (-2, 2)]
    rates = [ls.sweep(link(own), method="semi_analytic", workers=1).rows[0]["ber"] for own in phases]
    assert_ber(one_row(link(ls.Jitter(dual_dirac_ui=0.25)), 4e5), np.mean(rates))


@pytest.mark.parametrize("loop", [ls.Gardner(), ls.MuellerMuller()])
def test_a_loop_follows_a_clock_offset_and_wander_and_sign_sign_lms_adapts_behind_it(loop):
    def rows(sampler, *clock):
        equalizers = {"designed": ls.MMSEDFE(5, 4), "adaptive": ls.DFE(5, 4, "sign_sign_lms", tap_limit=0.85)}
        receivers = {
            name: [*front_end(), ls.FFE(length=12, memory=0), sampler, own] for name, own in equalizers.items()
        }
        channel = [cable(20), *clock, ls.AWGN(density_v2_per_ghz=6e-6)]
        return rows_by_receiver(ls.Link([ls.PAM(4), driver()], channel, receivers, bits=40_000, training=6000), 3e5)

    ideal, wander = rows(ls.Downsample()), ls.Jitter(sinusoidal_ui=1, cycles_per_symbol=2e-5)
    for name, row in rows(loop, ls.ClockOffset(200, random_delay_symbols=1), wander).items():
        assert row["ber"] < 1.5 * ideal[name]["ber_high"] < 0.015


@pytest.mark.parametrize(("loop", "loss_db"), [(ls.MuellerMuller(), 20), (ls.Gardner(), 28)])
def test_a_loop_that_cannot_hold_on_the_unequalized_signal_says_so(loop, loss_db):
    link = ls.Link([ls.PAM(4), driver()], [cable(loss_db), ls.AWGN(rms_v=1e-3)], [*front_end(), loop, ls.MMSEDFE()])
    assert any("list ffe before it" in note for note in ls.sweep(link, stop={"max_bits": 1}, workers=1).notes)
