"""Draw docs/own-block.png: the error rate of 4-PAM after a user's clipper."""

from common import run_example, save

run_example("own-blocks.md")
save("own-block.png", "own-block")
