"""Draw docs/bursts.png, with the first example of training.md."""

from common import run_example, save

run_example("training.md")
save("bursts.png", "bursts")
