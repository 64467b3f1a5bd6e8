"""Equalizers that feed a decoder."""

import numpy as np
import pytest

import linksim as ls
from tests.support import SIGMAS, one_row, standard_error

CHANNEL = ls.FIR([1, 0.5j, -0.3])
SEVEN_FIVE = ls.Convolutional(["7", "5"])


@pytest.mark.parametrize(
    ("waveform", "channel", "receiver"),
    [
        ([], CHANNEL, [ls.MMSE()]),
        ([], CHANNEL, [ls.ZeroForcing()]),
        ([], CHANNEL, [ls.MMSEDFE(feeds_back="sent")]),
        ([], CHANNEL, [ls.LeastSquares(9)]),
        ([], CHANNEL, [ls.Linear(9, "rls")]),
        ([], CHANNEL, [ls.BCJR()]),
        ([], ls.Fading(doppler=0.01), []),
        ([], ls.Fading([0, 1], [0, 0], doppler=0.001), [ls.MMSE(9)]),
        ([ls.OFDM(64, 8)], CHANNEL, []),
        ([ls.CyclicPrefix(64, 8)], CHANNEL, [ls.FrequencyDomain()]),
    ],
    ids=repr,
)
def test_llrs_predict_their_own_error_rate(waveform, channel, receiver):
    """An LLR of size L is wrong with probability 1 / (1 + e^L). Were they 20% too large or small, this would fail."""
    seen = []

    class Tap(ls.Block):
        takes = gives = "llrs"

        def process(self, llrs):
            seen.append(llrs.copy())
            return llrs

    link = ls.Link([ls.PRBS(9), ls.PSK(4), *waveform], channel >> ls.AWGN(), [*receiver, Tap()], training=1000)
    row = one_row(link, 4e5, ebn0_db=2)
    llrs = np.concatenate([part[:, :4000] for part in seen])[-row["frames"] :]
    predicted = np.mean(0.5 - 0.5 * np.tanh(np.abs(llrs) / 2), axis=1)
    scatter = np.hypot(predicted.std() / np.sqrt(len(llrs)), np.sqrt(row["ber"] / row["bits"]))
    assert abs(predicted.mean() - row["ber"]) < SIGMAS * scatter + 0.03 * row["ber"]  # Interference is not Gaussian.


@pytest.mark.parametrize("loop", [ls.Costas(), ls.DecisionDirectedLoop()], ids=repr)
def test_loops_hold_at_the_noise_level_of_a_coded_link(loop):
    channel = ls.CarrierOffset(1e-3, phase_deg="random") >> ls.ClockOffset(50) >> ls.AWGN()
    link = ls.Link(ls.Convolutional() >> ls.PSK(4) >> ls.Pulse(), channel, ls.Gardner() >> loop, training=64)
    ideal = one_row(ls.Link(ls.Convolutional() >> ls.PSK(4)), 1e6, ebn0_db=3)
    assert one_row(link, 2e5, ebn0_db=3.5)["ber"] < ideal["ber"]


@pytest.mark.parametrize("equalizer", ["bcjr", "mmse"])
def test_turbo_equalization_comes_within_half_a_db_of_the_code_without_interference(equalizer):
    alone = one_row(ls.Link(SEVEN_FIVE >> ls.PSK(2), bits=20_000), 1e7, ebn0_db=4.9)
    assert abs(alone["ber"] - 1e-4) < SIGMAS * standard_error(alone)
    sender, channel = SEVEN_FIVE >> ls.RandomInterleaver() >> ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN()
    assert one_row(ls.Link(sender, channel, ls.Turbo(4, equalizer), bits=20_000), 6e5, ebn0_db=5.4)["ber"] < 1e-4


def test_the_exit_chart_predicts_the_first_iteration(tmp_path):
    sender = SEVEN_FIVE >> ls.RandomInterleaver() >> ls.PSK(2)
    analysis = ls.analyze(ls.Link(sender, ls.FIR("proakis-b") >> ls.AWGN(), {"_$t$": ls.Turbo(3)}), ebn0_db=4, frames=4)
    chart = analysis["_$t$"]["exit"]
    assert chart["trajectory"][0][0] == pytest.approx(chart["equalizer"][0])
    assert np.trapezoid(chart["decoder"], chart["prior"]) == pytest.approx(0.5, abs=0.02)  # The area is 1 - the rate.
    analysis.plot(tmp_path / "exit.svg", view="exit")
    assert "_$t$" in (tmp_path / "exit.svg").read_text(encoding="utf-8")
