import os
import time
from pathlib import Path

import numpy as np
import pytest

import linksim as ls
from linksim.experiment import scheduler
from tests.support import SIGMAS, assert_binomial, counts, one_row, standard_error

MULTIPATH = ls.FIR("proakis-b") >> ls.AWGN()


class Witness(ls.Block):
    """Holds the main process back until every worker has run a real batch."""

    folder: str
    workers: int
    main: int

    def describe(self, wire):
        return wire

    def process(self, signal):
        if self._first_stream:
            Path(self.folder, str(os.getpid())).touch()
            if len(list(Path(self.folder).iterdir())) < self.workers:
                time.sleep(0.5 if os.getpid() == self.main else 0.2)
        return signal


class Repeat(ls.Block):
    takes = gives = "bits"
    rate = 3

    def process(self, bits):
        return np.repeat(bits, 3, axis=1)

    def inverse(self):
        return [Combine()]


class Combine(ls.Block):
    takes = gives = "llrs"
    rate = 1 / 3

    def process(self, llrs):
        return llrs[:, : llrs.shape[1] // 3 * 3].reshape(len(llrs), -1, 3).sum(axis=2)


def test_the_counts_do_not_depend_on_the_number_of_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "_WORTH_HELPERS_SECONDS", 0)
    outcomes = []
    for workers in (1, 2, 3):
        (folder := tmp_path / str(workers)).mkdir()
        receivers = {
            "lms": ls.DFE(5, 2, "lms"),
            "mlse": ls.MLSE(channel="estimated"),
            "wild": ls.Linear(9, ls.LMS(0.12)),
        }
        link = ls.Link(
            ls.PSK(2), [Witness(str(folder), workers, os.getpid()), MULTIPATH], receivers, bits=1000, training=100
        )
        outcomes.append(
            counts(ls.sweep(link, ebn0_db=[6, 10, 12], stop={"bit_errors": 3000, "max_bits": 2e7}, workers=workers))
        )
        assert len(list(folder.iterdir())) == workers
    assert outcomes[0] == outcomes[1] == outcomes[2]
    assert {row[-1] for row in outcomes[0]} == {"bit_errors", "max_bits", "diverged"}


@pytest.mark.slow
def test_a_helper_that_dies_costs_no_counts(monkeypatch, tmp_path):
    monkeypatch.setattr(scheduler, "_WORTH_HELPERS_SECONDS", 0)
    main, mark = os.getpid(), tmp_path / "died"

    def trial(rng, slow):
        if os.getpid() != main and rng.bit_generator.seed_seq.entropy[1]:
            mark.touch()
            os._exit(1)
        time.sleep(0.01 * (slow and not mark.exists()))
        return np.zeros(10), rng.random(10) < 0.1

    with pytest.warns(UserWarning, match="goes on with one worker"):
        survived = ls.sweep(trial, slow=True, stop={"max_bits": 5e4}, workers=2)
    assert counts(survived) == counts(ls.sweep(trial, slow=True, stop={"max_bits": 5e4}, workers=1))


def test_counts_do_not_depend_on_other_points_or_receivers():
    alone = ls.sweep(ls.Link(ls.PSK(2), MULTIPATH, {"a": ls.MMSE(5)}), ebn0_db=[8])
    crowd = ls.sweep(
        ls.Link(ls.PSK(2), MULTIPATH, {"z": ls.MLSE(), "a": ls.MMSE(5), "b": ls.MMSE(5)}), ebn0_db=[4.0, 8.0]
    )
    assert counts(alone)[0] == counts(crowd)[3]
    assert crowd["a"]["bit_errors"].tolist() == crowd["b"]["bit_errors"].tolist()


@pytest.mark.parametrize("receiver", [ls.MLSE(), ls.MMSE(), ls.DFE(), ls.Delay(7) >> ls.Linear(), None], ids=repr)
@pytest.mark.parametrize("bits", [1, 1000])
def test_errors_are_counted_over_exactly_the_payload(receiver, bits):
    # Delay, training and padding must neither add bits to the count nor hide any from it.
    channel = ls.Delay(3) >> ls.FIR([0.05, 2j, 0.1]) >> ls.AWGN()
    flip = ls.Function(lambda bits: 1 - bits, takes="bits")
    link = ls.Link(ls.PSK(8), channel, {"right": receiver, "wrong": [receiver, flip]}, bits=bits, training=100)
    right, wrong = ls.sweep(link, ebn0_db=40, stop={"max_bits": 5 * bits}).rows
    assert (right["bits"], right["bit_errors"], wrong["bit_errors"]) == (5 * bits, 0, 5 * bits)


