import json
import shutil

import numpy as np
import pytest

import linksim as ls
from linksim.experiment import folder
from linksim.link.pipeline import Pipeline
from tests.support import ROOT, counts, read_csv

FIXTURE = ROOT / "tests" / "fixtures" / "format-1"


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr("linksim.view.report.write_report", lambda results, folder: None)


def run(out=None, levels=(4, 8), errors=500, receivers=("mmse", "mlse"), taps="proakis-b", **options):
    blocks = {"mmse": ls.MMSE(7), "mlse": ls.MLSE()}
    link = ls.Link(ls.PSK(2), ls.FIR(taps) >> ls.AWGN(), {name: blocks[name] for name in receivers}, bits=200)
    return ls.sweep(link, ebn0_db=levels, stop={"bit_errors": errors}, out=out, workers=1, **options)


def test_raising_a_limit_or_adding_points_and_receivers_equals_a_fresh_run(tmp_path):
    run(tmp_path, receivers=["mmse"])
    run(tmp_path)
    assert counts(run(tmp_path, (2, 4, 6, 8), 3000)) == counts(run(None, (2, 4, 6, 8), 3000))


def test_finished_points_are_not_run_again_even_after_being_dropped(tmp_path, monkeypatch):
    first = run(tmp_path)
    monkeypatch.setattr(Pipeline, "run_batch", None)
    monkeypatch.setattr("linksim.analysis.diagnosis.diagnose.diagnose", lambda *arguments: [])  # It tries frames.
    assert len(run(tmp_path, [8]).rows) == len(read_csv(tmp_path / "results.csv")) == 2
    assert run(tmp_path).rows == first.rows == ls.load_results(tmp_path).rows


@pytest.mark.parametrize(
    ("change", "part"),
    [({"seed": 5}, "seed"), ({"taps": [1, 0.5]}, "channel"), ({"receivers": ["mlse"]}, "receivers.mmse")],
)
def test_a_different_experiment_is_refused_unless_asked(tmp_path, change, part):
    run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ls.LinksimError, match=f"differs in {part}.*--overwrite"):
        run(tmp_path, **change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert counts(run(tmp_path, overwrite=True, **change)) == counts(run(**change))


def test_changed_code_or_captured_values_make_a_different_experiment(tmp_path):
    def scaled(factor):
        return lambda signal: factor * signal

    def go(function):
        return ls.sweep(ls.Link(ls.PSK(2), receivers={"own": function}), ebn0_db=0, out=tmp_path)

    assert counts(go(scaled(2))) == counts(go(scaled(2)))
    with pytest.raises(ls.LinksimError, match=r"receivers\.own"):
        go(scaled(-2))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "mine", "no results.json says"),
        ("results.json", '{"format": "linksim res', "damaged"),
        ("results.json", "[1]", "no linksim results"),
        ("results.json", '{"format": "linksim results", "format_version": 1}', "damaged"),
        ("results.json", '{"format": "linksim results", "format_version": 99}', "later linksim"),
    ],
)
def test_foreign_and_damaged_files_are_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ls.LinksimError, match=message):
        run(tmp_path)
    assert (tmp_path / name).read_text() == text


def test_two_runs_cannot_share_a_folder_and_a_file_is_no_folder(tmp_path):
    with folder.claimed(tmp_path), pytest.raises(ls.LinksimError, match="another run"):
        run(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(ls.LinksimError, match="cannot write to the folder"):
        run(tmp_path / "file" / "out")


def test_saving_never_replaces_other_counts(tmp_path):
    run().save(tmp_path)
    with pytest.raises(ls.LinksimError, match="another run of this experiment"):
        run(errors=10).save(tmp_path)


def test_results_of_format_1_open_whole():
    results = ls.load_results(FIXTURE)
    stored = json.loads((FIXTURE / "results.json").read_text())["rows"]
    assert all(row.items() >= old.items() for row, old in zip(results.rows, stored, strict=True))
    assert not results.finished and results.receivers == ["dfe", "mlse"] and np.isfinite(results["dfe"]["ber"]).all()
    assert "<table>" in results._repr_html_()


def test_a_checkpoint_of_format_1_goes_on(tmp_path):
    shutil.copy(FIXTURE / "results.json", tmp_path)
    experiment = ls.load_experiment(FIXTURE / "experiment.toml")
    assert counts(experiment.run(tmp_path)) == counts(experiment.run())


def test_an_axis_cannot_take_a_columns_name_and_with_its_block_keeps_its_values():
    link, methods = ls.Link(ls.QAM(16), ls.AWGN(8), ls.Demapper()), ["hard", "exact"]
    with pytest.raises(ls.LinksimError, match="its block's name"):
        ls.Experiment(link, {"method": methods})
    results = ls.sweep(link, {"demapper.method": methods}, stop={"max_bits": 1})
    assert list(results["demapper"]["demapper.method"]) == methods


def test_saving_over_a_search_leaves_none_of_its_files(tmp_path):
    (tmp_path / "required.csv").touch()
    run().save(tmp_path, overwrite=True)
    assert not (tmp_path / "required.csv").exists()
