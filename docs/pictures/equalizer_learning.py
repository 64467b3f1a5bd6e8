"""Draw docs/equalizer-learning.png: the learning curves of LMS and RLS."""

from common import run_example, save

run_example("equalizers.md", 4)
save("learning.png", "equalizer-learning")