@pytest.mark.parametrize("rule", ["bit_errors", "frame_errors"])
def test_a_point_stops_on_the_first_frame_that_meets_the_rule(rule):
    link = ls.Link(ls.PSK(2), bits=100)
    row = ls.sweep(link, ebn0_db=6, seed=1, stop={rule: 77}).rows[0]
    assert row["stopped_by"] == rule and row[rule] >= 77 > one_row(link, row["bits"] - 100, ebn0_db=6)[rule]


def test_the_other_stop_rules():
    link = ls.Link(ls.PSK(2))
    assert ls.sweep(link, ebn0_db=30, stop={"max_seconds": 0.05}).rows[0]["stopped_by"] == "max_seconds"
    assert ls.sweep(link, ebn0_db=30).rows[0]["bits"] == 10**8
    assert one_row(link, 4001, ebn0_db=0)["bits"] == 8000


def test_any_parameter_is_an_axis():
    link = ls.Link(ls.PSK(2), MULTIPATH, {"a": ls.MMSE(), "b": ls.MMSE(1)})
    results = ls.sweep(
        link, {"a.length": [1, 15], "frame.bits": [100]}, taps=[[1], "proakis-b"], ebn0_db=9, stop={"max_bits": 1e5}
    )
    assert results.axes == ["a.length", "frame.bits", "taps", "ebn0_db"] and set(results["a"]["frames"]) == {1000}
    a, b = results["a"]["ber"], results["b"]["ber"]
    assert a[:3].tolist() == b[:3].tolist() and a[0] < 1e-3 < a[3] < b[3] / 1.5


def test_a_probed_frame_is_the_frame_of_the_sweep():
    link = ls.Link(ls.PSK(2), bits=500)
    wires = [link.probe(seed=1, frame=frame, ebn0_db=0) for frame in range(3)]
    errors = sum(np.count_nonzero(wire["random_bits"] != wire["demapper.demapper"]) for wire in wires)
    assert errors == one_row(link, 1500, ebn0_db=0)["bit_errors"]


def test_a_users_function_is_swept():
    def flips(probability, rng):
        sent = rng.integers(0, 2, 500)
        return sent, {"noisy": sent ^ (rng.random(500) < probability), "clean": sent}

    results = ls.sweep(flips, probability=[0.01, 0.2], stop={"max_bits": 1e5})
    for row in results.rows:
        assert_binomial(row["bit_errors"], 10**5, row["probability"] * (row["receiver"] == "noisy"))
    with pytest.raises(ls.LinksimError, match="sent 3 bits but received 2"):
        ls.sweep(lambda x: ([0, 1, 1], [0, 1]), x=[1])


def test_a_users_code_is_charged_its_rate_and_undone():
    row = one_row(ls.Link(Repeat() >> ls.PSK(2)), 1e6, ebn0_db=4)
    assert row["code_rate"] == pytest.approx(1 / 3)
    assert_binomial(row["bit_errors"], row["bits"], ls.theory_ber(ls.PSK(2), 4))


def test_a_users_channel_is_measured_so_that_eb_and_known_taps_stay_true():
    taps = [0, 0, 1.2, 2.4j, 0.9]
    own, built_in = (
        one_row(ls.Link(ls.PSK(4), [channel, ls.AWGN()], ls.MLSE()), 1e6, ebn0_db=5)
        for channel in (lambda signal: np.convolve(signal, taps)[: len(signal)], ls.FIR(taps))
    )
    assert own["noise_variance"] == pytest.approx(built_in["noise_variance"], rel=1e-5)
    assert abs(own["ber"] - built_in["ber"]) < SIGMAS * standard_error(own)


def test_a_users_own_noise_and_detector():
    def noise(signal, deviation=1.0, *, rng):
        return signal + deviation * rng.normal(size=len(signal))

    detector = ls.Function(lambda signal: signal < 0, gives="bits")
    row = one_row(ls.Link(ls.PSK(2), [ls.Delay(2), noise], detector, training=9), 1e5, deviation=1.0)
    assert_binomial(row["bit_errors"], row["bits"], 0.158655)


