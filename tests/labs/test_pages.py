"""The pages in a browser. It is one test, so that one server and one browser serve them all."""

import socket
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

import linksim as ls
from linksim.labs.catalog import LABS
from linksim.labs.server import serve
from tests import browser
from tests.support import missing

pytestmark = pytest.mark.slow

expect.set_options(timeout=200_000)
PLOTS = "img[src^='data:image/png']"


def link_to(page, text):
    return page.get_by_role("link", name=text).evaluate("link => link.href")


def visit_lab(page, title):
    page.get_by_role("button", name="Check").last.wait_for()
    expect(page.get_by_role("heading", level=1)).to_contain_text(title)
    assert page.get_by_alt_text("Block diagram").count() and page.locator(".katex").count()
    assert page.locator("th", has_text="Theory").count() and not page.locator(".katex-error, [role=alert]").count()
    before = page.locator(PLOTS).first.get_attribute("src")
    page.get_by_role("slider").nth(int(title == LABS["gsm"])).press("ArrowRight")
    expect(page.locator(PLOTS).first).not_to_have_attribute("src", before)


def answer_an_exercise(page, folder):
    def submit(line):
        page.locator(".cm-content").first.fill(f"def noise_variance(ebn0_db, bits_per_symbol):\n    return {line}")
        page.wait_for_timeout(300)
        page.get_by_role("button", name="Check").first.click()

    submit("10 ** (-ebn0_db / 10)")
    page.get_by_text("That would be right for Es/N0").wait_for()
    submit("10 ** (-ebn0_db / 10) / bits_per_symbol")
    page.get_by_text("gives the expected result").wait_for()
    assert "/ bits_per_symbol" in (folder / "linksim-answers" / "noise_variance.py").read_text()


def use_the_workbench(page, folder):
    page.locator("select").filter(has_text="mlse").first.select_option("mmse")
    page.get_by_role("cell", name="mmse").first.wait_for()
    assert page.locator(PLOTS).count() == 3 and page.get_by_alt_text("Block diagram").count()
    with page.expect_download() as download:
        page.get_by_text("Download the experiment file").click()
    download.value.save_as(folder / "experiment.toml")
    row = ls.load_experiment(folder / "experiment.toml", {"ebn0_db": 0}).run().rows[0]
    assert row["receiver"] == "mmse" and page.get_by_role("cell", name=str(row["bit_errors"]), exact=True).count()


def test_every_page_loads_offline_reacts_and_logs_no_error(tmp_path):
    if not browser.CHROMIUM:
        missing("the pages need Debian's chromium")
    with browser.visitor(tmp_path) as visitor:
        page, address = visitor.page, urlsplit(visitor.address)
        page.goto(visitor.address)
        links = {text: link_to(page, text) for text in (*LABS.values(), "workbench")}  # Each return takes seconds.
        for name, title in LABS.items():
            page.goto(links[title])
            visit_lab(page, title)
            if name == "modulation":
                answer_an_exercise(page, tmp_path)
            if name in ("gsm", "echo"):
                assert page.locator("audio").first.evaluate("player => player.duration") > 4
            assert link_to(page, "All labs") == visitor.address
        page.goto(links["workbench"])
        use_the_workbench(page, tmp_path)
        assert visitor.problems == []
        listening = [
            own.laddr for own in psutil.Process(visitor.server.pid).net_connections() if own.status == "LISTEN"
        ]
        assert listening == [("127.0.0.1", address.port)]
        assert [page.request.get(f"http://{address.netloc}/{path}").status for path in ("", "gsm/")] == [404, 404]
    assert visitor.server.returncode == 0 and visitor.log == ""


def test_a_port_in_use_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("LINKSIM_ANSWERS", "")
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ls.LinksimError, match="leave out --port"):
        serve(None, taken.getsockname()[1], tmp_path, open_browser=False)
