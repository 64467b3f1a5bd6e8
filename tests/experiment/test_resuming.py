"""Stored counts are used again only if a user's code, and linksim, would still give them."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import linksim as ls
from linksim.core.importing import import_name
from linksim.link import corrections
from tests.support import ROOT, counts

FIXTURES = ROOT / "tests" / "fixtures"
HEAD = "import dataclasses, functools\nimport numpy as np\nimport linksim as ls\n"
# Each is an expression for a limiter's level, and the code behind it, in which LEVEL is edited.
EDITS = {
    "staticmethod": ("self.level()", "", "    @staticmethod\n    def level():\n        return LEVEL\n"),
    "cached_property": (
        "self.level",
        "",
        "    @functools.cached_property\n    def level(self):\n        return LEVEL\n",
    ),
    "helper's __init__": ("Helper().level", "class Helper:\n    def __init__(self):\n        self.level = LEVEL\n", ""),
    "helper's __call__": (
        "HELPER()",
        "class Helper:\n    def __call__(self):\n        return LEVEL\nHELPER = Helper()\n",
        "",
    ),
    "dataclass": (
        "OWN.level",
        "@dataclasses.dataclass\nclass Settings:\n    level: float\nOWN = Settings(LEVEL)\n",
        "",
    ),
    "lru_cache": ("level()", "@functools.lru_cache\ndef level():\n    return LEVEL\n", ""),
    "function in a dict": ("TABLE['a']()", "TABLE = {'a': lambda: LEVEL}\n", ""),
    "another module": ("other_module.level()", "import other_module\n", ""),
    "weights file": ("np.load(__file__ + '.npy')", "", ""),
}


@pytest.fixture(autouse=True)
def _quick(monkeypatch, tmp_path):
    monkeypatch.setattr("linksim.view.report.write_report", lambda results, folder: None)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in ("edited", "other_module", "released_blocks"):
        sys.modules.pop(name, None)


def run_edit(folder, edit, level, errors=100):
    expression, before, members = EDITS[edit]
    process = f"    def process(self, signal):\n        return np.minimum(signal, {expression})\n"
    (folder / "edited.py").write_text(
        f"{HEAD}{before}class Own(ls.Block):\n{members}{process}".replace("LEVEL", str(level))
    )
    (folder / "other_module.py").write_text(f"def level():\n    return {level}\n")
    np.save(folder / "edited.py.npy", level)
    for name in ("edited", "other_module"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    link = ls.Link(ls.PAM(4), receivers={"own": importlib.import_module("edited").Own()}, bits=400)
    return ls.sweep(link, ebn0_db=8, stop={"bit_errors": errors}, out=folder / "out", report={"views": []}, workers=1)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_refused_and_nothing_is_written(tmp_path, edit):
    first = run_edit(tmp_path, edit, 1.2)
    assert counts(run_edit(tmp_path, edit, 1.2)) == counts(first)
    stored = (tmp_path / "out" / "results.json").read_bytes()
    with pytest.raises(ls.LinksimError, match=r"different experiment.*receivers\.own.*--overwrite"):
        run_edit(tmp_path, edit, 1.19, errors=200)
    assert (tmp_path / "out" / "results.json").read_bytes() == stored


@pytest.mark.parametrize("edit", [edit for edit in EDITS if edit != "weights file"])
def test_an_edit_to_the_text_is_refused_even_if_no_stored_frame_shows_it(tmp_path, edit):
    run_edit(tmp_path, edit, 50.0)
    with pytest.raises(ls.LinksimError, match=r"differs in (the code of )?receivers\.own"):
        run_edit(tmp_path, edit, 60.0)


class Model:
    threshold = 0.0


def sweep_with(model, out, place, **options):
    def own(signal):
        return signal - model.threshold

    def frame(ebn0_db, rng):
        bits = rng.integers(2, size=500)
        return bits, own(1 - 2 * bits + rng.normal(size=500) * 0.5) < 0

    def rule(weights, inputs, error):
        return weights + (0.01 + model.threshold) * error * inputs

    link = {
        "receiver": lambda: ls.Link(ls.PSK(2), receivers={"own": own}, bits=500),
        "channel": lambda: ls.Link(ls.PSK(2), [own, ls.AWGN()], bits=500),
        "rule": lambda: ls.Link(ls.PSK(2), receivers=ls.Linear(3, rule), bits=500, training=100),
        "function": lambda: frame,
    }[place]()
    return ls.sweep(
        link, **{"ebn0_db": [3], "stop": {"bit_errors": 60}} | options, out=out, report={"views": []}, workers=1
    )


@pytest.mark.parametrize("place", ["receiver", "channel", "rule", "function"])
def test_a_retrained_model_is_refused_wherever_it_stands(tmp_path, place):
    model = Model()
    assert counts(sweep_with(model, tmp_path, place)) == counts(sweep_with(model, tmp_path, place))
    model.threshold = 0.2
    with pytest.raises(ls.LinksimError, match="your code, or something that it reads, has changed"):
        sweep_with(model, tmp_path, place)


def test_a_retrained_model_is_refused_even_where_it_decides_as_before(tmp_path):
    model = Model()
    assert sweep_with(model, tmp_path, "receiver", ebn0_db=[20], stop={"max_bits": 1e4}).rows[0]["bit_errors"] == 0
    model.threshold = 0.15
    with pytest.raises(ls.LinksimError, match="has changed"):
        sweep_with(model, tmp_path, "receiver", ebn0_db=[20], stop={"max_bits": 1e4})


def test_a_point_that_was_set_aside_is_judged_when_it_comes_back(tmp_path):
    model = Model()
    sweep_with(model, tmp_path, "receiver")
    model.threshold = 0.2
    sweep_with(model, tmp_path, "receiver", ebn0_db=[4])
    with pytest.raises(ls.LinksimError, match="has changed"):
        sweep_with(model, tmp_path, "receiver", ebn0_db=[3, 4])


@pytest.mark.parametrize("max_bits", [1e5, 3e6])
def test_a_released_checkpoint_is_judged_by_running_its_frames_again(tmp_path, max_bits):
    model, stop = Model(), {"max_bits": max_bits, "bit_errors": 1e9}
    before = counts(sweep_with(model, tmp_path, "receiver", stop=stop))
    record = json.loads((tmp_path / "results.json").read_text())
    del record["evidence"], record["superseded"], record["diagnosis"]
    (tmp_path / "results.json").write_text(json.dumps(record | {"format_version": 1}))
    model.threshold = 0.15
    with pytest.raises(ls.LinksimError, match="stored frames of 'own' give other errors"):
        sweep_with(model, tmp_path, "receiver", stop=stop)
    model.threshold = 0.0
    assert counts(sweep_with(model, tmp_path, "receiver", stop=stop)) == before


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the digest of a user's code holds Python 3.11's bytecode")
def test_a_released_checkpoint_with_users_blocks_goes_on_and_only_the_corrected_one_starts_again(tmp_path):
    shutil.copy(FIXTURES / "format-1/own/results.json", tmp_path)
    old, experiment = ls.load_results(tmp_path), ls.load_experiment(FIXTURES / "format-1/own/experiment.toml")
    results = experiment.run(tmp_path, workers=1)
    assert counts(results) == counts(experiment.run(workers=1))
    assert min(old["own"]["ber"]) > 0.4 > 0.1 > max(results["own"]["ber"])
    (note,) = (note for note in results.notes if "counted again" in note)
    assert "'own'" in note and ls.load_results(tmp_path / "superseded-1.json").rows == old.rows
    assert experiment.run(tmp_path, workers=1).notes == results.notes and not (tmp_path / "superseded-2.json").exists()


def test_a_later_correction_recounts_just_the_receivers_that_it_concerns(tmp_path, monkeypatch):
    def run():
        link = ls.Link(ls.PSK(2), receivers={"plain": None, "mmse": ls.MMSE(3)})
        return ls.sweep(link, ebn0_db=2, out=tmp_path, report={"views": []}, workers=1)

    before = run().rows
    later = corrections.Correction(99, "does better", lambda plan, receiver: receiver == "mmse")
    monkeypatch.setattr(corrections, "CORRECTIONS", [*corrections.CORRECTIONS, later])
    after = run()
    assert after.rows[0] == before[0] and after.rows[1]["computing_s"] != before[1]["computing_s"]
    assert after.notes == [
        "Receiver 'mmse' was counted again, because linksim now does better. The old counts are in superseded-1.json."
    ]
    assert run().rows == after.rows


def test_a_checkpoint_of_format_2_opens_and_goes_on(tmp_path):
    shutil.copy(FIXTURES / "format-2/results.json", tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())
    assert stored["format_version"] == 2 and ls.load_results(tmp_path).rows == stored["rows"]
    experiment = ls.load_experiment(FIXTURES / "format-1/experiment.toml")
    assert counts(experiment.run(tmp_path)) == counts(experiment.run())


def test_released_names_keep_the_paths_that_checkpoints_hold():
    paths = (FIXTURES / "format-1/paths.txt").read_text().split()
    assert [import_name(getattr(ls, path.partition(":")[2])) for path in paths] == paths


def test_a_released_checkpoint_of_a_corrected_link_opens_whole_and_merges_nothing(tmp_path):
    stored = json.loads(Path(shutil.copy(FIXTURES / "format-1/corrected/results.json", tmp_path)).read_text())
    assert ls.load_results(tmp_path).rows == stored["rows"]
    experiment = ls.load_experiment(FIXTURES / "format-1/corrected/experiment.toml", {"stop.max_bits": 2e5})
    results = experiment.run(tmp_path, workers=1)
    assert counts(results) == counts(experiment.run(workers=1))
    (note,) = (note for note in results.notes if "counted again" in note)
    assert "'mlse'" in note and "coloured noise" in note
    assert ls.load_results(tmp_path / "superseded-1.json").rows == stored["rows"]
