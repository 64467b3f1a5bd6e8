"""Draw docs/experiments.png: the curves of the page's experiment file."""

import re
from pathlib import Path

from common import DOCS, SCRATCH, save

import linksim as ls

page = (DOCS / "experiments.md").read_text(encoding="utf-8")
study = Path(SCRATCH.name, "study.toml")
study.write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0], encoding="utf-8")
save(ls.load_experiment(study).run().plot(study.with_suffix(".png")), "experiments")
