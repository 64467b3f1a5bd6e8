"""Build the manual as a site in docs/_build/html, and open it. Any warning fails the build."""

import argparse
import shutil
import sys
import webbrowser
from pathlib import Path

from sphinx.cmd.build import build_main

DOCS = Path(__file__).resolve().parents[1]
BUILD = DOCS / "_build"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 quickstart.py docs", description=__doc__)
    parser.add_argument("--no-browser", action="store_true", help="only build the site")
    options = parser.parse_args()
    # Sphinx keeps pages that were removed, and does not repeat the warnings of pages that did not change.
    shutil.rmtree(BUILD, ignore_errors=True)
    print("Building the manual.", flush=True)
    if build_main(["-W", "-q", "-d", str(BUILD / "doctrees"), str(DOCS), str(BUILD / "html")]):
        sys.exit("The manual did not build; Sphinx's messages are above.")
    address = (BUILD / "html" / "index.html").as_uri()
    print(f"The manual: {address}")
    if not options.no_browser:
        webbrowser.open(address)


if __name__ == "__main__":
    main()
