"""Capacity against Telatar's integral, the chi-square law, and sums worked by hand."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import linksim as ls
from tests.support import assert_binomial, assert_mean


def telatar(receive, transmit, snr_db):
    """The mean over the eigenvalues of a Wishart matrix, whose density is a sum of Laguerre polynomials."""
    fewer, extra, orders = min(receive, transmit), abs(receive - transmit), np.arange(min(receive, transmit))
    weights = special.factorial(orders) / special.factorial(orders + extra)

    def share(gain):
        density = weights @ special.eval_genlaguerre(np.arange(fewer), extra, gain) ** 2 * gain**extra * np.exp(-gain)
        return np.log2(1 + 10 ** (snr_db / 10) * gain / transmit) * density

    return integrate.quad(share, 0, 100)[0]


@pytest.mark.parametrize(("receive", "transmit"), [(1, 1), (4, 1), (1, 4), (2, 2), (4, 4), (2, 3)])
def test_ergodic_capacity_is_telatars(receive, transmit):
    found = ls.capacity(ls.Fading(transmit_antennas=transmit, receive_antennas=receive), [0, 20], frames=4000)
    assert_mean(found.samples.T, [telatar(receive, transmit, level) for level in (0, 20)])


@pytest.mark.parametrize(("receive", "transmit"), [(1, 1), (3, 1), (1, 2)])
def test_outage_follows_the_chi_square_law(receive, transmit):
    found = ls.capacity(ls.Fading(transmit_antennas=transmit, receive_antennas=receive), 10)
    exact = np.log2(1 + 10 / transmit * stats.gamma.ppf(0.1, receive * transmit))
    assert_binomial(round(10_000 * found.outage_probability(exact)), 10_000, 0.1)
    assert found.outage_probability(float(found.outage(0.1))) == 0.1


def test_a_links_multipath_and_pulse_leave_the_ergodic_capacity_as_it_is():
    transmitter = ls.QAM(16) >> ls.SpatialMultiplexing(2) >> ls.Pulse(symbol_rate_hz=1e6)
    link = ls.Link(transmitter, ls.Fading(profile="etu", receive_antennas=2, doppler_hz=50) >> ls.AWGN())
    found = ls.capacity(link, 10, frames=300)
    assert_mean(found.samples, telatar(2, 2, 10))
    assert found.samples.std() < 0.8 * ls.capacity(ls.Fading(transmit_antennas=2, receive_antennas=2), 10).samples.std()


def test_fixed_channels_have_their_closed_forms():
    assert ls.capacity(ls.AWGN(), 10).ergodic == pytest.approx(np.log2(11))
    # The mean of log(a + b cos w) is log((a + sqrt(a^2 - b^2)) / 2).
    assert ls.capacity(ls.FIR([1, 1]), 10).ergodic == pytest.approx(np.log2((11 + 21**0.5) / 2))
    assert ls.capacity(ls.MatrixChannel(70 * np.eye(2)), 10).ergodic == pytest.approx(2 * np.log2(11))


def test_water_filling_drops_the_weak_mode_at_a_low_snr():
    found = ls.capacity(np.diag([2, 1, 0]), 10 * np.log10([0.5, 1.75]), water_filling=True)
    assert found.ergodic == pytest.approx([np.log2(3), np.log2(6) + np.log2(1.5)])


def test_a_replay_is_sampled_over_its_whole_length():
    channel = ls.MatrixChannel(np.repeat([1, 3], [300, 100]), ["time"], snapshot_interval=50)
    assert_binomial(round(2000 * ls.capacity(channel, 0, frames=2000).outage_probability(1)), 2000, 0.75)


@pytest.mark.slow
def test_the_plot_shows_both_capacities(tmp_path):
    found = ls.capacity([[[1]], [[3]]], [10, 0])
    ergodic, outage, _ = found.plot(tmp_path / "capacity.svg").axes[0].lines
    assert np.allclose([ergodic.get_ydata(), outage.get_ydata()], [found.ergodic[::-1], np.log2([2, 11])])


@pytest.mark.parametrize(
    ("channel", "snr_db", "message"),
    [
        ([1, 0.5], 0, "receive, transmit"),
        ([[np.nan]], 0, "not finite"),
        (np.eye(2), "ten", "snr_db"),
        (ls.Fading() >> ls.PhaseNoise(rms_deg=3, linewidth=1e-4), 0, "remove phase_noise"),
        (ls.Fading(transmit_antennas=64, receive_antennas=64, delays=[0, 100]), 0, "lower frames"),
    ],
)
def test_bad_input_is_refused(channel, snr_db, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.capacity(channel, snr_db)
