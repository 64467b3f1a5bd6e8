"""Draw docs/detection-changes.png: a change of mean and a change of variance."""

from common import run_example, save

run_example("detection.md", 0)
save("changes.png", "detection-changes")
