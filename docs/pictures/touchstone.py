"""Draw docs/touchstone.png: a backplane's loss and pulse response."""

from common import run_example, save

run_example("touchstone.md")
save("channel.png", "touchstone")
