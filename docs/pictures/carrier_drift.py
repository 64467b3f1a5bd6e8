"""Draw docs/carrier-drift.png: which receivers follow a drifting carrier."""

from common import run_example, save

run_example("channels.md", 5)
save("drift.png", "carrier-drift")
