"""What Gustafsson's Adaptive Filtering and Change Detection says that its examples show."""

import numpy as np
import pytest

import linksim as ls
from linksim.cli.examples import example_path
from linksim.link.link import layout_of
from tests.support import one_row

pytestmark = pytest.mark.slow


def example(name, **changes):
    return ls.load_experiment(example_path(f"gustafsson-{name}"), changes)


def snr_db_for(curve, ber):
    counted = curve["ber"] > 0
    return np.interp(-np.log(ber), -np.log(curve["ber"][counted]), curve["snr_db"][counted])


def test_5_17_the_loss_is_least_near_half_the_order_and_falls_with_more_taps():
    link, least = example("5-17").link, []
    for order in (5, 7, 9):
        losses = {
            delay: ls.analyze(link, decision_delay=delay - 1, frames=8)[f"n = {order}"]["evm"] ** 2
            for delay in range(1, order + 1)
        }
        best = min(losses, key=losses.get)
        assert abs(best - (order + 2) / 2) <= 1  # The middle of filter and channel together.
        assert losses[best] < 0.7 * min(losses[1], losses[order]) or order == 5
        least.append(losses[best])
    assert least == sorted(least, reverse=True)


def test_5_18_five_percent_errors_take_an_snr_of_about_100():
    assert snr_db_for(example("5-18").run()["linear"], 0.05) == pytest.approx(20, abs=1)


def test_5_19_viterbi_bears_100_times_the_noise_and_trains_on_7_symbols():
    linear, viterbi = example("5-18").run()["linear"], example("5-19").run()["viterbi"]
    by_training = {
        count: {key: column[viterbi["training"] == count] for key, column in viterbi.items()} for count in (7, 25)
    }
    assert snr_db_for(linear, 3e-3) - snr_db_for(by_training[25], 3e-3) > 20
    assert snr_db_for(by_training[7], 1e-2) - snr_db_for(by_training[25], 1e-2) < 3


@pytest.mark.parametrize("receiver", ["sato", "godard"])
def test_5_21_both_rules_open_the_eye_from_one_half_and_invert_the_channel(receiver):
    found = ls.analyze(example("5-21").link, snr_db=60)[receiver]
    eye = found["open_eye_history"]
    assert eye[0] == pytest.approx(0.5, abs=0.02) and eye[0] < eye[len(eye) // 4] < eye[-1] and eye[-1] > 0.85
    assert np.sum(found["combined"] ** 2) - found["combined"].max() ** 2 < 0.01


def test_10_10_the_blind_filter_bank_is_within_3_db_of_mlse_with_the_true_channel():
    """MLSE meets a BER of 1e-2 near 8.7 dB. At 8.5 it has not yet, and 3 dB further on the filter bank has."""
    link = example("10-10").link
    transmitter, channel, receivers = layout_of(link).transmitter, layout_of(link).channel, layout_of(link).receivers
    mlse = one_row(ls.Link(transmitter, channel, receivers["mlse"], bits=100), 3e6, ebn0_db=8.5)
    blind = one_row(ls.Link(transmitter, channel, receivers["random walk"], bits=100), 1e5, ebn0_db=11.5)
    assert mlse["ber_low"] > 1e-2 > blind["ber"]
