"""Draw docs/antennas-combiners.png and docs/antennas-detectors.png: the curves of the page's examples."""

from common import run_example, save

run_example("antennas.md", 4)
save("combiners.png", "antennas-combiners")
save("detectors.png", "antennas-detectors")
