import json
import math

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from linksim.io.touchstone import write_network
from linksim.margin.operating import CURSOR, operating_point
from linksim.margin.paths import read_paths
from linksim.margin.pulses import spectra_of
from linksim.margin.settings import settings_for
from tests.support import ROOT, SIGMAS, read_csv, reference_file, run_command, standard_error

RATE = 25.78125e9
SMALL = {"package_mm": 12, "ctle_db": -9, "dfe_taps": 1, "tx_step": 0.06}


def point_of(channel, order=2, fext=(), next=(), **changes):
    settings = settings_for(order, changes)
    (paths,), _ = read_paths({"channel": channel}, list(fext), list(next), None, RATE)
    (length,) = settings.package_mm or (None,)
    return operating_point(spectra_of(paths, length, RATE, order, settings), length, settings)


def write_path(path, gain_of):
    frequencies_hz = np.linspace(0, 50e9, 1001)
    gain = gain_of(frequencies_hz / RATE) * np.exp(-2j * np.pi * frequencies_hz * 1e-9)
    write_network(path, frequencies_hz, gain[:, None, None] * np.array([[0, 1], [1, 0]]), 100, "A test")
    return path


@pytest.mark.parametrize("case", [0, 1])
def test_the_figures_of_ieees_matlab_program(case, tmp_path):
    reference = json.loads(reference_file("wireline/com_matlab_example2.json").read_text())
    expected, arrays = reference["matlab"][case], np.load(reference_file("wireline/example2_sdd.npz"))
    files = [tmp_path / f"{name}.s2p" for name in ("THRU", "FEXT1", "FEXT2", "NEXT1", "NEXT2", "NEXT3")]
    for file in files:
        write_network(file, arrays["f_hz"], arrays[file.stem], 100, file.stem)
    point = point_of(files[0], fext=files[1:3], next=files[3:], package_mm=expected["package_mm"])
    assert point.choice.gains_db[0] == reference["chosen"]["ctle_db"]
    assert point.choice.transmit_taps == pytest.approx(reference["chosen"]["tx_ffe"])
    assert 1e3 * point.unequalized.max() == pytest.approx(expected["unequalized_peak_mv"], rel=0.01)
    assert 1e3 * point.signal_v == pytest.approx(expected["cursor_mv"], rel=0.03)
    assert point.dfe_taps[:4] == pytest.approx(expected["dfe"], abs=0.04)
    assert point.margin_db == pytest.approx(expected["com_db"], abs=0.5)
    for ours, theirs in {"isi": "isi", "crosstalk": "crosstalk", "transmitter": "tx", "receiver": "noise"}.items():
        assert 1e3 * point.budget_v[ours] == pytest.approx(expected["sigma_mv"][theirs], abs=0.06)


@pytest.mark.parametrize("order", [2, 4])
def test_the_margin_in_gaussian_noise_has_its_closed_form(order):
    point = point_of(ls.Backplane(loss_db=5), order, tx_snr_db=0, level_mismatch=0.9, target_error_ratio=1e-6, **SMALL)
    assert point.margin_db == pytest.approx(20 * math.log10(0.9 / (order - 1) / stats.norm.isf(1e-6)), abs=0.1)


@pytest.mark.parametrize("order", [2, 4])
def test_the_search_predicts_the_variance_that_the_full_pulse_has(order):
    point = point_of(
        ls.Backplane(loss_db=30), order, tx_snr_db=200, **SMALL | {"dfe_taps": 3, "dfe_limit": [0.5, 0.05]}
    )
    # Without a receive FFE, the search scores a time that lies up to half a sample away.
    assert point.budget_v["total"] / point.pulse[CURSOR] == pytest.approx(
        math.sqrt(point.choice.variance), rel=0.05 if order == 2 else 0.002
    )
    assert (np.abs(point.dfe_taps) <= [0.5, 0.05, 0.05]).all()


