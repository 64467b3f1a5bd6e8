"""Draw docs/detection-link.png: a monitored DFE after a jump of the channel."""

from common import run_example, save

run_example("detection.md", 1)
save("learning.png", "detection-link")
