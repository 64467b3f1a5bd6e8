"""Draw docs/deep-curves.png: counted, semi-analytic and importance-sampled points on one plot."""

from common import run_example, save

run_example("deep-curves.md")
save("deep-curves.png", "deep-curves")
