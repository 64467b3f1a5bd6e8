"""Several antennas on OFDM's subcarriers."""

import json

import numpy as np
import pytest

import linksim as ls
from tests.support import ROOT, SIGMAS, assert_ber, one_row, rows_by_receiver, standard_error

pytestmark = pytest.mark.slow
QPSK = ls.PSK(4)
CHANNEL = ls.Fading(delays=[0, 1, 2, 3], receive_antennas=2) >> ls.AWGN()
SIONNA = json.loads((ROOT / "tests" / "fixtures" / "sionna-mimo-ofdm.json").read_text())["rows"]


@pytest.mark.parametrize("peer", SIONNA, ids=lambda row: f"{row['method']}-{row['ebn0_db']}")
def test_a_coded_link_agrees_with_sionna(peer):
    sender = ls.Convolutional() >> ls.BlockInterleaver(32, 64) >> ls.QAM(16) >> ls.SpatialMultiplexing(2) >> ls.OFDM()
    link = ls.Link(sender, CHANNEL, ls.MIMODetector(peer["method"]), bits=1018)
    row = one_row(link, 1018 * peer["frames"], ebn0_db=peer["ebn0_db"])
    assert abs(row["ber"] - peer["ber"]) < SIGMAS * np.hypot(standard_error(row), peer["error"])


def test_each_subcarrier_sees_flat_fading():
    share = (1 - np.sqrt(10**0.5 / (1 + 10**0.5))) / 2  # The BER of one Rayleigh branch at 5 dB.
    combined = ls.Link(QPSK >> ls.OFDM(used=52), CHANNEL, ls.MRC(), bits=208)
    assert_ber(one_row(combined, 3e5, ebn0_db=5), share**2 * (3 - 2 * share))
    separated = ls.Link(QPSK >> ls.SpatialMultiplexing(2) >> ls.OFDM(), CHANNEL, ls.MIMODetector("zf"), bits=256)
    assert_ber(one_row(separated, 3e5, ebn0_db=5), share)


@pytest.mark.parametrize("estimator", ["mmse", "least_squares"])
@pytest.mark.parametrize("known", [{"pilot_spacing": 3}, {"pilot_period": 3}, {"training_blocks": 1}])
@pytest.mark.parametrize("spread", [ls.SpatialMultiplexing(3), ls.Alamouti()], ids=["three", "alamouti"])
def test_estimates_from_orthogonal_pilots_leave_no_error_floor(spread, known, estimator):
    channel = ls.Fading(delays=[0, 1, 3], receive_antennas=3) >> ls.AWGN()
    receiver = ls.OFDMReceiver(estimator=estimator) >> ls.MIMODetector()
    link = ls.Link(ls.QAM(16) >> spread >> ls.OFDM(used=52, **known), channel, receiver, bits=2000)
    assert one_row(link, 2e4, ebn0_db=60)["bit_errors"] == 0


def test_a_detector_that_estimates_makes_the_ofdm_receiver_do_so():
    receivers = {
        "short": ls.MIMODetector(channel="estimated"),
        "long": ls.OFDMReceiver("estimated") >> ls.MIMODetector(),
        "known": None,
    }
    link = ls.Link(QPSK >> ls.SpatialMultiplexing(2) >> ls.OFDM(pilot_spacing=4), CHANNEL, receivers)
    rows = rows_by_receiver(link, 5e4, ebn0_db=5)
    assert rows["short"]["bit_errors"] == rows["long"]["bit_errors"] > rows["known"]["bit_errors"]
    assert [bool(row["told_true_channel"]) for row in rows.values()] == [False, False, True]
