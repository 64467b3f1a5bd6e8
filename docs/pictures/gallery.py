"""Draw the gallery by running each shipped example with a short stop rule. Name examples to draw only those."""

import runpy
import sys
import tomllib

from common import DOCS, enter_scratch, save

import linksim as ls

EXAMPLES = DOCS.parent / "linksim" / "examples"
MOST_BITS = 2e6
# These examples are about something other than the bit error rate, and have a view of the report as their picture.
VIEWS = {"gustafsson-5-17": "delay", "gustafsson-5-21": "open_eye", "link-monitor": "learning"}
POINTS = {"link-monitor": {"ebn0_db": 16}}


def picture_of(path):
    """Run one example, and return its figure or the file that it drew."""
    if path.suffix == ".py":
        sys.argv = [path.name]
        runpy.run_path(path)
        return f"{path.stem}.png"
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    is_long = tables.get("stop", {}).get("max_bits", 0) > MOST_BITS
    experiment = ls.load_experiment(path, {"stop.max_bits": MOST_BITS} if is_long else {})
    if path.stem in VIEWS:
        point = POINTS.get(path.stem) or tables["report"]["at"]
        return ls.analyze(experiment.link, point, seed=tables["seed"]).plot(view=VIEWS[path.stem])
    return experiment.run(workers=1).plot(rate="required" if "target_ber" in tables else "ber")


chosen = sys.argv[1:]
enter_scratch()
for path in sorted([*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("*.py")]):
    if path.stem in chosen or not chosen:
        print(path.name, flush=True)
        save(picture_of(path), f"gallery/{path.stem}")
