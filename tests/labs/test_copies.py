import ast
import html
import re
import runpy
import subprocess
import sys

import nbformat
import numpy as np
import pytest

import linksim as ls
from linksim.labs.catalog import LABS, page_named
from linksim.labs.copies import copy_labs
from tests.support import SIGMAS, run_command

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr("linksim.labs.fragments.render", lambda *_: b"")


def jupyter_cells(lab, folder):
    (path,) = copy_labs(lab, folder, jupyter=True, solved=True)
    nbformat.validate(notebook := nbformat.read(path, 4))
    assert "marimo" not in path.read_text() and "**Aims.**" in notebook.cells[1].source
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


def table_of(output):
    rows = re.findall("<tr>(.*?)</tr>", output.html)
    cells = [[html.unescape(cell) for cell in re.findall("<t[dh][^>]*>(.*?)</t[dh]>", row)] for row in rows]
    return {title: rest for title, *rest in cells}


@pytest.mark.parametrize("lab", LABS)
def test_the_jupyter_copy_runs_with_each_control_at_its_ends(lab, tmp_path):
    names = {}
    for code in jupyter_cells(lab, tmp_path):
        exec(code, names)
        if code.startswith("kit.check"):
            assert "Right." in eval(code, names).html
        call = re.search(r"^show_.*", code, re.M | re.S)
        for name, allowed in re.findall(r"^(\w+) = .*  # .*: (.*)$", code, re.M) if call else ():
            for value in ast.literal_eval(f"[{allowed.replace(' to ', ',')}]"):
                if value != names[name]:
                    text = re.sub("<[^>]*>", " ", eval(call[0], names | {name: value}).html)
                    assert not re.search(r"\b(nan|inf)\b|did not work", text), (name, value)


def experiments(lab, folder):
    names = {}
    for code in jupyter_cells(lab, folder):
        if not code.startswith(("# Change", "kit.")):
            exec(code, names)
    return names


@pytest.mark.parametrize(
    ("lab", "call", "row", "trials"),
    [
        ("modulation", "show_noise('8-PSK', 6)", "Symbol error rate", 80_000),
        ("pulses", "show_eye(0.5, 0.7, 0.125, 6, 6)", "Bit error rate", 20_000),
        ("dfe-viterbi", "show_receivers(0.4, 6)", "ideal DFE", 100_000),
        ("diversity", "show_fades(3, 0, 0)", "selection", 50_000),
        ("diversity", "show_fades(2, 0, 5)", "MRC", 50_000),
        ("diversity", "show_curves(2, 0)", "Alamouti", 10_000),
    ],
)
def test_error_rates_agree_with_the_theory_beside_them(lab, call, row, trials, tmp_path):
    theory, measured = map(float, table_of(eval(call, experiments(lab, tmp_path)))[row][:2])
    last_digit = 10.0 ** (np.floor(np.log10(theory)) - 1)
    assert abs(theory - measured) <= SIGMAS * np.sqrt(theory / trials) + last_digit and theory > 100 / trials


@pytest.mark.parametrize(
    ("lab", "call", "row", "samples"),  # About how many independent samples the measured power rests on.
    [
        ("lms-rls", "show_learning(0.2, 0.01, 0.98, 20)", "LMS", 5000),
        ("lms-rls", "show_learning(0.2, 0.01, 0.98, 20)", "RLS", 5000),
        ("blind", "show_learning(10_000, '16-QAM', 'CMA', 0.002, 0.45, True)", "Interference and noise (dB)", 2000),
        ("fading", "show_tracking(0.2, 0.005, 10)", "LMS", 500),
        ("echo", "show_echo(256, 0.2, 'white noise', False, 'none')", "ERLE from 3 to 5 s (dB)", 4000),
        ("echo", "show_noise(15)", "Noise removed (dB)", 8000),
    ],
)
def test_levels_agree_with_the_theory_beside_them(lab, call, row, samples, tmp_path):
    theory, measured = map(float, table_of(eval(call, experiments(lab, tmp_path)))[row][:2])
    assert abs(theory - measured) <= 10 * np.log10(1 + SIGMAS / np.sqrt(samples)) + 0.1


@pytest.mark.parametrize(("solved", "verdict"), [(False, "Not yet."), (True, "Right.")])
def test_a_marimo_copy_has_the_exercises_as_code(tmp_path, solved, verdict):
    paths = copy_labs(None, tmp_path / "new" / "course", jupyter=False, solved=solved)
    assert len(paths) == 10 and not any(re.search("kit.editor|All labs", path.read_text("utf-8")) for path in paths)
    outputs, _ = runpy.run_path(paths[3])["app"].run()
    assert sum(verdict in getattr(output, "html", "") for output in outputs) == 3


def test_an_edited_copy_is_kept_and_then_nothing_is_written(tmp_path):
    assert "marimo edit course/gsm.py" in run_command("lab", "7", "--copy", "course", cwd=tmp_path).stdout
    copy_labs("gsm", tmp_path / "course", jupyter=False, solved=False)
    (tmp_path / "course" / "gsm.py").write_text("# mine")
    with pytest.raises(ls.LinksimError, match=r"gsm\.py exists and differs"):
        copy_labs(None, tmp_path / "course", jupyter=False, solved=False)
    assert [path.read_text() for path in (tmp_path / "course").iterdir()] == ["# mine"]


def test_mistakes_are_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ls.LinksimError, match="Did you mean 'lms-rls'"):
        page_named("lms-rsl")
    with pytest.raises(ls.LinksimError, match="choose another folder"):
        copy_labs("gsm", tmp_path / "file", jupyter=False, solved=False)
    with pytest.raises(ls.LinksimError, match="download the experiment file"):
        copy_labs("workbench", tmp_path, jupyter=False, solved=False)
    assert "add --copy DIR" in run_command("lab", "--jupyter", cwd=tmp_path).stderr
    without = "import sys; sys.modules['marimo'] = None; from linksim.cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", without, "lab"], capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and "pip install '.[labs]'" in done.stderr


def test_the_backplane_lab_counts_what_it_computes_and_its_eye_opens(tmp_path):
    names = experiments("backplane", tmp_path)
    unequalized, equalized = (table_of(names["show_eye"](16, -0.1, *own, 4)) for own in ((-6, 0), (-7, 3)))
    theory, measured = map(float, unequalized["Bit error rate"][:2])
    assert abs(theory - measured) <= SIGMAS * np.sqrt(theory / 100_000) + 1e-3 and theory > 0.01
    assert unequalized["Eye height at 1e-06"][0] == "closed" and equalized["Eye height at 1e-06"][0].endswith("mV")
    table = table_of(names["show_bursts"](1, 16))
    for name in ("plain", "precoded"):
        theory, measured = map(float, table[f"CER, {name}"][:2])
        assert abs(theory - measured) <= SIGMAS * np.sqrt(theory * (1 - theory) / 98) and theory > 0.3
