"""Draw docs/equalizer-constellations.png: 16-QAM before and after equalization."""

from common import run_example, save

run_example("equalizers.md", 11)
save("constellations.png", "equalizer-constellations")