def test_nan_from_a_users_receiver_is_divergence_and_writing_to_the_input_harms_nobody():
    def vandal(signal):
        signal[:] = np.nan
        return signal

    broken, other = ls.sweep(
        ls.Link(ls.PSK(2), receivers={"a": vandal, "b": None}), ebn0_db=30, stop={"max_bits": 1}
    ).rows
    assert broken["stopped_by"] == "diverged" and "NaN" in broken["note"] and other["ber"] == 0


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (lambda: ls.Link([ls.AWGN(snr_db=1), ls.PSK(2)]), "after the modulator"),
        (lambda: ls.Link([ls.PSK(2), ls.QAM(16)]), "only one modulator"),
        (lambda: ls.Link(ls.PSK(2), [ls.AWGN(), ls.MMSE()]), "belongs in a receiver"),
        (lambda: ls.Link(ls.PSK(2), receivers=[ls.Demapper(), ls.MMSE()]), "before the demapper"),
        (lambda: ls.Link(ls.PSK(2), receivers=ls.PSK(2)), "belongs in the transmitter"),
        (lambda: ls.Link(ls.PSK(2), ls.FIR([1])), "add an awgn"),
        (lambda: ls.Link(ls.PSK(2), ls.AWGN(snr_db=1)), "already has snr_db"),
        (lambda: ls.Link(ls.PSK(2), receivers=ls.DFE()), "training"),
        (lambda: ls.Link(ls.PSK(2), MULTIPATH, ls.MLSE(channel="estimated"), training=4), "at least 6"),
        (lambda: ls.Link(ls.QAM(64), ls.FIR("proakis-a") >> ls.AWGN(), ls.MLSE()), r"64\^10 states"),
        (lambda: ls.Link(ls.PSK(2), bits=10**12), "too large for memory"),
        (lambda: ls.Link(ls.PSK(2), receivers=lambda y: y < 0), "returns bits"),
        (lambda: ls.Link([lambda bits: np.repeat(bits, 2), ls.PSK(2)]), "declare the outputs per input"),
        (lambda: ls.Link(ls.PSK(2), receivers=lambda y: 1 // 0), "ZeroDivisionError at .*test_sweep.py, line"),
    ],
)
def test_impossible_links_are_refused_before_any_output(link, message, tmp_path):
    with pytest.raises(ls.LinksimError, match=message):
        ls.sweep(link(), ebn0_db=[3], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("modulator", [ls.PSK(2), ls.PSK(8)], ids=repr)
def test_blocks_on_whole_frames_see_exactly_the_frame_whatever_the_delays(modulator):
    interleave = ls.Function(lambda bits: bits.reshape(8, 500).T.ravel(), takes="bits")
    restore = ls.Function(lambda bits: bits.reshape(500, 8).T.ravel(), takes="bits")
    receivers = {"mlse": [ls.MLSE(), restore], "dfe": [ls.DFE(), restore], "none": restore}
    link = ls.Link([interleave, modulator], ls.FIR([0.1, 1, 0.1]) >> ls.AWGN(), receivers, training=100)
    assert [row["ber"] for row in ls.sweep(link, ebn0_db=30, stop={"max_bits": 1e5}).rows] == [0, 0, 0]


def test_a_transform_of_whole_frames_is_undone_after_the_channels_delay():
    def forward(signal):
        return np.fft.ifft(signal, norm="ortho")

    link = ls.Link(
        [ls.PSK(4), forward], ls.FIR([0, 0, 1]) >> ls.AWGN(), lambda signal: np.fft.fft(signal, norm="ortho")
    )
    row = one_row(link, 1e6, ebn0_db=4)
    assert_binomial(row["bit_errors"], row["bits"], ls.theory_ber(ls.PSK(4), 4))


def test_code_with_its_own_random_numbers_gets_a_note_and_one_worker(monkeypatch):
    monkeypatch.setattr(scheduler, "_WORTH_HELPERS_SECONDS", 0)
    monkeypatch.setattr(scheduler, "Helpers", None)
    generator = np.random.default_rng(1)
    link = ls.Link(ls.PSK(2), lambda signal: signal + generator.normal(size=len(signal)))
    assert "argument rng" in " ".join(ls.sweep(link, stop={"max_seconds": 0.5}, workers=2).notes)


def test_the_blocks_in_a_graph_can_be_swept():
    graph = ls.Graph(
        {"loss": ls.Gain(), "noise": ls.AWGN()}, [("input", "noise"), ("noise", "loss"), ("loss", "output")]
    )
    link = ls.Link(ls.PSK(2), graph, ls.OneTap(1))
    upright, flipped = ls.sweep(link, {"loss.gain": [1, -1]}, ebn0_db=4, stop={"max_bits": 1e5}).rows
    assert_binomial(upright["bit_errors"], 10**5, ls.theory_ber(ls.PSK(2), 4))
    assert flipped["ber"] > 0.9 and not flipped["told_true_channel"]
