"""Draw docs/estimation-kalman.png: a filtered and a smoothed estimate of speed."""

from common import run_example, save

run_example("estimation.md", 1)
save("speed.png", "estimation-kalman")
