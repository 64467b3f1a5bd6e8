"""Whole links with several antennas."""

import numpy as np
import pytest

import linksim as ls
from linksim.link.link import trial_at
from tests.support import assert_ber, counts, one_row, read_csv, reference_file, rows_by_receiver

pytestmark = pytest.mark.slow
MATRIX = np.array([[0.6, 0.8], [-0.8, 0.6], [0.5, 0.5j]])


def multiplexed():
    return ls.PSK(4) >> ls.SpatialMultiplexing(2)


def fading(receive, **settings):
    return ls.Fading(receive_antennas=receive, **settings) >> ls.AWGN()


def invert(signal, *, matrix_taps, signal_delay):
    matrices = np.moveaxis(matrix_taps[:, :, signal_delay], -1, 0)
    return np.einsum("ntr,rn->tn", np.linalg.pinv(matrices), signal)


class Mixer(ls.Channel):
    traits = ls.Traits(place="channel", mixes_antennas=True)

    def process(self, signal):
        return MATRIX @ signal


class Fitted(ls.Equalizer):
    def fit(self, received, sent):
        self.weights = np.hstack(list(sent)) @ np.linalg.pinv(np.hstack(list(received)))

    def process(self, signal, *, antennas):
        return self.weights @ signal


class Derotate(ls.Equalizer):
    def process(self, signal, *, training):
        return signal * np.exp(-1j * np.angle(signal[:, : len(training)] @ training.conj()))[:, None]


class Swap(ls.Equalizer):
    blind = True

    def process(self, signal, *, antennas):
        return signal[:, ::-1] * np.array([[1j], [-1]])


@pytest.mark.parametrize(
    ("column", "transmitter", "receive", "receiver"),
    [
        ("mrc_1x2", ls.PSK(4), 2, None),
        ("mrc_1x4", ls.PSK(2), 4, None),
        ("mrc_1x2", ls.PSK(4) >> ls.Pulse(), 2, None),
        ("alamouti_2x1", ls.PSK(4) >> ls.Alamouti(), 1, None),
        ("alamouti_2x2", ls.PSK(4) >> ls.Alamouti(), 2, None),
        ("zf_2x2", multiplexed(), 2, ls.MIMODetector("zf")),
        ("zf_2x4", multiplexed(), 4, ls.MIMODetector("zf")),
    ],
)
def test_the_closed_forms_of_rayleigh_fading(column, transmitter, receive, receiver):
    table = {
        float(row["ebn0_db_per_receive_antenna"]): row
        for row in read_csv(reference_file("antennas/rayleigh_closed_forms.csv"))
    }
    for ebn0_db in (0, 5):
        row = one_row(ls.Link(transmitter, fading(receive), receiver, bits=40), 400_000, ebn0_db=ebn0_db)
        assert_ber(row, float(table[ebn0_db][column]))


def test_differential_detection_gains_from_a_second_antenna_as_theory_says():
    mu = 10**0.5 / (1 + 10**0.5)  # Binary DPSK on two Rayleigh branches at 5 dB.
    assert_ber(one_row(ls.Link(ls.DPSK(2), fading(2), bits=40), 200_000, ebn0_db=5), ((1 - mu) / 2) ** 2 * (2 + mu))


def test_a_function_that_asks_for_the_matrix_equals_the_shipped_detector():
    receivers = {"own": invert, "shipped": ls.MIMODetector("zf")}
    link = ls.Link(multiplexed() >> ls.Pulse(), fading(2), receivers, bits=200, training=8, bursts=2)
    rows = rows_by_receiver(link, 20_000, ebn0_db=5)
    assert rows["own"]["bit_errors"] == rows["shipped"]["bit_errors"] > 0


def test_the_matrix_of_a_users_channel_is_measured_and_a_users_detector_is_fitted():
    link = ls.Link(multiplexed(), Mixer() >> ls.AWGN(), {"added": None, "fitted": Fitted()}, bits=200)
    rows = rows_by_receiver(link, 100_000, ebn0_db=0)
    assert_ber(rows["fitted"], rows["added"]["ber"])


def test_separate_antennas_each_get_their_own_training():
    link = ls.Link(multiplexed(), ls.Gain(1j) >> ls.AWGN(), Derotate(), bits=200, training=32, random_training=True)
    assert one_row(link, 2000, ebn0_db=20)["bit_errors"] == 0


def test_the_swapped_outputs_of_a_blind_receiver_are_put_in_order():
    assert one_row(ls.Link(multiplexed(), ls.AWGN(), Swap(), bits=400), 4000, ebn0_db=20)["bit_errors"] == 0


def test_the_branches_of_a_graph_keep_the_matrix_known():
    wires = [("input", "add.first"), ("input", "wait"), ("wait", "add.second"), ("add", "output")]
    echo = ls.Graph({"add": ls.Add(), "wait": ls.Delay(1)}, wires)
    link = ls.Link(multiplexed(), ls.Fading(receive_antennas=4) >> echo >> ls.AWGN(), ls.MLSE(), bits=200)
    assert one_row(link, 4000, ebn0_db=25)["bit_errors"] == 0


def test_resuming_gives_the_counts_of_one_run(tmp_path):
    def run(bits, folder=None):
        link = ls.Link(multiplexed(), fading(2, doppler=0.01, receive_correlation=np.eye(2)), bits=200)
        return counts(ls.Experiment(link, {"ebn0_db": 5}, stop=ls.Stop(max_bits=bits)).run(folder, workers=1))

    run(3000, tmp_path)
    assert run(9000, tmp_path) == run(9000)


@pytest.mark.parametrize(
    ("transmitter", "channel", "receiver", "message"),
    [
        (multiplexed(), fading(2, transmit_antennas=3), None, "3 transmit antenna"),
        (ls.PSK(2), fading(2), ls.OneTap(), "needs the taps of one channel"),
        (multiplexed(), fading(2), Derotate(), "learns from one training sequence"),
        (ls.PSK(2), ls.Fading(receive_antennas=2) >> fading(1), None, "follows 2 receive antennas"),
        (ls.PSK(2) >> ls.Pulse() >> ls.SpatialMultiplexing(2), fading(2), None, "straight after the modulator"),
        (multiplexed() >> ls.Pulse() >> ls.Upconvert(), ls.AudioChannel(simulate=True) >> ls.AWGN(), None, "plays one"),
    ],
)
def test_what_cannot_work_is_refused(transmitter, channel, receiver, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Link(transmitter, channel, receiver, bits=100, training=8).probe(ebn0_db=10)


def limiter(signal):
    return signal / np.maximum(np.abs(signal), 1)


@pytest.mark.slow
def test_a_nonlinear_block_that_hides_the_true_taps_is_named():
    def link(antennas):
        return ls.Link(ls.PSK(2), [ls.Fading(receive_antennas=antennas), limiter, ls.AWGN()])

    assert any("limiter is no fixed filter" in note for note in trial_at(link(1), {"ebn0_db": 10}, 1).notes)
    with pytest.raises(ls.LinksimError, match="send training symbols"):
        trial_at(link(2), {"ebn0_db": 10}, 1)


@pytest.mark.slow
def test_a_flat_combiner_on_isi_is_not_taken_for_a_linear_equalizer():
    link = ls.Link(ls.PSK(4), ls.Fading([0, 1], receive_antennas=2) >> ls.AWGN(), {"flat": ls.MRC()}, bits=200)
    notes = ls.sweep(link, ebn0_db=20, seed=1, workers=1, stop={"max_bits": 4e4}).notes
    assert any("mrc does not equalize" in note for note in notes) and not any("deep dip" in note for note in notes)
