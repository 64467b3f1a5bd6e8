"""Draw docs/results-bursts.png: the errors that a DFE passes to a decoder."""

from common import run_example, save

run_example("results.md", 1)["results"].save("bursts")
save("bursts/histograms.png", "results-bursts")
