"""Draw docs/statistical-eye.png and docs/statistical-eye-bursts.png."""

from common import run_example, save

run_example("statistical-eye.md", 1)
save("statistical-eye.png", "statistical-eye", colors=48)
save("bursts.png", "statistical-eye-bursts")
