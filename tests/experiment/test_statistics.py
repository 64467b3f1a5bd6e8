import numpy as np
import pytest
from scipy import stats

import linksim as ls
from linksim.experiment.statistics import Tally, ber_interval
from linksim.link.counting import count_errors
from tests.support import one_row, standard_error

RUNS = 1000


def coverage(link, level, truth):
    rows = [ls.sweep(link, ebn0_db=level, seed=seed, workers=1).rows[0] for seed in range(2, RUNS + 2)]
    assert {row["stopped_by"] for row in rows} == {"precision"}
    assert max((row["ber_high"] - row["ber_low"]) / 2 / row["ber"] for row in rows) <= 0.1
    covered = np.mean([row["ber_low"] <= truth <= row["ber_high"] for row in rows])
    print(f"coverage {covered}")
    return covered, rows


@pytest.mark.slow
def test_intervals_cover_the_truth_for_independent_errors():
    covered, _ = coverage(ls.Link(ls.PSK(2), bits=1000), 7, stats.norm.sf(np.sqrt(2 * 10**0.7)))
    assert 0.92 <= covered <= 0.985


@pytest.mark.slow
def test_intervals_cover_the_truth_for_the_bursts_of_a_dfe():
    receiver = ls.DFE(3, 2, ls.LMS(0.03))
    link = ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), receiver, bits=500, training=150)
    truth = one_row(link, 1e8, ebn0_db=10)
    covered, rows = coverage(link, 10, truth["ber"])
    assert standard_error(truth) < 0.1 * standard_error(rows[0])
    assert 0.92 <= covered <= 0.985
    naive = [abs(row["ber"] - truth["ber"]) < 1.96 * np.sqrt(row["ber"] / row["bits"]) for row in rows]
    assert np.mean(naive) < 0.8  # So these errors are bursty enough to put the method to the test.


@pytest.mark.parametrize("bursts", [0.5, 2, 5, 20, 100])
def test_intervals_hold_for_few_long_bursts(bursts):
    rng, frames, bits, size = np.random.default_rng(1), 200, 4000, 10
    covered = 0
    for _ in range(2000):
        events = rng.poisson(bursts)
        errors = np.bincount(rng.integers(0, frames, events), rng.geometric(1 / size, events), frames).astype(int)
        low, high = ber_interval(Tally().running(np.array([errors, errors])).entry(-1), bits)
        covered += low <= bursts * size / (frames * bits) <= high
    assert covered / 2000 >= 0.92


def test_zero_errors_give_an_upper_bound_that_allows_for_bursts():
    independent = one_row(ls.Link(ls.PSK(2)), 1e6, ebn0_db=20)
    assert (independent["ber"], independent["ber_low"]) == (0, 0)
    assert independent["ber_high"] == pytest.approx(stats.binomtest(0, 10**6).proportion_ci().high)
    link = ls.Link(ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE())
    neighbour, beside_neighbour = ls.sweep(link, ebn0_db=[12, 30], stop={"max_bits": 1e6}).rows
    burst = (standard_error(neighbour) * 1e6) ** 2 / neighbour["bit_errors"]
    alone = one_row(link, 1e6, ebn0_db=30)
    assert (
        independent["ber_high"]
        < burst * independent["ber_high"]
        < beside_neighbour["ber_high"]
        < alone["ber_high"]
        < alone["fer_high"]
    )


@pytest.mark.parametrize("symbol_bits", [1, 2, 3, 7, 10])
@pytest.mark.parametrize("bits", [1, 63, 64, 65, 1000])
def test_counting_equals_numpy(bits, symbol_bits):
    sent, received = (np.random.default_rng(1).random((2, 5, 1100)) < 0.1).astype(np.uint8)
    wrong = (sent != received)[:, :bits]
    symbols = wrong[:, : bits - bits % symbol_bits].reshape(5, bits // symbol_bits, symbol_bits).any(axis=2)
    assert count_errors(sent, received[:, :1050], bits, symbol_bits).tolist() == [
        wrong.sum(1).tolist(),
        symbols.sum(1).tolist(),
    ]
