"""Draw docs/gmi.png: the GMI of three equalizers."""

from common import run_example, save

run_example("results.md", 2)
save("gmi.png", "gmi")
