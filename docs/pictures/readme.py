"""Draw docs/link.svg and docs/ber.png, with the README's example."""

import shutil

from common import DOCS, run_example, save

run_example("../README.md")
shutil.copy("link.svg", DOCS / "link.svg")
save("ber.png", "ber")
