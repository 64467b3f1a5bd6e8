"""The site: its navigation, what fails its build, and how it reads in a browser with no network."""

import re
import subprocess
import sys

import pytest
import yaml
from playwright.sync_api import sync_playwright

import linksim as ls
from tests.browser import CHROMIUM
from tests.support import ROOT, missing

DOCS = ROOT / "docs"


def build(source, out):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "-c", DOCS, source, out]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_index_lists_every_page():
    listed = re.findall(r"^- \[.*?\]\(([\w-]+\.md)\)", (DOCS / "index.md").read_text(encoding="utf-8"), re.M)
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in DOCS.glob("*.md"))


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == ls.__version__
    assert f"version {ls.__version__}." in (DOCS / "bibliography.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_bad_equation_or_anchor_fails_the_build(tmp_path):
    (tmp_path / "index.md").write_text("# Page\n\n$\\alpah$ and [a link](#nowhere)\n\n$$\n\\frac{1}{2\n$$\n")
    done = build(tmp_path, tmp_path / "html")
    assert done.returncode and done.stderr.count("cannot typeset") == 2 and "nowhere" in done.stderr


@pytest.mark.slow
def test_the_site_reads_offline_on_a_phone_and_finds_a_class(tmp_path):
    if not CHROMIUM:
        missing("reading the site needs Chromium")
    done = build(DOCS, tmp_path)
    assert done.returncode == 0, done.stderr
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        page, failed = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
        page.on("requestfailed", lambda request: failed.append(request.url))
        for source in DOCS.glob("*.md"):
            page.goto((tmp_path / f"{source.stem}.html").as_uri())
            page.evaluate("document.fonts.ready.then(() => null)")
            assert page.evaluate("document.documentElement.scrollWidth") <= 390, source.name
            assert page.locator("div.equation > math").count() == source.read_text("utf-8").count("\n$$\n") // 2
        page.goto((tmp_path / "search.html").as_uri() + "?q=MMSEDFE")
        assert page.locator("ul.search a").first.get_attribute("href") == "block-reference.html#mmse-dfe"
    assert failed == []
