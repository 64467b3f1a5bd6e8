"""The HF profiles of ITU-R F.1487."""

import numpy as np
import pytest

import linksim as ls
from tests.support import assert_mean, read_csv, reference_file


@pytest.mark.parametrize("number", range(10))
def test_a_profile_has_the_delay_and_the_spread_of_the_standard(number):
    row = read_csv(reference_file("antennas/itu_r_f1487.csv"))[number]
    sigma, rate = float(row["frequency_spread_2sigma_hz"]) / 2, 2000
    channel = ls.Fading(profile=f"hf-{row['latitude']}-{row['condition']}", sample_rate_hz=rate, seed=number)
    late = round(float(row["differential_delay_ms"]) * 1e-3 * rate)
    assert np.allclose(channel.delay_profile, 0.5 * (np.eye(late + 1)[0] + np.eye(late + 1)[late]))
    # A Gaussian spectrum has the autocorrelation exp(-2 (pi sigma t)^2). At this lag it is the most sensitive to sigma.
    lag = round(rate / (2**0.5 * np.pi * sigma))
    reader = channel.moving_taps.reshaped(np.asarray, 0, lag).open(80, np.dtype(np.complex64))
    gains = np.concatenate([reader.gains(1) for _ in range(6)], axis=2).reshape(160, -1)
    products = (gains[:, 1:] * gains[:, :-1].conj()).real.mean(axis=1)
    assert_mean(products, np.exp(-2 * (np.pi * sigma * lag / rate) ** 2))


def test_a_spread_cannot_be_mistaken_for_doppler_hz():
    with pytest.raises(ls.LinksimError, match="brings its own Doppler spectrum"):
        ls.Fading(profile="hf-mid-quiet", sample_rate_hz=2400, doppler_hz=1)
    assert ls.Fading(profile="hf-mid-quiet", sample_rate_hz=2400, doppler=0).moving_taps.is_static
