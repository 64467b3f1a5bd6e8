"""`linksim lab` with a headless Chromium in front of it."""

import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.support import COMMAND

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Visitor:
    """`problems` gets all that a page logs as an error, and every request that would leave this machine."""

    def __init__(self, browser, server, address, folder):
        self.server, self.address, self.folder, self.problems = server, address, folder, []
        self.page = browser.new_page(viewport={"width": 1300, "height": 900})
        self.page.set_default_timeout(200_000)  # A first visit compiles.
        self.page.on("console", lambda line: line.type == "error" and self.problems.append(line.text))
        self.page.on("pageerror", lambda error: self.problems.append(error))
        self.page.on("request", lambda request: self._is_local(request.url) or self.problems.append(request.url))

    def _is_local(self, address):
        return address.startswith((self.address, "data:", "blob:"))

    @property
    def log(self):
        return Path(self.folder, "server.log").read_text()


@contextmanager
def visitor(folder):
    with Path(folder, "server.log").open("w") as log, sync_playwright() as playwright:
        command = [*COMMAND, "lab", "--no-browser", "--port", "0"]
        server = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True)
        try:
            offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
            browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_QUIET, offline])
            yield Visitor(browser, server, re.search(r"http\S+", server.stdout.readline())[0], folder)
        finally:
            server.send_signal(signal.SIGINT)
            try:
                server.communicate(timeout=20)
            finally:
                server.kill()
