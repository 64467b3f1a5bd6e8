"""Draw docs/equalizer-trellis.png: the Viterbi equalizer's search."""

from common import run_example, save

run_example("equalizers.md", 1)
save("trellis.png", "equalizer-trellis")
