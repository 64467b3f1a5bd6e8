"""`equalize`: the ranking against closed forms and measured captures, users' equalizers, and the files."""

import json

import numpy as np
import pytest
from scipy import special

import linksim as ls
from linksim.capture.ranking.arrays import chosen_arrays
from linksim.capture.ranking.channel import estimate_channel
from linksim.capture.ranking.families import Families, own_entries
from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.scores import error_rate
from tests.support import ROOT, SIGMAS, assert_binomial, read_csv, reference_file, run_command

LEVELS = np.array([-3.0, -1, 1, 3]) / np.sqrt(5)


def through(taps, sent, deviation, seed=1):
    rng = np.random.default_rng(seed)
    clean = np.convolve(sent, taps)[: len(sent)]
    noise = rng.normal(size=(len(sent), 2)) @ [1, 1j] / np.sqrt(2) if np.iscomplexobj(clean) else None
    return clean + deviation * (rng.normal(size=len(sent)) if noise is None else noise)


def symbols(points, count):
    return np.random.default_rng(0).choice(points, count)


def parts_of(samples, sent):
    return Parts(samples, sent, 1, ls.PAM(4), len(sent) // 2, 0, None, None, False)


def by_name(ranking):
    return {row["equalizer"]: row for row in ranking.rows}


def test_the_ffe_reaches_a_late_echo_and_spends_no_taps_ahead():
    sent = symbols(LEVELS, 6000)
    block = Families(parts_of(through([1, *[0] * 39, 0.1], sent, 0.05), sent), 0).entry("FFE").block
    assert 40 < block.lengths[0] < 140 and block.decision_delay <= 2


def test_the_held_out_part_has_no_say_in_the_sizes():
    sent = symbols(LEVELS, 3000)
    samples = through([0.3, 1, 0.5], sent, 0.1)
    spoilt = [np.append(own[:1500], np.full(1500, np.nan)) for own in (samples, sent)]
    blocks = [Families(parts_of(*pair), 0).entry("Volterra").block for pair in ((samples, sent), spoilt)]
    assert repr(blocks[0]) == repr(blocks[1])


def test_the_model_finds_the_taps_and_the_noise():
    sent, taps = symbols(LEVELS, 8000), [1, 0.5, 0, -0.2]
    model = estimate_channel(parts_of(through(taps, sent, 0.1), sent))
    assert model.taps[model.cursor :][:4] == pytest.approx(taps, abs=SIGMAS * 0.1 / np.sqrt(3700))
    assert model.snr_db == pytest.approx(10 * np.log10(1.29 / 0.01), abs=4.35 * SIGMAS * np.sqrt(2 / 3700))


def test_the_interval_covers_the_rate_of_errors_that_come_in_bursts():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(200):
        rate = error_rate(np.repeat(rng.random(2048) < 0.01, 8).astype(int), 1)
        covered += rate["ber_low"] <= 0.01 <= rate["ber_high"]
    assert covered >= 200 * 0.95 - 3 * np.sqrt(200 * 0.95 * 0.05)


def test_a_rule_runs_in_a_linear_equalizer_under_its_own_name():
    def my_lms(weights, inputs, error, step=0.01):
        return weights + step * error * inputs.conj()

    entries = own_entries([my_lms, ls.RLS(), {"block": "dfe"}])
    assert [(own.name, type(own.block)) for own in entries] == [
        ("my_lms", ls.Linear),
        ("rls", ls.Linear),
        ("dfe", ls.DFE),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": ["ffee"]}, "Did you mean 'FFE'"),
        ({"equalizers": {"FFE": ls.Linear()}}, "two equalizers are called"),
        ({"equalizers": "nowhere:Mine"}, "no module 'nowhere'"),
        ({"seed": -1}, "seed"),
        ({"training_share": 1}, "training_share"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, options, message):
    sent = symbols(LEVELS, 1000)
    with pytest.raises(ls.LinksimError, match=message):
        ls.equalize(sent, sent, "4pam", samples_per_symbol=1, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_an_input_in_the_folder_is_never_replaced(tmp_path):
    np.save(tmp_path / "symbols.npy", sent := symbols(LEVELS, 1000))
    with pytest.raises(ls.LinksimError, match="is the input too"):
        ls.equalize(sent, tmp_path / "symbols.npy", "4pam", samples_per_symbol=1, out=tmp_path, overwrite=True)


def test_a_files_arrays_are_told_apart_or_must_be_named(tmp_path):
    labels, path = symbols(4, 500), tmp_path / "both.npz"
    arrays = {"labels": labels, "levels": LEVELS[labels], "scope": through([1], LEVELS[labels], 0.1)}
    np.savez(path, **arrays)
    assert chosen_arrays(path, path, "4pam", None, None, None)[:2] == ("scope", "levels")
    np.savez(path, **arrays, second=2 * arrays["scope"])
    assert chosen_arrays(path, path, "4pam", "second", None, None)[:2] == ("second", "levels")
    with pytest.raises(ls.LinksimError, match="choose one with variable"):
        chosen_arrays(path, path, "4pam", None, None, None)


@pytest.mark.slow
def test_on_a_flat_channel_the_figures_are_the_closed_forms():
    sent = symbols(ls.PSK(4).points, 16_000)
    ranking = ls.equalize(through([1j], sent, 0.5), sent, "qpsk", samples_per_symbol=1, families=["FFE", "DFE", "MLSE"])
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    capacity = 2 - 2 * weights @ np.log2(1 + np.exp(-8 - 4 * nodes)) / weights.sum()
    assert len(ranking.rows) == 3
    for row in ranking.rows:
        assert_binomial(row["bit_errors"], row["bits"], special.ndtr(-2))
    ffe = by_name(ranking)["FFE"]
    assert ffe["snr_db"] == pytest.approx(10 * np.log10(4), abs=4.35 * SIGMAS / np.sqrt(8000))
    assert ffe["gmi"] == pytest.approx(capacity, abs=2 * SIGMAS * 0.5 / np.sqrt(16_000))
    assert_binomial(round(ranking.summary["simulated_ber"] * 16_000), 16_000, special.ndtr(-2))


class Learned(ls.Equalizer):
    def fit(self, received, sent):
        rows = np.column_stack([np.roll(received[0], age) for age in range(12)])
        self.weights = np.linalg.lstsq(rows, np.roll(sent[0], 3))[0]

    def process(self, signal):
        return np.array([np.convolve(row, self.weights)[: len(row)] for row in signal])


class Inverse(ls.Equalizer):
    def process(self, signal, *, taps):
        size = 2 * signal.shape[1]
        return np.fft.irfft(np.fft.rfft(signal, size) / np.fft.rfft(taps, size))[:, : size // 2]


def late_and_loud(signal):
    return 7 * np.convolve(signal, np.append(np.zeros(5), (-0.5) ** np.arange(12)))[: len(signal)]


def broken(signal):
    return signal + [][0]


@pytest.mark.slow
def test_users_equalizers_are_ranked_and_one_that_fails_is_named():
    sent = symbols(LEVELS, 8000)
    own = [Learned(), Inverse(), late_and_loud, broken, ls.DFE(), ls.MMSE()]
    ranking = ls.equalize(
        through([1, 0.5], sent, 0.17), sent, "4pam", samples_per_symbol=1, families="FFE", equalizers=own
    )
    rows = by_name(ranking)
    assert len(rows) == 6 and len({row["bits"] for row in ranking.rows}) == 1
    assert [name for name, row in rows.items() if row["ber_low"] > rows["FFE"]["ber_high"]] == []
    assert rows["Learned"]["multiplications"] == 12
    assert ranking.bits.shape == (ranking.rows[0]["bits"],)
    assert any("'broken' is left out" in note and "IndexError" in note for note in ranking.notes)


@pytest.mark.slow
def test_a_short_prbs_is_warned_of_and_volterra_does_not_learn_it():
    capture = through([1], ls.PSK(2)(ls.PRBS(7)(8000)), 0.5)
    ranking = ls.equalize(capture, "prbs7", "bpsk", samples_per_symbol=1, families="Volterra", equalizers=np.tanh)
    volterra = by_name(ranking)["Volterra"]
    assert_binomial(volterra["bit_errors"], volterra["bits"], special.ndtr(-2))
    assert any("repeats every 127" in note and "tanh" in note for note in ranking.notes)


@pytest.mark.slow
def test_the_command_writes_its_files_and_an_experiment_that_runs(tmp_path):
    sent = symbols(LEVELS, 8000)
    np.save(tmp_path / "a&b.npy", 0.1 - 3 * through([0.2, 1, 0.7], sent, 0.2)[17:])
    np.savetxt(tmp_path / "sent.csv", 40 * sent)
    flags = "--sent sent.csv --modulation 4pam --samples-per-symbol 1 --family ffe --family mlse --out out"
    done = run_command("equalize", "a&b.npy", *flags.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    best, _ = read_csv(tmp_path / "out/ranking.csv")
    assert best["equalizer"] == "MLSE" and len((tmp_path / "out/bits.txt").read_text()) == int(best["bits"])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4 and "a&amp;b" in page
    summary, fixture = (
        json.loads((folder / "equalization.json").read_text())
        for folder in (tmp_path / "out", ROOT / "tests/fixtures/equalization-1")
    )
    assert fixture.keys() <= summary.keys() and fixture["rows"][0].keys() <= summary["rows"][0].keys()
    assert summary["format_version"] == fixture["format_version"]
    (row,) = ls.load_experiment(tmp_path / "out/experiment.toml").run(workers=1).rows
    assert row["ber_low"] < float(best["ber_high"]) and float(best["ber_low"]) < row["ber_high"]


@pytest.mark.slow
def test_the_measured_pam4_capture():
    capture = sent = reference_file("captures/pon_50gbd_pam4_plain.mat")
    rows = by_name(ls.equalize(capture, sent, "4pam", samples_per_symbol=2, families=["FFE", "Volterra DFE"]))
    assert rows["FFE"]["ber"] <= 1.15e-2 and rows["Volterra DFE"]["ber"] <= 8.5e-3


@pytest.mark.slow
def test_the_measured_amplifier():
    sent, capture = (reference_file(f"captures/dpa_200mhz_train_{end}.csv") for end in ("input", "output"))
    ranking = ls.equalize(capture, sent, families=["FFE", "memory polynomial"])
    assert ranking.rows[0]["nmse_db"] < -30 < ranking.rows[1]["nmse_db"] and ranking.bits is None


@pytest.mark.slow
def test_every_sync_header_of_the_10gbase_r_trace():
    trace = reference_file("wireline/10gbase_r_1.f32")
    ranking = ls.equalize(trace, None, "2pam", sample_rate_hz=40e9, symbol_rate_hz=10.3125e9, families="FFE")
    headers = [(ranking.bits[:-1] != ranking.bits[1:])[first::66] for first in range(66)]
    assert any(own.all() and len(own) >= 780 for own in headers) and ranking.rows[0]["ber"] is None


def test_a_block_with_fit_is_not_ranked_untrained():
    class Unfitted(ls.Block):
        def fit(self, received, sent):
            pass

        def process(self, signal):
            return signal

    sent = symbols(LEVELS, 2000)
    samples = through([1, 0.3], sent, 0.1)
    with pytest.raises(ls.LinksimError, match=r"derive it from linksim\.Equalizer"):
        ls.equalize(samples, sent, "4pam", samples_per_symbol=1, families=[], equalizers=[Unfitted()])
