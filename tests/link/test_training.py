"""The known symbols of a frame: a user's own, standard sequences, random ones, and bursts."""

import json

import numpy as np
import pytest
from scipy import signal

import linksim as ls
from linksim.cli.examples import example_path
from linksim.experiment.file import parse_change
from tests.support import SIGMAS, counts, one_row, rows_by_receiver, standard_error

CHANNEL = ls.FIR([0.5, 0.8, 0.3j]) >> ls.AWGN()


def training_of(link, count, **options):
    return link.probe(ebn0_db=10, **options)["training"][:count]


@pytest.mark.parametrize(("name", "sidelobe"), [("zadoff-chu-63", 0), ("zadoff-chu-64", 0), ("m-sequence-63", -1)])
def test_a_standard_sequence_has_its_periodic_autocorrelation(name, sidelobe):
    length = int(name[-2:])
    symbols = training_of(ls.Link(ls.PSK(4), training=name), length)
    correlation = np.fft.ifft(np.abs(np.fft.fft(symbols)) ** 2)
    assert np.allclose(correlation, [length, *[sidelobe] * (length - 1)], atol=1e-3)


def test_training_from_an_array_a_file_and_an_experiment_file_count_alike(tmp_path):
    symbols = np.random.default_rng(1).choice(ls.PSK(4).points, 60)
    np.save(tmp_path / "known.npy", symbols)
    (tmp_path / "link.toml").write_text(
        'transmitter = ["qpsk"]\nchannel = [{ block = "fir", taps = [0.5, 0.8, "0.3j"] }, "awgn"]\n'.replace(
            '"qpsk"', '{ block = "psk", order = 4 }'
        )
        + '[receivers]\ndfe = ["dfe"]\n[frame]\ntraining = "known.npy"\n[sweep]\nebn0_db = [8]\n'
    )
    links = [ls.Link(ls.PSK(4), CHANNEL, ls.DFE(), training=own) for own in (symbols, tmp_path / "known.npy")]
    assert np.allclose(training_of(links[0], 60), symbols)
    first, second = (counts(ls.sweep(link, ebn0_db=[8])) for link in links)
    experiment = ls.load_experiment(tmp_path / "link.toml")
    assert first == second == counts(experiment.run(tmp_path / "out")) == counts(experiment.run(tmp_path / "out"))
    np.save(tmp_path / "known.npy", -symbols)
    with pytest.raises(ls.LinksimError, match="different experiment"):
        ls.load_experiment(tmp_path / "link.toml").run(tmp_path / "out")


@pytest.mark.slow
def test_random_training_averages_over_sequences_as_numpy_does():
    random, errors, variance = np.random.default_rng(2), [], 1.25 / 2 / 10
    for _ in range(1500):
        sent = random.choice([-1.0, 1.0], 112)
        received = signal.lfilter([1, 0.5], 1, sent) + random.normal(0, np.sqrt(variance), 112)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(received, (4, 0)), 5)
        errors.append(np.mean(np.sign(windows[12:] @ np.linalg.lstsq(windows[:12], sent[:12])[0]) != sent[12:]))

    def least_squares(signal, *, training):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(signal, (4, 0)), 5)
        return windows @ np.linalg.lstsq(windows[:12], training)[0]

    channel = ls.FIR([1, 0.5]) >> ls.AWGN()
    row = one_row(
        ls.Link(ls.PSK(2), channel, least_squares, bits=100, training=12, random_training=True), 15e4, ebn0_db=10
    )
    assert abs(row["ber"] - np.mean(errors)) < SIGMAS * np.hypot(standard_error(row), np.std(errors) / np.sqrt(1500))


@pytest.mark.slow
def test_random_training_differs_by_frame_and_repeats_on_any_number_of_workers():
    link = ls.Link(ls.PSK(4), CHANNEL, ls.DFE(), training=30, bits=200, random_training=True)
    assert not np.allclose(training_of(link, 30, frame=0), training_of(link, 30, frame=1))
    assert counts(ls.sweep(link, ebn0_db=8, workers=1)) == counts(ls.sweep(link, ebn0_db=8, workers=2))


@pytest.mark.parametrize(
    ("frame", "is_noted"),
    [({"training": 20}, True), ({"training": 200}, False), ({"training": 20, "random_training": True}, False)],
)
def test_short_fixed_training_is_noted(frame, is_noted):
    link = ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.AWGN(), ls.Linear(11), bits=100, **frame)
    assert any("random_training" in note for note in ls.sweep(link, ebn0_db=4).notes) == is_noted


