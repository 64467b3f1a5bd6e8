"""Draw docs/own-rule.png: a user's LMS variant beside the shipped LMS."""

from common import run_example, save

run_example("own-algorithms.md", 2)
save("own-rule.png", "own-rule")
