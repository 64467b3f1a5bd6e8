import numpy as np
import pytest

import linksim as ls
from tests.support import SIGMAS, transmit

TAPS = np.array([0.5j, 0.8, 0, -0.2, 0.1])


def streams_of(training, variance, count=1000):
    return ls.AWGN(variance=variance, seed=1)(np.tile(ls.FIR(TAPS)(training), (count, 1)))


def test_least_squares_is_unbiased_at_the_cramer_rao_bound():
    training, _ = transmit(ls.PSK(4), [1], 60, 0)
    errors = ls.estimate_channel(streams_of(training, 0.1), training, 5) - TAPS
    rows = np.array([training[n - 4 : n + 1][::-1] for n in range(4, 60)])
    bound = 0.1 * np.diag(np.linalg.inv(rows.conj().T @ rows)).real
    np.testing.assert_allclose(np.mean(np.abs(errors) ** 2, axis=0), bound, rtol=SIGMAS / np.sqrt(1000))


def test_correlation_is_exact_on_a_zadoff_chu_sequence():
    period = np.exp(-1j * np.pi * np.arange(31) * np.arange(1, 32) / 31)
    training = np.append(period[-4:], period)
    np.testing.assert_allclose(
        ls.estimate_channel(ls.FIR(TAPS)(training), training, 5, "correlation"), TAPS, atol=1e-12
    )


@pytest.mark.parametrize("variance", [0, 0.01])
def test_bic_finds_the_length(variance):
    training, _ = transmit(ls.PSK(4), [1], 300, 0)
    lengths = np.count_nonzero(ls.estimate_channel(streams_of(training, variance), training), axis=1)
    # One tap too many gains an exponential amount, which passes the penalty log N once in N = 269 times.
    assert lengths.min() == 5 and np.mean(lengths > 5) < 1 / 269 + SIGMAS / np.sqrt(269 * 1000)


def test_too_little_or_constant_training_is_refused():
    with pytest.raises(ls.LinksimError, match="at least 10"):
        ls.estimate_channel(np.ones(6), np.ones(6), 5)
    with pytest.raises(ls.LinksimError, match="vary too little"):
        ls.estimate_channel(np.ones(60), np.ones(60), 5)
