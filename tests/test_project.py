import os
import re
import sys
import tomllib

import pytest

import linksim as ls
from linksim.core.ports import PORTS
from linksim.experiment.rows import COUNT_COLUMNS, EXTRA_COLUMNS
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "python") + examples(page, "toml")], ids=lambda page: page.name
)
def test_documented_examples_run(page, tmp_path, monkeypatch):  # pyroomacoustics 157
    monkeypatch.chdir(tmp_path)
    for text in examples(page, "toml"):
        (tmp_path / "link.toml").write_text(text)
        assert ls.load_experiment("link.toml", {"stop.max_bits": 1e4}).run().finished
    names = {"__name__": "example"}
    for code in examples(page, "python"):  # They carry their own assertions.
        exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_port_and_column_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in (*PORTS, *COUNT_COLUMNS, *EXTRA_COLUMNS) if f"`{name}`" not in text] == []


@pytest.mark.skipif(os.environ.get("CI") != "true", reason="only CI must run on the oldest Python")
def test_ci_runs_on_the_oldest_declared_python():  # komm 20
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    assert declared == ">={}.{}".format(*sys.version_info)
