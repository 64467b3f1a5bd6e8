"""Draw docs/gmi.png: the GMI of three equalizers."""

from common import run_example, save

run_example("results.md", 1)
save("gmi.png", "gmi")