def test_a_receive_ffe_opens_what_the_ctle_alone_cannot():
    short, long = (point_of(ls.Backplane(loss_db=30), 4, ffe_taps=taps, **SMALL).margin_db for taps in (1, 16))
    assert short < 0 < 3 < long


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"symbol_rate_hz": 25.78}, "symbol_rate_hz must be"),
        ({"modulation": "qpsk"}, "unknown modulation"),
        ({"dfe_tap": 3}, "Did you mean 'dfe_taps'"),
        ({"ctle_db": [3]}, "ctle_db: each entry must be"),
        ({"ctle_db": []}, "ctle_db: give 1 to"),
        ({"ffe_precursors": 1}, "leaves no main tap"),
        ({"tx_ffe": [0, 0]}, "must be positive"),
        ({"tx_step": 0.001}, "too many to try"),
        ({"channel": []}, "from 1 to 1000 channels"),
        ({"channel": np.ones(5)}, "expected a Touchstone file"),
        ({"channel": "absent.s4p"}, "no such file"),
        ({"channel": ls.Backplane(package_mm=12)}, "remove package_mm"),
        ({"fext": "absent.s4p"}, "no such file"),
        ({"next": ["absent.s4p"] * 17}, "limit of 16"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(ls.LinksimError, match=message):
        ls.wireline(**{"channel": ls.Backplane(), "symbol_rate_hz": RATE, "out": tmp_path / "out"} | changes)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_ranks_files_past_a_bad_one_and_reports_a_closed_eye(tmp_path):
    ls.Backplane(loss_db=15, frequency_hz=RATE / 2).save(tmp_path / "a&b.s4p")
    ls.Backplane(loss_db=70, frequency_hz=RATE / 2).save(tmp_path / "long.s2p")
    (tmp_path / "bad.s4p").write_text("not a network")
    arguments = ["wireline", "long.s2p", "bad.s4p", "a&b.s4p", "--symbol-rate-hz", "25.78125G", "--out", "out"]
    done = run_command(*arguments, "--set", "dfe_taps=1", "--set", "ctle_db=-12:3:0", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "closed" in done.stdout and "Left out: bad.s4p" in done.stdout
    assert [row["channel"] for row in read_csv(tmp_path / "out/ranking.csv")] == ["a&b.s4p", "long.s2p"]
    summary, fixture = (
        json.loads((folder / "wireline.json").read_text(), parse_constant=pytest.fail)
        for folder in (tmp_path / "out", ROOT / "tests/fixtures/wireline-1")
    )
    assert summary["format_version"] == fixture["format_version"] and fixture.keys() <= summary.keys()
    assert fixture["rows"][0].keys() <= summary["rows"][0].keys()
    assert summary["loss_at_nyquist_db"] == pytest.approx(15, abs=0.01)
    assert summary["margin_db"] == min(own["margin_db"] for own in summary["packages"]) > 3
    closed = summary["rows"][1]
    assert (closed["eye_open"], closed["eye_height_v"], closed["eye_width_ui"]) == (False, 0, 0)
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<img") == 2 and "a&amp;b" in page and "a&b" not in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modulation", "changes"),
    [("2pam", {"next_amplitude_v": 1.5}), ("4pam", {"next_amplitude_v": 0.8, "precoding": True, "ctle_low_db": -2})],
)
def test_the_experiment_counts_the_reported_ber(modulation, changes, tmp_path):
    through = write_path(tmp_path / "crossed.s2p", lambda cycles: -1 / (1 + 4j * cycles) ** 3)
    coupled = write_path(tmp_path / "coupled.s2p", lambda cycles: 0.04j * cycles / (1 + 1j * cycles) ** 2)
    options = SMALL | changes | {"tx_ffe": [-0.15, 0.7, -0.15], "fext": coupled, "next": coupled}
    result = ls.wireline(through, RATE, modulation, out=tmp_path / "out", **options)
    assert any("inverts" in note for note in result.notes)
    (row,) = ls.load_experiment(tmp_path / "out/experiment.toml", {"frame.bits": 8000}).run(workers=1).rows
    assert row["bit_errors"] >= 1000
    assert abs(row["ber"] - result.summary["ber"]) < SIGMAS * standard_error(row)