@pytest.mark.parametrize("pilots", [None, 4])
def test_twenty_bursts_equal_one_run_streamed_by_hand(pilots):
    channel, step, delay = ls.FIR([0.8, 0.5, 0.3j]) >> ls.AWGN(), 0.02, 2
    equalizer = ls.Linear(7, ls.LMS(step), decision_delay=delay, normalize=False)
    link = ls.Link(ls.PSK(4), channel, equalizer, bits=4000, training=30, bursts=20, pilots=pilots)
    wires, points = link.probe(ebn0_db=9), ls.PSK(4).points
    is_known = np.array([True] * 30 + ([False] * 100 + [True] * (pilots or 30)) * 19 + [False] * 100)
    sent = wires["training"][: len(is_known)]
    assert np.allclose(sent[~is_known], wires["psk"][:2000]) and np.allclose(sent[130:134], sent[:4])
    weights, inputs, estimates = np.zeros(7, complex), np.zeros(7, complex), []
    for symbol, sample in enumerate(wires["awgn"][: len(sent) + delay], -delay):
        inputs = np.append(sample, inputs[:-1])
        if symbol >= 0:
            estimates.append(estimate := weights @ inputs)
            desired = sent[symbol] if is_known[symbol] else points[np.argmin(np.abs(points - estimate))]
            weights += step * (desired - estimate) * inputs.conj()
    assert np.allclose(wires["linear.deframe"][:2000], np.array(estimates)[~is_known], atol=1e-3)


def test_bursts_let_an_estimate_follow_a_fading_channel():
    def ber(**frame):
        channel = ls.Fading(delays=[0, 1], doppler=1e-4) >> ls.AWGN()
        return one_row(ls.Link(ls.PSK(4), channel, ls.MLSE(channel="estimated"), training=30, **frame), 4e5, ebn0_db=20)

    assert ber(bursts=20)["ber_high"] < ber()["ber_low"] / 10


def test_an_adaptive_dfe_that_is_fed_the_sent_symbols_nears_the_designed_one():
    receivers = {
        "genie": ls.DFE(11, 3, feeds_back="sent"),
        "designed": ls.MMSEDFE(11, 3, feeds_back="sent"),
        "real": ls.DFE(11, 3),
    }
    rows = rows_by_receiver(
        ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), receivers, training=1000), 4e5, ebn0_db=9
    )
    assert rows["designed"]["ber"] < rows["genie"]["ber"] < 1.3 * rows["designed"]["ber"] < rows["real"]["ber"]
    assert rows["genie"]["aid"] and not rows["real"]["aid"]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"training": "gold-31"}, "unknown sequence"),
        ({"training": "m-sequence-60"}, "none of 60"),
        ({"training": "zadoff-chu-63", "random_training": True}, "give their number"),
        ({"bursts": 4}, "give training too"),
        ({"training": 10, "pilots": 4}, "give bursts too"),
        ({"training": 10, "bursts": 2, "pilots": 11}, "10 at most"),
        ({"training": 10, "bursts": 30, "bits": 20}, "do not fill 30 bursts"),
        ({"training": [1, np.nan]}, "training"),
        ({"training": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_frame_that_cannot_be_sent_is_refused(frame, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Link(ls.PSK(4), **frame).probe(ebn0_db=5)


def test_boosted_training_is_charged_by_its_energy():
    link = ls.Link(ls.PSK(4), training=2 * np.array([1, -1] * 32), charge_training=True, bits=128)
    assert one_row(link, 1e3, ebn0_db=10)["noise_variance"] == pytest.approx((64 + 4 * 64) / 128 / 10)


@pytest.mark.parametrize(("axis", "is_released"), [("training", False), ("fir.taps", False), ("fir.taps", True)])
def test_a_changed_file_on_an_axis_is_refused_on_resuming(tmp_path, axis, is_released):
    def run():
        link = ls.Link(ls.PSK(4), CHANNEL, ls.DFE(), training=40, bits=400)
        axes = {axis: [str(tmp_path / "a.npy")]}
        return ls.sweep(link, axes, ebn0_db=4, out=tmp_path / "out", report={"views": []}, stop={"max_bits": 2e4})

    np.save(tmp_path / "a.npy", [1.0, -1, -1, 1, 1])
    assert counts(run()) == counts(run())
    if is_released:
        record = json.loads((tmp_path / "out/results.json").read_text())
        (tmp_path / "out/results.json").write_text(json.dumps(record | {"evidence": {}}))
    np.save(tmp_path / "a.npy", [1.0, 0.1, -0.1, 0.1, 0.1])
    with pytest.raises(ls.LinksimError, match=r"a\.npy has changed"):
        run()


@pytest.mark.parametrize(
    ("change", "values"),
    [("training=31,63", [31, 63]), ("training=m-sequence-31,zadoff-chu-31", ["m-sequence-31", "zadoff-chu-31"])],
)
def test_several_trainings_on_the_command_line_make_an_axis(change, values):
    experiment = ls.load_experiment(example_path("proakis-b"), dict([parse_change(change)]))
    assert experiment.axes["training"] == values
