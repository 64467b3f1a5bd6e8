"""On-off keying and pi/4-DQPSK."""

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from tests.support import assert_ber, one_row


def test_pi4_dqpsk_takes_the_standard_steps():
    bits = np.random.default_rng(1).integers(0, 2, 2000)
    symbols = ls.Pi4DQPSK()(bits)
    steps = np.array([45, 135, -45, -135])[2 * bits[::2] + bits[1::2]]
    np.testing.assert_allclose(np.angle(symbols[1:] / symbols[:-1], deg=True), steps, atol=1e-3)


@pytest.mark.slow
def test_error_rates_equal_the_closed_forms():
    ratio = 10**0.8
    low, high = np.sqrt(2 * ratio * (1 + np.array([-1, 1]) / 2**0.5))
    marcum = stats.rice.sf(high, low) - np.i0(low * high) * np.exp(-(low**2 + high**2) / 2) / 2
    for modulator, expected in [
        (ls.OOK(), (stats.rayleigh.sf(ratio**0.5) + stats.rice.cdf(ratio**0.5, 2 * ratio**0.5)) / 2),
        (ls.OOK("coherent"), stats.norm.sf(ratio**0.5)),
        (ls.Pi4DQPSK(), marcum),
    ]:
        row = one_row(ls.Link(modulator >> ls.Pulse(), ls.Gain(0.3j) >> ls.AWGN()), 2e5, ebn0_db=8)
        assert row["ber_theory"] == pytest.approx(expected, rel=1e-6)
        assert_ber(row, expected)
