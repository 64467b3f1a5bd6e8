"""Draw docs/tutorial.png and docs/tutorial-learning.png: the tutorial's BER curves and learning curves."""

from common import run_example, save

run_example("tutorial.md", 5)
save("tutorial.png", "tutorial")
save("learning.png", "tutorial-learning")
